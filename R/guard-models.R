# The check of joint draws against a statistic. Each item is drawn again for the rows that reported
# it. The change that this makes in the statistic estimates the bias that imputing gave it.

# A bias is warned of beyond so many of its own standard errors, and so many of the estimate's.
clear_bias <- 2.5
material_bias <- 0.5

# The change that a trial makes in a term, times the odds of nonresponse: its `rows` and `values`,
# and any groups that are `unchecked`.
trial_effects <- function(imp, term, trial) {
  step <- step_of(imp, trial$fills[[1]])
  trial <- term_trial(imp, term, trial)
  fills <- imp$fills[intersect(term$fills, step$fills)]
  drawn <- draws_in(term, fills[[1]]$step)
  size <- if (is.null(trial$given)) chunk_size / trial_draws else Inf
  chunks <- in_chunks(seq_along(trial$at), size)
  values <- lapply(chunks[lengths(chunks) > 0], function(chunk) {
    at <- trial$at[chunk]
    again <- trial_rows(imp, fills, trial_among(trial, chunk))
    before <- take(term$evaluate(step$rows[at]), rep(seq_along(at), each = trial_draws))
    # Only in a chain can such a row lack another item.
    position <- (rep(match(at, drawn$at), each = trial_draws) - 1) * file_count(step) + again$beside
    before[!is.na(position), ] <- drawn$values[position[!is.na(position)], ]
    changes <- term$evaluate(again$rows, again$override) - before
    # These only gauge a size, for which the values at which the term exists will do.
    changes[!is.finite(changes)] <- 0
    matrix(.colMeans(changes, trial_draws, length(at) * ncol(changes)), length(at))
  })
  list(
    rows = step$rows[trial$at],
    values = do.call(rbind, values) * trial$odds,
    unchecked = trial$unchecked
  )
}

# The bias that wrong models would give: each row's part in it as `values`; for each estimate, the
# fills of the trial that is most to blame as `culprits`, and whether it is `unchecked`. For a
# table, `unchecked_groups` has those of each column.
model_bias <- function(imp, statistic, term_sets, weights) {
  values <- matrix(0, length(weights), ncol(statistic$values))
  by_trial <- tried <- list()
  unchecked <- logical(ncol(values))
  groups <- vector("list", ncol(values))
  batches <- flat_map(term_sets, function(term_set) {
    lapply(trial_batches(imp, term_set$fills), function(fills) c(term_set, list(batch = fills)))
  })
  for (term_set in batches) {
    free_memory(length(values))
    for (trial in trials_of(imp, term_set$batch, term_set$fills)) {
      free_memory(length(values))
      totals <- numeric(ncol(values))
      reads <- function(index) {
        any(unlist(pluck(trial$fills, "id")) %in% statistic$terms[[index]]$fills)
      }
      for (index in Filter(reads, term_set$terms)) {
        changes <- trial_effects(imp, statistic$terms[[index]], trial)
        columns <- statistic$columns[[index]]
        groups[columns] <- lapply(groups[columns], union, changes$unchecked)
        if (length(changes$rows) == 0) {
          unchecked[columns] <- TRUE
        } else {
          values[changes$rows, columns] <- values[changes$rows, columns] + changes$values
          totals[columns] <- weighted_totals(changes$values, weights[changes$rows])
        }
      }
      by_trial <- c(by_trial, list(statistic$jacobian %*% totals))
      tried <- c(tried, list(trial$fills))
    }
  }
  list(
    values = tcrossprod(values, statistic$jacobian),
    unchecked = rowSums(statistic$jacobian[, unchecked, drop = FALSE] != 0) > 0,
    unchecked_groups = groups,
    culprits = tried[max.col(abs(do.call(cbind, by_trial)), "first")]
  )
}

# The estimates whose bias is clear and matters, the worst first. `check` has each one's `bias`, and
# that bias's standard error as `noise`.
biased_estimates <- function(check, errors, clear = clear_bias) {
  size <- abs(check$bias) / errors
  biased <- which(abs(check$bias) > clear * check$noise & size > material_bias & errors > 0)
  biased[order(-size[biased])]
}

# Warns of such a bias, or else returns a note of what is assumed. `check` also has the `culprits`;
# `suspects` are the variables that some item's model lacks.
judge_bias <- function(imp, check, errors, suspects) {
  # The screen drops only relations that are not clear, and the estimate lacks them all the same.
  is_screened <- function(own) own$screened && is_flexible(step_of(imp, own$fill)$model)
  biased <- biased_estimates(
    check,
    errors,
    if (any(vapply(suspects, is_screened, NA))) 0 else clear_bias
  )
  if (length(biased) == 0) {
    return(assumption_notes(suspects))
  }
  worst <- biased[1]
  fills <- check$culprits[[worst]]
  own <- Filter(function(suspect) suspect$fill$id %in% pluck(fills, "id"), suspects)
  lacked <- unique(vapply(own, function(suspect) recipe_label(suspect$recipe), ""))
  caution(
    if (length(lacked) > 0) "omitted" else "biased",
    "The model of ",
    fills_label(fills),
    " does not fit this statistic. Judged on the rows that reported it, ",
    if (is.null(names(errors))) "the estimate" else tick(names(errors)[worst]),
    " is biased by about ",
    signif(abs(check$bias[worst]) / errors[worst], 2),
    " standard errors",
    if (length(biased) > 1) {
      paste(", and", count_of(length(biased) - 1, "more estimate"), "by less")
    },
    ". ",
    bias_mend(fills[[1]], lacked, step_of(imp, fills[[1]]))
  )
  NULL
}

assumption_notes <- function(suspects) {
  screened <- vapply(suspects, `[[`, NA, "screened")
  labels <- vapply(suspects[!screened], function(suspect) recipe_label(suspect$recipe), "")
  items <- vapply(suspects[!screened], function(suspect) suspect$fill$item, "")
  assumed <- flat_map(unique(items), function(item) {
    prediction_text(unique(labels[items == item]), item, predicts = FALSE)
  })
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

bias_mend <- function(fill, lacked, step) {
  name <- names_as_code(fill$item)
  if (length(lacked) > 0) {
    return(paste0(
      "The model lacks ",
      listing(tick(lacked)),
      ". Impute again with such variables on the right of `formula`, or in `by`."
    ))
  }
  if (is_fractional_step(step)) {
    return("Numbers are related only through their bins. Raise `bins`, or use svyimpute_chained().")
  }
  if (!is.null(step$model$items[[fill$item]][["offered"]])) {
    return(paste0(
      "Its shape was chosen for the whole file, and not for this statistic. Impute again with the ",
      "statistic's domain in `by`. Or write the statistic's own terms into the model, which then ",
      "keeps them however weak they are, as in models = list(",
      name,
      " ~ . + I(x > 30):z). Or impute the variable that you analyse, and derive the item from it."
    ))
  }
  paste0(
    "For an interaction with a complete variable, impute again with that variable in `by`. For a ",
    "curve or a product, add it to the model, as in models = list(",
    name,
    " ~ . + I(x^2) + x:z). Take the logarithm of a skewed covariate, and correct any wild value. ",
    "For noise that is skewed but equally wide at all levels, see the limits in ?svyimpute_chained."
  )
}
