# Items imputed by a linear prediction, with or without a residual.

# The fill of a fit_smooth(). `draw` says how residuals are drawn: "none", "random", "balanced" or
# "fractional". `scale` is the root of the model variance, and `cells` are the balancing cells.
residual_fill <- function(task, item, fit, draw, scale = NULL, cells = task$class) {
  at <- fit$at
  scale_at <- scale[at] %||% 1
  prediction <- fit$values[at]
  if (draw %in% c("none", "fractional")) {
    values <- prediction
    fields <- list(variance = scale_at^2 * residual_variances(task, fit)[task$class[at]])
  } else {
    drawn <- draw_residuals(task, item, fit, draw, scale_at, cells)
    values <- prediction + scale_at * drawn$residuals
    fields <- c(drawn$fields, list(prediction = prediction, scale = scale[at]))
  }
  note_impossible(task, item, values)
  fill <- task_fill(
    task,
    item,
    switch(draw, none = "value", fractional = "fractional", "residual"),
    at,
    write_numbers(item_column(task, item), task$rows[at], values),
    thin = task$rows[at][fit$thin[task$class[at]]],
    fits = fit$classes,
    residuals = fit$residuals,
    chances = if (draw != "none") fit$donor_weights
  )
  replace(fill, names(fields), fields)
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
  if (any(scale != 1)) {
    mass[at] <- mass[at] * scale
  }
  drawn <- draw_balanced(pools, fit$donor_weights, fit$residuals, mass, cells, seed)
  mixed <- which(drawn$fraction < 1)
  share <- drawn$fraction[mixed]
  residuals <- fit$residuals[drawn$donor]
  residuals[mixed] <- share * residuals[mixed] + (1 - share) * fit$residuals[drawn$partner[mixed]]
  list(
    residuals = residuals,
    fields = list(
      donor = task$rows[drawn$donor],
      cell = cells[at],
      mixed = list(at = mixed, donor = task$rows[drawn$partner[mixed]], fraction = 1 - share)
    )
  )
}

# Notes `imputed` values of a kind, such as negative, that hardly any respondent gave.
note_impossible <- function(task, item, imputed) {
  observed <- task$values[[item]]
  ends <- c(min(observed, na.rm = TRUE), max(observed, na.rm = TRUE))
  if (length(imputed) == 0 || ends[1] > 0 && min(imputed) >= 0) {
    return(invisible())
  }
  slack <- 1e-9 * max(abs(ends))
  kinds <- if (all(ends == 0:1) && is_zero_one(observed)) {
    list(`neither 0 nor 1` = function(values) abs(values) > slack & abs(values - 1) > slack)
  } else {
    list(negative = function(values) values < -slack, positive = function(values) values > slack)
  }
  counts <- vapply(kinds, function(is_kind) sum(is_kind(imputed)), 0)
  given <- vapply(kinds, function(is_kind) mean(is_kind(observed), na.rm = TRUE), 0)
  # One odd answer does not make its kind usual. If it looks like a code, another warning says so.
  stray <- given < 0.01 & is.null(task$notes$codes)
  odd <- counts > 0 & given == 0 | stray & counts > pmax(10, (0.05 + 10 * given) * length(imputed))
  note(
    task,
    "impossible",
    "Some imputed values are of a kind that no respondent gave, or hardly any",
    paste0(tick(item), " (", counts, " ", names(kinds), ")")[odd],
    paste(
      "The donor methods svyimpute_pmm(),",
      "svyimpute_nn() and svyimpute_hotdeck() give only reported values."
    )
  )
}

is_zero_one <- function(values) all(values == 0 | values == 1, na.rm = TRUE)

impute_linear <- function(
  task,
  formula,
  model_variance,
  imputation_weights,
  response,
  draw,
  center,
  regularize,
  description,
  cells = task$class
) {
  check_flag(center, "center")
  if (!is.null(regularize)) {
    check_number(regularize, "regularize", low = 1e-300, high = 1e300)
  }
  inputs <- list(
    covariates = read_covariates(task, formula, "formula", check_levels = is.null(regularize)),
    variance = read_positive(task, model_variance, "model_variance"),
    weight_ratio = read_positive(task, imputation_weights, "imputation_weights", task$weights)
  )
  if (!is.null(response)) {
    check_formula(response, "response", 1:2)
    inputs$response <- read_covariates(task, response, "response")
  }
  model <- list(
    method = "regression",
    floor = if (!is.null(regularize)) as.double(regularize),
    add_mean_residual = draw != "none" && !center,
    labels = c("the model", "", "", "response model")
  )
  scale <- if (!is.null(model_variance)) sqrt(inputs$variance$matrix)
  fills <- check_all(task$items, function(item) {
    residual_fill(task, item, fit_smooth(task, item, model, inputs), draw, scale, cells)
  })
  add_step(task, fills, description, inputs, model = model)
}
