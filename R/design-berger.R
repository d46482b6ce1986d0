# Berger's generalized jackknife, for one-stage samples with unequal probabilities.

berger_replicates <- function(design) {
  stage <- first_stage(design)
  weights <- design_weights(design)
  if (!samples_single_units(design) || is_calibrated(design)) {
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
  new_replicates(
    weights = list(base = weights, strata = strata, inflation = inflation, deleted = deleted),
    count = length(deleted),
    label = "Berger's jackknife",
    key = "berger",
    type = "berger",
    # A unit that was certain to be sampled is never deleted, whatever the design declares.
    sampling_fractions = if (has_fpc(design)) 1 / weights else as.double(weights <= 1 + 1e-12)
  )
}
