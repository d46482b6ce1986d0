# The variance from Berger's replicates.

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

# The formula corrects for a finite population whether or not the design declares one. That
# matters once it takes a twentieth of the variance: by the mean sampling fraction, with squared
# weights, or by any fraction over a half.
warn_berger_sampling_fractions <- function(imp, nonresponse, variance) {
  fractions <- 1 / design_weights(imp$design)
  fractions <- fractions[fractions < 1 - 1e-12]
  is_large <- nonresponse * sum(1 / fractions) / sum(1 / fractions^2) > 0.05 * variance |
    any(fractions > 0.5) & nonresponse > 0.05 * variance
  if (length(fractions) > 0 && any(is_large)) {
    caution(
      "fpc",
      "Berger's jackknife shrinks the nonresponse variance too when sampling fractions are large. ",
      "Declare `fpc` in the design, so that it is put back."
    )
  }
}
