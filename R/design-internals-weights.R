# survey's calibrations of some of a design's rows, and what they do to a variance.

# Calibrates some `rows` by `adjust(design)`, one of survey's functions. The others keep their
# weights.
reweighted_design <- function(design, rows, adjust) {
  if (identical(rows, seq_along(design_weights(design)))) {
    return(adjust(design))
  }
  if (has_replicates(design)) {
    return(with_replicate_rows(design, rows, adjust(design[rows, ])))
  }
  part <- design
  if (inherits(design, "pps")) {
    part <- independent_design(design$variables, design_weights(design))
  }
  # Without these, survey drops the other rows.
  part$postStrata <- NULL
  part$pps <- FALSE
  part <- adjust(part[rows, ])
  design$postStrata <- c(
    design$postStrata,
    lapply(part$postStrata, widened_calibration, rows, design)
  )
  design$prob[rows] <- part$prob
  design
}

with_replicate_rows <- function(design, rows, part) {
  weights <- as.matrix(stats::weights(design, "analysis"))
  weights[rows, ] <- as.matrix(stats::weights(part, "analysis"))
  design$pweights <- replace(design_weights(design), rows, design_weights(part))
  design$repweights <- weights
  design$combined.weights <- TRUE
  design
}

is_greg <- function(calibration) inherits(calibration, "greg_calibration")

# A calibration of `rows`, as one of the whole design that leaves the other rows alone.
widened_calibration <- function(calibration, rows, design) {
  weights <- design_weights(design)
  spread <- function(values, others = 1) replace(rep_len(others, length(weights)), rows, values)
  if (!is_greg(calibration)) {
    return(structure(
      spread(calibration, max(calibration) + 1L),
      oldweights = spread(attr(calibration, "oldweights")),
      weights = spread(attr(calibration, "weights"))
    ))
  }
  columns <- matrix(0, length(weights), ncol(calibration$qr$qr))
  columns[rows, ] <- qr.X(calibration$qr, ncol = ncol(columns))
  replace(calibration, c("qr", "w"), list(qr(columns), spread(calibration$w)))
}

# The residuals of weighted `values` from the calibrations that `design` has and `original` lacks.
calibration_residuals <- function(values, design, original) {
  added <- design$postStrata[seq_along(design$postStrata) > length(original$postStrata)]
  for (calibration in rev(added)) {
    values <- if (is_greg(calibration)) {
      as.matrix(qr.resid(calibration$qr, values / calibration$w)) * calibration$w
    } else {
      weights <- attr(calibration, "weights")
      stratum <- as.vector(calibration)
      means <- mean_by(values / weights, attr(calibration, "oldweights"), stratum, max(stratum))
      values - take(means, stratum) * weights
    }
  }
  values
}

# The design with each row's weights, in every replicate too, multiplied by its factor.
scaled_design <- function(design, factors) {
  if (!has_replicates(design)) {
    design$prob <- design$prob / factors
    return(design)
  }
  if (design$combined.weights) {
    design$repweights <- as.matrix(design$repweights) * factors
  }
  design$pweights <- design_weights(design) * factors
  design
}

without_data <- function(design) with_design_data(design, list())
