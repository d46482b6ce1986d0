# Statistics that the imputation biases. No variance mends those.

naive_hint <- " variance = \"naive\" gives the figure regardless, for comparison."

refuse <- function(...) fail("refused", ..., naive_hint)

check_statistic <- function(imp, statistic, units) {
  for (unit in units) {
    for (part in unit$parts) {
      check_donor_count(imp, unit, part)
    }
  }
  check_bias(imp, statistic, units)
}

check_bias <- function(imp, statistic, units) {
  for (term in statistic$terms) {
    check_associations(imp, term)
  }
  for (unit in Filter(function(unit) !unit$bare && unit$parts[[1]]$kind == "value", units)) {
    if (is.null(linear_slopes(imp, unit))) {
      refuse_nonlinear(imp, unit, isTRUE(statistic$tolerates_bias))
    }
  }
}

method_text <- function(imp, part) {
  paste0(tick(part$item), " was imputed by ", step_of(imp, part)$description)
}

spread_methods <- "svyimpute_pmm(), svyimpute_balanced() or svyimpute_hotdeck()"

refuse_nonlinear <- function(imp, unit, tolerated) {
  cause <- paste0(
    method_text(imp, unit$parts[[1]]),
    ", whose values are predictions and lack the item's spread, so "
  )
  if (tolerated) {
    caution(
      "biased",
      cause,
      "its quantiles are pulled towards the middle. Impute it with ",
      spread_methods,
      "."
    )
  } else {
    refuse(
      cause,
      "a statistic that is not linear in it (",
      tick(unit$label),
      ") is biased. Impute it with ",
      spread_methods,
      "."
    )
  }
}

check_donor_count <- function(imp, unit, part) {
  thin <- part$thin[unit$inside[part$thin]]
  if (length(thin) == 0) {
    return(invisible())
  }
  classes <- part_classes(imp, part)
  where <- class_text(classes$labels, unique(classes$codes[match(thin, step_of(imp, part)$rows)]))
  refuse(
    "The variance of ",
    tick(part$item),
    " cannot be estimated: ",
    where,
    " has one donor, or no more ",
    "respondents than coefficients, for ",
    rows_text(thin),
    ". Merge the class with another, or simplify the model."
  )
}

# Whether the effect of one part's value on the unit depends on the other's.
interact <- function(imp, unit, first, second) {
  rows <- which(unit$inside)
  rows <- rows[unique(round(seq(1, length(rows), length.out = 1000)))]
  # Each row's own value, then values that reach every corner of both items' distributions.
  other <- function(part, stride) {
    known <- sort(part$column[step_of(imp, part)$rows], method = "radix")
    known[round(seq(1, length(known), length.out = 97))][(seq_len(20 * 97) * stride) %% 97 + 1][
      seq_len(length(rows) * repeats) %% (20 * 97) + 1
    ]
  }
  repeats <- ceiling(1000 / length(rows))
  moved <- list(other(first, 1), other(second, 37))
  rows <- rep(rows, repeats)
  kept <- list(first$column[rows], second$column[rows])
  at <- function(one, two) unit$evaluate(rows, list(one, two), c(first$id, second$id))
  corners <- list(
    at(moved[[1]], moved[[2]]),
    at(moved[[1]], kept[[2]]),
    at(kept[[1]], moved[[2]]),
    at(kept[[1]], kept[[2]])
  )
  twist <- corners[[1]] - corners[[2]] - corners[[3]] + corners[[4]]
  any(abs(twist) > 1e-9 * Reduce(`+`, lapply(corners, abs)), na.rm = TRUE)
}

imputed_from <- function(imp, part, source) {
  source$step < part$step && source$item %in% step_of(imp, part)$predictors
}

keep_association <- function(imp, first, second) {
  first$bundle == second$bundle ||
    first$item == second$item ||
    imputed_from(imp, second, first) && !kind_of(first)$deterministic
}

check_associations <- function(imp, term) {
  if (length(term$parts) < 2) {
    return(invisible())
  }
  for (pair in utils::combn(imp$parts[sort(term$parts)], 2, simplify = FALSE)) {
    if (keep_association(imp, pair[[1]], pair[[2]])) {
      next
    }
    if (interact(imp, new_unit(pair, list(term)), pair[[1]], pair[[2]])) {
      refuse(
        "This statistic depends on the association of ",
        tick(pair[[1]]$item),
        " and ",
        tick(pair[[2]]$item),
        ", which their imputation weakens: neither was imputed from drawn values of the other, ",
        "and they do not ",
        "always share a donor. Impute one with svyimpute_pmm() or svyimpute_hotdeck(), ",
        "and then the other with it in the model."
      )
    }
  }
}

# An imputed regressor must have its own spread, and must have been imputed with the outcome in
# view.
check_regressors <- function(imp, outcome, regressors, term) {
  outcome_parts <- imp$parts[intersect(outcome$parts, term$parts)]
  for (part in imp$parts[intersect(recipe_parts(regressors), term$parts)]) {
    if (kind_of(part)$deterministic) {
      refuse(
        method_text(imp, part),
        ", whose values lack the item's spread, so it cannot be a regressor. Impute it with ",
        spread_methods,
        "."
      )
    }
    follows <- Filter(
      function(other) other$bundle == part$bundle || imputed_from(imp, other, part),
      outcome_parts
    )
    # Where the outcome was itself imputed along with the regressor, the two agree.
    exposed <- setdiff(part$rows[term$inside[part$rows]], unlist(pluck(follows, "rows")))
    if (length(exposed) > 0 && reads_beyond(outcome, c(step_of(imp, part)$predictors, part$item))) {
      refuse(
        "The regressor ",
        tick(part$item),
        " was imputed without the outcome, so its coefficient is pulled towards 0. ",
        "Impute it again with ",
        listing(tick(top_variables(outcome))),
        " in its model, for example with svyimpute_pmm()."
      )
    }
  }
}
