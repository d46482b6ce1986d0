# Finds what a statistic's imputation may have biased, or left out of its variance.

spread_advice <- function(imp) {
  paste(
    "Impute it with svyimpute_pmm(), svyimpute_balanced() or svyimpute_hotdeck().",
    chained_advice(imp)
  )
}

# The violations of any estimator's statistic. Without `with_variance`, as for a table of counts,
# only those that bias it.
find_violations <- function(imp, statistic, with_variance = TRUE) {
  terms <- Filter(function(term) length(c(term$fills, term$propagated)) > 0, statistic$terms)
  # An item's own mean after one step seldom has a violation. Skipping it keeps many means fast.
  is_simple <- function(term) {
    term$bare &&
      length(imp$restrictions) == 0 &&
      length(imp$steps) == 1 &&
      length(c(imp$fills[[term$fills]]$thin, imp$fills[[term$fills]]$lone)) == 0
  }
  terms <- Filter(Negate(is_simple), terms)
  each <- function(find, ...) flat_map(terms, function(term) find(imp, term, ...))
  violations <- c(
    each(spread_violations, isTRUE(statistic$is_quantile)),
    each(association_violations),
    each(lineage_violations, isTRUE(statistic$is_quantile)),
    if (with_variance) c(each(thin_violations), each(lone_violations))
  )
  is_wanted <- function(violation) with_variance || violation$kind != "variance"
  distinct_violations(Filter(is_wanted, violations))
}

# Predictions bias whatever is not linear in them.
spread_violations <- function(imp, term, is_quantile) {
  is_regressor <- function(fill) fill$id %in% recipe_fills(term$regressors)
  is_curved <- function(fill) is.null(linear_slopes(imp, new_term_set(imp, list(fill), list(term))))
  is_biased <- function(fill) {
    kind_of(fill)$deterministic && (is_regressor(fill) || is_prediction(fill) && is_curved(fill))
  }
  lapply(Filter(is_biased, imp$fills[term$fills]), function(fill) {
    effect <- if (is_regressor(fill)) {
      "it cannot be a regressor"
    } else if (is_quantile) {
      "its quantiles are pulled towards the middle"
    } else {
      paste0("a statistic that is not linear in it (", tick(term$label), ") is biased")
    }
    new_violation(
      if (is_quantile) "warning" else "bias",
      fill,
      term$inside[fill$rows] & rows_reading(imp, term$products(), fill$id, fill$rows),
      paste0(lacks_spread_text(imp, fill), effect),
      if (is_categorical(fill$column)) {
        paste("Impute it with svyimpute_nn().", chained_advice(imp))
      } else {
        spread_advice(imp)
      }
    )
  })
}

# Which of a fill's recipients are among `rows`, and count in the term.
counted_among <- function(imp, term, fill, rows) {
  is_read <- fill$id %in% term$propagated | rows_reading(imp, term$products(), fill$id, fill$rows)
  fill$rows %in% rows & term$inside[fill$rows] & is_read
}

# Classes with too few respondents to show their own variance.
thin_violations <- function(imp, term) {
  fills <- Filter(function(fill) any(term$inside[fill$thin]), imp$fills[touched_fills(list(term))])
  lapply(fills, function(fill) {
    new_violation(
      "bias",
      fill,
      counted_among(imp, term, fill, fill$thin),
      paste0(
        "The variance of ",
        tick(fill$item),
        " can only be borrowed from other classes in ",
        thin_text(imp, fill),
        ", which has one donor, or no more respondents than coefficients"
      ),
      "Merge the class with another, or simplify the model."
    )
  })
}

# Levels of a covariate with at most one respondent.
lone_violations <- function(imp, term) {
  flat_map(imp$fills[touched_fills(list(term))], function(fill) {
    lapply(names(fill$lone), function(name) {
      lone <- fill$lone[[name]]
      new_violation(
        "bias",
        fill,
        counted_among(imp, term, fill, setdiff(lone$rows, fill$thin)),
        paste0(
          "A level of ",
          tick(name),
          " has at most one respondent to ",
          tick(fill$item),
          ", so nothing shows how far off its imputed values are"
        ),
        "Merge the level with another.",
        groups = lone$levels[match(fill$rows, lone$rows)]
      )
    })
  })
}
