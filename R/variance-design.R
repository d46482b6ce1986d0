# The design's variance of influence values, or of the replicates' estimates.

# Under this option, survey has no variance for a domain whose every stratum is lonely.
has_nothing_to_average <- function(variance, is_imputed) {
  is_lacking <- identical(getOption("survey.lonely.psu"), "average") && all(is.nan(variance))
  if (is_lacking && is_imputed) {
    caution(
      "lonely",
      "Every stratum of this domain has one PSU, so there is no variance to average. For ",
      "certainty units, set options(survey.lonely.psu = \"certainty\")."
    )
  }
  is_lacking
}

# How each replicate changes the totals of the weighted adjustments `passed`. They move with the
# weights that were imputed with, since no later calibration acts on them.
passed_changes <- function(imp, replicates, passed) {
  values <- ratio_or_zero(passed, design_weights(original_design(imp)))
  replicate_totals(original_replicates(replicates), values) -
    rep(colSums(passed), each = replicates$count)
}

# `influence` is weighted. After a change of weights it holds only the rows' own values, and the
# adjustments are `passed` separately.
linearized_variance <- function(imp, inside, influence, replicates, passed = NULL) {
  design <- imp$design
  if (!is.null(replicates)) {
    totals <- replicate_totals(replicates, ratio_or_zero(influence, design_weights(design))) +
      if (is.null(passed)) 0 else passed_changes(imp, replicates, passed)
    return(list(variance = combine_replicates(replicates, totals, colSums(influence))))
  }
  if (!is.null(passed)) {
    influence <- calibration_residuals(influence, design, imp$original) + passed
    design <- imp$original
  }
  keep <- inside & subset_rows(imp)
  if (!all(keep)) {
    keep <- keep | .rowSums(influence != 0, nrow(influence), ncol(influence)) > 0
  }
  list(variance = design_variance(design, influence, keep))
}

combine_replicates <- function(replicates, estimates, centre) {
  kept <- is.finite(rowSums(estimates))
  if (!any(kept)) {
    fail(
      "replicates",
      "The statistic exists in no replicate. Widen the domain, or use variance = \"linearization\"."
    )
  }
  if (!all(kept)) {
    caution(
      "replicate_dropped",
      "The statistic does not exist in ",
      sum(!kept),
      " of ",
      length(kept),
      " replicates, as when a domain is empty there. They are dropped, as in survey, which ",
      "understates the variance. Fay's BRR avoids this."
    )
    estimates <- estimates[kept, , drop = FALSE]
  }
  if (replicates$type == "berger") {
    return(berger_variance(replicates, estimates - rep(centre, each = nrow(estimates)), kept))
  }
  survey::svrVar(
    thetas = estimates,
    scale = replicates$scale,
    rscales = replicates$rscales[kept],
    na.action = "na.pass",
    mse = replicates$mse,
    coef = centre
  )
}
