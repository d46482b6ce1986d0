# The respondents' residuals, for checks and for correlations between items.

# A matrix over the step's rows, with NA for rows that have none. A category has a column for each
# of its commonest levels.
part_residuals <- function(imp, part) {
  step <- step_of(imp, part)
  residuals <- if (!is.null(part$residuals)) {
    as.matrix(part$residuals)
  } else if (part$kind == "shares") {
    share_residuals(step, part)
  } else {
    donor_residuals(imp, part)
  }
  residuals[part$at, ] <- NA
  residuals
}

share_residuals <- function(step, part) {
  donors <- which(step$breakdown$can_donate)
  errors <- donor_shares(step$breakdown, donors) -
    spline_shares(step)$expected[donors, , drop = FALSE]
  spread(errors[, share_positions(step, list(part)), drop = FALSE], donors, length(step$rows))
}

# A donor method fits no model, so a quadratic in its matching variables stands in for one.
donor_residuals <- function(imp, part) {
  step <- step_of(imp, part)
  classes <- part_classes(imp, part)
  observed <- observed_values(imp, part)
  values <- if (is_categorical(observed)) {
    codes <- category_codes(observed)$codes
    outer(codes, utils::head(order(-tabulate(codes)), 10), "==") + 0
  } else {
    matrix(as_numbers(observed))
  }
  respondents <- seq_along(step$rows)[-part$at]
  weights <- abs(step$weights[respondents])
  class <- classes$codes[respondents]
  centre <- function(columns) {
    columns - mean_by(columns, weights, class, classes$count)[class, , drop = FALSE]
  }
  residuals <- centre(values[respondents, , drop = FALSE])
  if (!is.null(step$points)) {
    points <- centre(step$points[respondents, , drop = FALSE])
    residuals <- as.matrix(
      stats::lm.wfit(cbind(points, centre(points^2)), residuals, weights)$residuals
    )
  }
  spread(residuals, respondents, length(step$rows))
}

# The first column of residuals, with unit variance in each class.
standardized_residuals <- function(imp, part) {
  classes <- part_classes(imp, part)
  residuals <- part_residuals(imp, part)[, 1]
  known <- !is.na(residuals)
  variance <- mean_by(
    known_or_zero(residuals)^2,
    abs(step_of(imp, part)$weights) * known,
    classes$codes,
    classes$count
  )[classes$codes]
  ifelse(known, known_or_zero(residuals / sqrt(variance)), NA)
}
