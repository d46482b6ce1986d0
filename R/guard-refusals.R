# Statistics that the imputation biases. No variance mends those.

naive_hint <- " variance = \"naive\" gives the figure regardless, for comparison."

refuse <- function(...) fail("refused", ..., naive_hint)

check_statistic <- function(imp, statistic, blocks) {
  for (block in blocks) {
    for (fill in block$fills) {
      check_donor_count(imp, block, fill)
    }
  }
  check_bias(imp, statistic, blocks)
}

check_bias <- function(imp, statistic, blocks) {
  for (term in statistic$terms) {
    check_associations(imp, term)
  }
  for (block in Filter(function(block) !block$bare && is_prediction(block$fills[[1]]), blocks)) {
    if (is.null(linear_slopes(imp, block))) {
      refuse_nonlinear(imp, block, isTRUE(statistic$tolerates_bias))
    }
  }
}

spread_methods <- "svyimpute_pmm(), svyimpute_balanced() or svyimpute_hotdeck()"

refuse_nonlinear <- function(imp, block, tolerated) {
  cause <- paste0(
    method_text(imp, block$fills[[1]]),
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
      tick(block$label),
      ") is biased. Impute it with ",
      spread_methods,
      "."
    )
  }
}

check_donor_count <- function(imp, block, fill) {
  thin <- fill$thin[block$inside[fill$thin]]
  if (length(thin) == 0) {
    return(invisible())
  }
  classes <- fill_classes(imp, fill)
  where <- class_text(classes$labels, unique(classes$codes[match(thin, step_of(imp, fill)$rows)]))
  refuse(
    "The variance of ",
    tick(fill$item),
    " cannot be estimated: ",
    where,
    " has one donor, or no more ",
    "respondents than coefficients, for ",
    rows_text(thin),
    ". Merge the class with another, or simplify the model."
  )
}

imputed_from <- function(imp, fill, source) {
  source$step < fill$step && source$item %in% step_of(imp, fill)$predictors
}

keep_association <- function(imp, first, second) {
  first$bundle == second$bundle ||
    first$item == second$item ||
    imputed_from(imp, second, first) && !kind_of(first)$deterministic
}

check_associations <- function(imp, term) {
  if (length(term$fills) < 2) {
    return(invisible())
  }
  for (pair in utils::combn(imp$fills[sort(term$fills)], 2, simplify = FALSE)) {
    if (keep_association(imp, pair[[1]], pair[[2]])) {
      next
    }
    if (interact(imp, new_block(pair, list(term)), pair[[1]], pair[[2]])) {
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
  outcome_fills <- imp$fills[intersect(outcome$fills, term$fills)]
  for (fill in imp$fills[intersect(recipe_fills(regressors), term$fills)]) {
    if (kind_of(fill)$deterministic) {
      refuse(
        method_text(imp, fill),
        ", whose values lack the item's spread, so it cannot be a regressor. Impute it with ",
        spread_methods,
        "."
      )
    }
    follows <- Filter(
      function(other) other$bundle == fill$bundle || imputed_from(imp, other, fill),
      outcome_fills
    )
    # Where the outcome was itself imputed along with the regressor, the two agree.
    exposed <- setdiff(fill$rows[term$inside[fill$rows]], unlist(pluck(follows, "rows")))
    if (length(exposed) > 0 && reads_beyond(outcome, c(step_of(imp, fill)$predictors, fill$item))) {
      refuse(
        "The regressor ",
        tick(fill$item),
        " was imputed without the outcome, so its coefficient is pulled towards 0. ",
        "Impute it again with ",
        listing(tick(top_variables(outcome))),
        " in its model, for example with svyimpute_pmm()."
      )
    }
  }
}
