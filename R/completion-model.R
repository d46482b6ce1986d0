# The R side of the core's matrix completion.

# A number as it is; a category as an indicator for each level that occurs.
completion_columns <- function(values) {
  if (!is_categorical(values)) {
    return(as.double(values))
  }
  found <- category_codes(values)
  indicators(found$codes, length(found$first))
}

completion_problem <- function(settings, inputs, weights, values) {
  c(
    settings,
    list(inputs = inputs, weights = weights, items = unname(lapply(values, completion_columns)))
  )
}

# Whether a statistic weighs all of a part's recipients alike, as a whole-population mean does.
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
completion_derivative <- function(imp, part, slopes) {
  step <- step_of(imp, part)
  respondents <- seq_along(step$rows)[-part$at]
  odds <- exp(-drop(step$inputs[[2]] %*% part$response_coefficients)[respondents])
  odds[odds > 1 / step$model$floor - 1] <- 1 / step$model$floor - 1
  covariates <- step$inputs[[1]]
  projected <- length(part$at) >= 5 * ncol(covariates) && !is_uniform(slopes$values)
  weights <- step$weights[part$at]
  given <- own <- 0
  for (level in seq_along(slopes$values)) {
    slope <- slopes$values[[level]]
    reach <- if (projected) {
      coefficients <- as.matrix(
        stats::lm.wfit(covariates[part$at, , drop = FALSE], slope, weights)$coefficients
      )
      covariates[respondents, , drop = FALSE] %*% replace(coefficients, is.na(coefficients), 0)
    } else {
      matrix(
        crossprod(weights, slope) / sum(weights),
        length(respondents),
        ncol(slope),
        byrow = TRUE
      )
    }
    given <- given + reach * (odds * part$residuals[respondents, level])
    own <- own - slope * part$residuals[part$at, level]
  }
  list(entries = list(entry(step$rows[respondents], given, counted = TRUE), entry(part$rows, own)))
}

# One refit serves all the items of the step.
completion_refit <- function(imp, part, weights, count) {
  step <- step_of(imp, part)
  if (min(vapply(weights$table, min, 0), 0) < 0) {
    fail(
      "weights",
      "Matrix completion cannot be refitted with negative replicate weights. ",
      "Calibrate them with `bounds`."
    )
  }
  parts <- imp$parts[step$parts]
  problem <- completion_problem(
    step$model,
    step$inputs,
    step$weights,
    lapply(parts, observed_values, imp = imp)
  )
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

completion_values <- function(imp, part, table) {
  full <- as.vector(smooth_cells(part))
  values <- table[part$offset + seq_along(full), , drop = FALSE]
  if (anyNA(values)) {
    values[is.na(values)] <- full[row(values)[is.na(values)]]
  }
  values
}
