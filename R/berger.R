# Berger's generalized jackknife, for one-stage samples with unequal probabilities.

berger_replicates <- function(design) {
  stage <- first_stage(design)
  weights <- design_weights(design)
  if (is.null(stage) || anyDuplicated(stage$unit) > 0 || is_calibrated(design)) {
    fail(
      "design",
      "variance = \"berger\" needs a one-stage svydesign() that is not calibrated. ",
      "Use variance = \"auto\"."
    )
  }
  strata <- category_codes(stage$stratum)$codes
  sizes <- tabulate(strata)
  if (any(sizes[strata] != stage$sampled | weights == 0)) {
    fail(
      "design",
      "variance = \"berger\" needs the whole sample. Impute with `eligible`, ",
      "and take the subset afterwards."
    )
  }
  if (any(weights < 1 - 1e-12)) {
    fail(
      "weights",
      "variance = \"berger\" reads 1 / weight as a probability, but the weight is below 1 in ",
      rows_text(which(weights < 1 - 1e-12)),
      ". Use variance = \"auto\"."
    )
  }
  deleted <- which(weights > 1 + 1e-12)
  if (any(sizes[strata[deleted]] == 1)) {
    fail(
      "design",
      "variance = \"berger\" needs two units in each sampled stratum. Merge the lonely strata."
    )
  }
  if (length(deleted) == 0) {
    return(NULL)
  }
  inflation <- sizes / pmax(sizes - 1, 1)
  list(
    weights = list(base = weights, strata = strata, inflation = inflation, deleted = deleted),
    count = length(deleted),
    label = "Berger's jackknife",
    key = "berger",
    type = "berger",
    fractions = if (any(sampling_fractions(design) > 0)) 1 / weights else 0
  )
}

# `changes` has a row for each deleted unit: the estimate without it, less the estimate.
berger_variance <- function(replicates, changes, kept) {
  setup <- replicates$weights
  deleted <- setup$deleted[kept]
  strata <- setup$strata[deleted]
  count <- length(setup$inflation)
  weights <- setup$base[deleted]
  values <- changes * (1 - weights / sum_by(setup$base, setup$strata, count)[strata])
  mass <- setup$inflation[strata] * (1 - 1 / weights)
  crossprod((values - mean_by(values, mass, strata, count)[strata, , drop = FALSE]) * sqrt(mass))
}

# The formula corrects for a finite population whether or not the design declares one.
warn_berger_fractions <- function(imp, nonresponse, variance) {
  fractions <- 1 / design_weights(imp$design)
  if (
    any(
      nonresponse * sum(1 / fractions) / sum(1 / fractions^2) > 0.05 * variance |
        any(fractions > 0.5) & nonresponse > 0.05 * variance
    )
  ) {
    caution(
      "fpc",
      "Berger's jackknife shrinks the nonresponse variance too when sampling fractions are large. ",
      "Declare `fpc` in the design, so that it is put back."
    )
  }
}
