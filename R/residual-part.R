# Items imputed by a linear prediction, with or without a residual.

# `draw` is "none", "random", "balanced" or "fractional".
residual_part <- function(task, item, fit, draw, scale = NULL, cells = task$class, ...) {
  at <- fit$at
  scale_at <- scale[at] %||% 1
  prediction <- fit$values[at]
  part <- list(
    thin = task$rows[at][fit$thin[task$class[at]]],
    fits = fit$classes,
    residuals = fit$residuals,
    ...
  )
  if (draw %in% c("none", "fractional")) {
    part$variance <- scale_at^2 * residual_variances(task, fit)[task$class[at]]
    values <- prediction
  } else {
    drawn <- draw_residuals(task, item, fit, draw, scale_at, cells)
    part <- c(part, drawn$fields, list(prediction = prediction, scale = scale[at]))
    values <- prediction + scale_at * drawn$residuals
  }
  if (draw != "none") {
    part$chances <- fit$donor_weights
  }
  note_impossible(task, item, values)
  kind <- switch(draw, none = "value", fractional = "fractional", "residual")
  c(
    new_part(task, item, kind, at, write_numbers(item_column(task, item), task$rows[at], values)),
    part
  )
}

draw_residuals <- function(task, item, fit, draw, scale, cells) {
  at <- fit$at
  pools <- class_pools(which(fit$donor_weights > 0), at, task$class, length(task$class_labels))
  seed <- stream_seed(task$seed, match(item, task$items))
  if (draw == "random") {
    donor <- draw_random(task, pools, fit$donor_weights, seed)[at]
    return(list(residuals = fit$residuals[donor], fields = list(donor = task$rows[donor])))
  }
  mass <- task$weights
  mass[at] <- mass[at] * scale
  drawn <- draw_balanced(pools, fit$donor_weights, fit$residuals, mass, cells, seed)
  mixed <- which(drawn$share < 1)
  list(
    residuals = drawn$share *
      fit$residuals[drawn$donor] +
      (1 - drawn$share) * fit$residuals[drawn$partner],
    fields = list(
      donor = task$rows[drawn$donor],
      cell = cells[at],
      mixed = list(
        at = mixed,
        donor = task$rows[drawn$partner[mixed]],
        share = 1 - drawn$share[mixed]
      )
    )
  )
}

note_impossible <- function(task, item, imputed) {
  observed <- task$values[[item]]
  ends <- c(min(observed, na.rm = TRUE), max(observed, na.rm = TRUE))
  slack <- 1e-9 * max(abs(ends))
  problem <- if (all(ends == 0:1) && is_zero_one(observed)) {
    list(text = "neither 0 nor 1", count = sum(abs(imputed) > slack & abs(imputed - 1) > slack))
  } else if (ends[1] >= 0) {
    list(text = "negative", count = sum(imputed < -slack))
  } else if (ends[2] <= 0) {
    list(text = "positive", count = sum(imputed > slack))
  }
  if (isTRUE(problem$count > 0)) {
    note(
      task,
      "impossible",
      "Some imputed values are of a kind that no respondent gave",
      paste0(tick(item), " (", problem$count, " ", problem$text, ")"),
      paste(
        "The donor methods svyimpute_pmm(),",
        "svyimpute_nn() and svyimpute_hotdeck() give only reported values."
      )
    )
  }
}

is_zero_one <- function(values) all(values == 0 | values == 1, na.rm = TRUE)
