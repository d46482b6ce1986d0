# The check of a chain's models against a statistic. Each item is drawn again for the rows that
# reported it: what that does to the statistic, imputing did to it too.

check_draws <- 5L

# A bias is warned of beyond so many of its own standard errors, and so many of the estimate's.
clear_bias <- 2.5
material_bias <- 0.5

few_respondents <- 20

# For a fill's respondents in classes that have recipients: their `at`, and the rows of their
# `donors`, with `check_draws` for each in turn. A list, by item.
redrawn_respondents <- function(imp, fills) {
  step <- step_of(imp, fills[[1]])
  items <- unlist(pluck(fills, "item"))
  redraw <- function(problem, places, terms, class) {
    own <- intersect(items, names(problem$items))
    seed <- stream_seed(step$seed, class, use = 1)
    donors <- call_chain(
      wrap__chained_redraw,
      problem,
      match(own, names(problem$items)),
      check_draws,
      seed
    )
    Map(
      function(item, donors) {
        list(at = places[!is.na(item$values)], donors = step$rows[places][donors])
      },
      problem$items[own],
      donors
    )
  }
  classes <- each_drawn_class(imp, step, list(list(at = unlist(pluck(fills, "at")))), redraw)
  lapply(rlang::set_names(items), function(item) {
    own <- pluck(classes, item)
    list(at = unlist(pluck(own, "at")), donors = unlist(pluck(own, "donors")))
  })
}

# Those of the `redrawn` respondents who are `inside`, each with the `odds` of a missing value there
# in its class.
checked_respondents <- function(step, fill, redrawn, inside) {
  weights <- step$weights * inside[step$rows]
  total <- function(at) sum_by(weights[at], step$class[at], length(step$class_labels))[, 1]
  odds <- ratio_or_zero(total(fill$at), total(redrawn$at))[step$class[redrawn$at]]
  kept <- odds > 0 & weights[redrawn$at] > 0
  counts <- tabulate(step$class[redrawn$at[kept]], length(step$class_labels))
  if (!any(kept)) {
    caution(
      "unchecked",
      "No row of this domain reported ",
      tick(fill$item),
      ", so its values rest on a model of other rows, and nothing can check that here."
    )
  } else if (sum(total(fill$at)[counts < few_respondents]) > sum(weights) / 2) {
    caution(
      "few_respondents",
      "Over half of this domain is values of ",
      tick(fill$item),
      " that were imputed where under ",
      few_respondents,
      " rows reported it, so the standard error may be much too small. Widen the domain, or merge ",
      "classes."
    )
  }
  list(
    at = redrawn$at[kept],
    donors = redrawn$donors[rep(kept, each = check_draws)],
    odds = odds[kept]
  )
}

# The rows and override of their new draws. The other items stand at the draws `beside`.
redrawn_rows <- function(imp, fills, fill, at, donors) {
  rows <- rep(step_of(imp, fill)$rows[at], each = check_draws)
  beside <- rep.int((seq_len(check_draws) - 1L) %% draw_count(fill) + 1L, length(at))
  override <- draws_override(imp, fills, rows, beside)
  override$values[[match(fill$id, override$fills)]] <- fill$column[donors]
  list(rows = rows, override = override, beside = beside)
}

# What drawing a fill again does to a term, times the odds: `rows`, and their `values`.
redrawn_changes <- function(imp, term, fill, redrawn) {
  step <- step_of(imp, fill)
  checked <- checked_respondents(step, fill, redrawn, term$inside)
  fills <- imp$fills[intersect(term$fills, step$fills)]
  drawn <- draws_in(term, fill$step)
  chunks <- in_chunks(seq_along(checked$at), chunk_cells / check_draws)
  values <- lapply(chunks[lengths(chunks) > 0], function(chunk) {
    at <- checked$at[chunk]
    own <- rep((chunk - 1L) * check_draws, each = check_draws) + seq_len(check_draws)
    again <- redrawn_rows(imp, fills, fill, at, checked$donors[own])
    before <- take(term$evaluate(step$rows[at]), rep(seq_along(at), each = check_draws))
    position <- (rep(match(at, drawn$at), each = check_draws) - 1) * draw_count(fill) + again$beside
    before[!is.na(position), ] <- drawn$values[position[!is.na(position)], ]
    changes <- term$evaluate(again$rows, again$override) - before
    # These only gauge a size, for which the values at which the term exists will do.
    changes[!is.finite(changes)] <- 0
    matrix(.colMeans(changes, check_draws, length(at) * ncol(changes)), length(at))
  })
  list(rows = step$rows[checked$at], values = do.call(rbind, values) * checked$odds)
}

# The bias that wrong models would give: each row's part in it as `values`; for each estimate, each
# item's as `by_item`, and whether it is `unchecked`.
model_bias <- function(imp, statistic, blocks, weights) {
  values <- matrix(0, length(weights), ncol(statistic$values))
  by_item <- list()
  unchecked <- logical(ncol(values))
  for (block in blocks) {
    redrawn <- redrawn_respondents(imp, block$fills)
    for (fill in block$fills) {
      free_memory(length(values))
      totals <- numeric(ncol(values))
      reading <- Filter(function(index) fill$id %in% statistic$terms[[index]]$fills, block$terms)
      for (index in reading) {
        changes <- redrawn_changes(imp, statistic$terms[[index]], fill, redrawn[[fill$item]])
        columns <- statistic$columns[[index]]
        if (length(changes$rows) == 0) {
          unchecked[columns] <- TRUE
        } else {
          values[changes$rows, columns] <- values[changes$rows, columns] + changes$values
          totals[columns] <- weighted_totals(changes$values, weights[changes$rows])
        }
      }
      by_item[[fill$item]] <- (by_item[[fill$item]] %||% 0) + statistic$jacobian %*% totals
    }
  }
  list(
    values = tcrossprod(values, statistic$jacobian),
    unchecked = rowSums(statistic$jacobian[, unchecked, drop = FALSE] != 0) > 0,
    by_item = structure(do.call(cbind, by_item), dimnames = list(NULL, names(by_item)))
  )
}

# Warns of a bias that is clear and matters, or else returns a note of what is assumed. `check` has
# each estimate's `bias`, that bias's standard error as `noise`, and the `culprit` item; `suspects`
# are the variables that some item's model lacks.
judge_bias <- function(check, errors, suspects) {
  labels <- vapply(suspects, function(suspect) recipe_label(suspect$recipe), "")
  items <- vapply(suspects, function(suspect) suspect$fill$item, "")
  size <- abs(check$bias) / errors
  biased <- which(abs(check$bias) > clear_bias * check$noise & size > material_bias & errors > 0)
  if (length(biased) == 0) {
    return(assumption_notes(suspects))
  }
  worst <- biased[which.max(size[biased])]
  item <- check$culprit[worst]
  lacked <- unique(labels[items == item])
  caution(
    if (length(lacked) > 0) "omitted" else "biased",
    "The model of ",
    tick(item),
    " does not fit this statistic. Judged on the rows that reported it, ",
    if (is.null(names(errors))) "the estimate" else tick(names(errors)[worst]),
    " is biased by about ",
    signif(size[worst], 2),
    " standard errors",
    if (length(biased) > 1) {
      paste(", and", count_of(length(biased) - 1, "more estimate"), "by less")
    },
    ". ",
    bias_mend(item, lacked)
  )
  NULL
}

assumption_notes <- function(suspects) {
  screened <- vapply(suspects, `[[`, NA, "screened")
  labels <- vapply(suspects[!screened], function(suspect) recipe_label(suspect$recipe), "")
  items <- vapply(suspects[!screened], function(suspect) suspect$fill$item, "")
  assumed <- vapply(
    unique(items),
    function(item) {
      paste(listing(tick(unique(labels[items == item]))), "does not predict", tick(item))
    },
    ""
  )
  c(
    assumption_note(assumed),
    if (any(screened)) {
      paste(
        "The screen left some of these items out of each other's models, which weakens their",
        "association a little. The variance allows for that."
      )
    }
  )
}

bias_mend <- function(item, lacked) {
  name <- label_of(as.symbol(item), backtick = TRUE)
  if (length(lacked) > 0) {
    return(paste0(
      "The model lacks ",
      listing(tick(lacked)),
      ". Impute again with such variables on the right of `formula`, or in `by`."
    ))
  }
  paste0(
    "For an interaction with a complete variable, impute again with that variable in `by`. For a ",
    "curve or a product, add it to the model, as in models = list(",
    name,
    " ~ . + I(x^2) + x:z)."
  )
}
