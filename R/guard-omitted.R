# The warning for a domain or regressor that the imputation left out, and that matters.

# The chance of a false alarm for one item, however many variables are tested.
omitted_level <- 0.01

warn_omitted <- function(imp, statistic) {
  if (length(statistic$factors) == 0) {
    return(invisible())
  }
  findings <- character()
  for (fill in imp$fills[touched_fills(statistic$terms)]) {
    predictors <- step_of(imp, fill)$predictors
    unused <- Filter(
      function(recipe) !fill$item %in% recipe_variables(recipe) && reads_beyond(recipe, predictors),
      statistic$factors
    )
    # Items that were imputed together, or from this one, are a matter for the refusals.
    unused <- Filter(
      function(recipe) {
        !any(vapply(
          imp$fills[recipe$fills],
          function(other) keep_association(imp, fill, other),
          NA
        ))
      },
      unused
    )
    if (length(unused) == 0) {
      next
    }
    residuals <- fill_residuals(imp, fill)
    chances <- vapply(
      unused,
      function(recipe) residual_test(imp, fill, residuals, recipe$values),
      0
    )
    culprits <- names(unused)[chances < omitted_level / length(unused)]
    if (length(culprits) > 0) {
      findings <- c(findings, paste(listing(tick(culprits)), "predicts", tick(fill$item)))
    }
  }
  if (length(findings) > 0) {
    caution(
      "omitted",
      "Among the respondents, ",
      listing(findings, sep = "; "),
      " beyond what the imputation used, so the ",
      "estimate is pulled towards no difference. ",
      "Put the variable in the imputation's model or in `by`."
    )
  }
}

# The p-value of a score test of the residuals on a variable, with Bonferroni's rule over columns.
residual_test <- function(imp, fill, residuals, variable) {
  step <- step_of(imp, fill)
  variable <- take(variable, step$rows)
  used <- which(!is.na(residuals[, 1]) & !has_missing(variable))
  variable <- take(variable, used)
  columns <- if (is_categorical(variable)) {
    codes <- category_codes(variable)$codes
    levels <- utils::head(order(-tabulate(codes)), 50)
    outer(codes, if (length(levels) == 2) levels[1] else levels, "==") + 0
  } else {
    matrix(as.double(unclass(variable)), length(used))
  }
  if (length(used) < 5) {
    return(1)
  }
  weights <- abs(step$weights[used])
  centre <- function(values) {
    values - rep(colSums(values * weights) / sum(weights), each = nrow(values))
  }
  columns <- centre(columns)
  residuals <- centre(residuals[used, , drop = FALSE])
  psus <- first_stage(imp$design)$psu[step$rows[used]]
  cluster <- if (anyDuplicated(psus) > 0) match(psus, unique(psus))
  ratios <- apply(residuals, 2, function(residual) {
    scores <- columns * (residual * weights)
    variance <- colSums(scores^2)
    # The larger of two variances: clusters can only add to it, and few of them estimate it badly.
    if (!is.null(cluster)) {
      variance <- pmax(variance, colSums(scale(rowsum(scores, cluster), scale = FALSE)^2))
    }
    known_or_zero(abs(colSums(scores)) / sqrt(variance))
  })
  length(ratios) * 2 * stats::pt(-max(ratios), max(cluster %||% length(used), 5) - 1)
}
