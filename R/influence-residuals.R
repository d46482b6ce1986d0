# The respondents' residuals, for checks and for correlations between items.

# A matrix over the step's rows, with NA for rows that have none. A category has a column for each
# of its commonest levels.
fill_residuals <- function(imp, fill) {
  step <- step_of(imp, fill)
  residuals <- if (!is.null(fill$residuals)) {
    as.matrix(fill$residuals)
  } else if (kind_of(fill)$joint) {
    share_residuals(step, fill)
  } else {
    donor_residuals(imp, fill)
  }
  residuals[fill$at, ] <- NA
  residuals
}

share_residuals <- function(step, fill) {
  donors <- which(step$breakdown$can_donate)
  errors <- donor_shares(step$breakdown, donors) -
    spline_shares(step)$expected[donors, , drop = FALSE]
  scatter_rows(errors[, share_positions(step, list(fill)), drop = FALSE], donors, length(step$rows))
}

donor_residuals <- function(imp, fill) {
  step <- step_of(imp, fill)
  classes <- fill_classes(imp, fill)
  at <- setdiff(seq_along(step$rows), fill$at)
  fit <- working_fit(
    take(item_columns(observed_values(imp, fill)), at),
    if (!is.null(step$points)) take(step$points, at),
    abs(step$weights[at]),
    classes$codes[at],
    classes$count
  )
  scatter_rows(fit$residuals, at, length(step$rows))
}

# The first column of residuals, with unit variance in each class.
standardized_residuals <- function(imp, fill) {
  classes <- fill_classes(imp, fill)
  residuals <- fill_residuals(imp, fill)[, 1]
  known <- !is.na(residuals)
  weights <- abs(step_of(imp, fill)$weights) * known
  squares <- replace(residuals, !known, 0)^2
  variance <- mean_by(squares, weights, classes$codes, classes$count)[classes$codes]
  ifelse(known, ratio_or_zero(residuals, sqrt(variance)), NA)
}
