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

# The AIPW value m + r (y - m) / p, with out-of-fold m. It is exact for uniform slopes. Other slopes
# are projected on the covariates, which serves only for terms that replicates cannot supply.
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
    reach <- if (projected) {
      coefficients <- as.matrix(
        stats::lm.wfit(covariates[fill$at, , drop = FALSE], slope, weights)$coefficients
      )
      covariates[respondents, , drop = FALSE] %*% aliased_to_zero(coefficients)
    } else {
      matrix(
        crossprod(weights, slope) / sum(weights),
        length(respondents),
        ncol(slope),
        byrow = TRUE
      )
    }
    given <- given + reach * (odds * fill$residuals[respondents, level])
    own <- own - slope * fill$residuals[fill$at, level]
  }
  list(
    adjustments = list(
      adjustment(step$rows[respondents], given, counted = TRUE),
      adjustment(fill$rows, own)
    )
  )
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
  fills <- imp$fills[step$fills]
  problem <- completion_problem(
    step$model,
    step$inputs,
    step$weights,
    lapply(fills, observed_values, imp = imp)
  )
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
