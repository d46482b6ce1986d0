# How matrix completion's values move with the weights.

# Whether a statistic weighs all of a fill's recipients alike, as a whole-population mean does.
is_uniform <- function(slopes) {
  for (slope in slopes) {
    first <- rep(slope[1, ], each = nrow(slope))
    if (
      any(slope != first) && any(abs(slope - first) > 1e-9 * abs(first) + 1e-12 * max(abs(slope)))
    ) {
      return(FALSE)
    }
  }
  TRUE
}

# The influence values of the augmented inverse probability weighted estimator, m + r (y - m) / p,
# with out-of-fold predictions m. They are exact for uniform slopes. Other slopes are projected on
# the covariates, which serves only for the parts of the variance that replicates cannot supply.
completion_derivative <- function(imp, fill, slopes) {
  step <- step_of(imp, fill)
  respondents <- seq_along(step$rows)[-fill$at]
  odds <- exp(-drop(step$inputs$response %*% fill$response_coefficients)[respondents])
  odds[odds > 1 / step$model$floor - 1] <- 1 / step$model$floor - 1
  covariates <- step$inputs$covariates
  projected <- length(fill$at) >= 5 * ncol(covariates) && !is_uniform(slopes$values)
  weights <- step$weights[fill$at]
  given <- own <- 0
  for (level in seq_along(slopes$values)) {
    slope <- slopes$values[[level]]
    projection <- if (projected) {
      fit <- stats::lm.wfit(take(covariates, fill$at), slope, weights)
      take(covariates, respondents) %*% missing_to_zero(as.matrix(fit$coefficients))
    } else {
      mean_slope <- crossprod(weights, slope) / sum(weights)
      matrix(mean_slope, length(respondents), ncol(slope), byrow = TRUE)
    }
    given <- given + projection * (odds * fill$residuals[respondents, level])
    own <- own - slope * fill$residuals[fill$at, level]
  }
  of_respondents <- adjustment(step$rows[respondents], given, counted = TRUE)
  list(adjustments = list(of_respondents, adjustment(fill$rows, own)))
}

# One refit serves all the items of the step.
completion_refit <- function(imp, fill, weights, count) {
  step <- step_of(imp, fill)
  if (min(vapply(weights$table, min, 0), 0) < 0) {
    fail(
      "weights",
      "Matrix completion cannot be refitted with negative replicate weights. ",
      "Calibrate them with `bounds`."
    )
  }
  observed <- lapply(imp$fills[step$fills], observed_values, imp = imp)
  problem <- completion_problem(step$model, step$inputs, step$weights, observed)
  problem$replicate_tolerance <- step$model[["replicate_tolerance"]] %||% first_replicate_tolerance
  fits <- call_rust(
    wrap__completion_refit,
    problem,
    weights,
    step$rows,
    work = Inf,
    task = "Refitting"
  )
  list(table = fits$values, failed = fits$failed_replicates, unconverged = fits$unconverged)
}

completion_values <- function(imp, fill, table) {
  full <- as.vector(smooth_cells(fill))
  values <- table[fill$offset + seq_along(full), , drop = FALSE]
  if (anyNA(values)) {
    values[is.na(values)] <- full[row(values)[is.na(values)]]
  }
  values
}
