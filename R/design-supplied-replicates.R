# A design's own replicates, and the sampling fractions that can be recovered from them.

# For each row, the scaled sum of its squared relative changes in weight is the share 1 - f of its
# variance that the replicates keep. That reveals a finite population correction, and the certainty
# units.
recover_sampling_fractions <- function(replicates, weights) {
  certain <- certain_rows(replicates, weights)
  recovered <- if (replicates$type %in% c("JK1", "JKn")) {
    jackknife_fractions(replicates, weights)
  } else {
    resampled_fractions(replicates, weights, certain$rows)
  }
  fractions <- recovered$fractions
  if (length(certain$rows) > 0) {
    fractions <- replace(rep_len(fractions, length(weights)), certain$rows, certain$fractions)
  }
  if (length(fractions) > 1) {
    fractions[weights == 0] <- 0
  }
  caveat <- paste(
    "These replicates hold a finite population correction that cannot be recovered exactly, so the",
    "nonresponse variance may be understated. Impute on the design that they were made from."
  )
  c(
    list(sampling_fractions = tidy_sampling_fractions(fractions)),
    if (recovered$is_doubtful) list(caveat = caveat)
  )
}

# How far a replicate changes the weights of `rows`, as a proportion.
weight_changes <- function(replicates, replicate, weights, rows = seq_along(weights)) {
  ratio_or_zero(replicate_weights(replicates, replicate, rows) - weights[rows], weights[rows])
}

# Calibrated replicates change even a certainty unit's weight, but less than a sampled unit's, and
# keep `at_most` this share of its variance. A share that is `negligible` counts as none.
certainty_shares <- c(at_most = 0.2, negligible = 0.05)

# With so few replicates, any unit's weight may happen to change that little.
has_few_replicates <- function(replicates) sum(replicates$rscales > 0) < 16

# The certainty units: the `rows` whose weights hardly change, and their sampling `fractions`. Most
# other rows are ruled out by the first few replicates.
certain_rows <- function(replicates, weights) {
  scales <- replicates$scale * replicates$rscales
  sampled_change <- if (is_jackknife(replicates)) 1 else min(1, 1 / sqrt(sum(abs(scales))))
  most <- if (has_few_replicates(replicates)) 1e-6 else 0.9 * sampled_change
  rows <- which(weights != 0)
  kept <- 0 * rows
  for (replicate in which(scales > 0)) {
    changes <- weight_changes(replicates, replicate, weights, rows)
    kept <- kept + scales[replicate] * changes^2
    still <- which(kept < certainty_shares[["at_most"]] & abs(changes) < most)
    rows <- rows[still]
    kept <- kept[still]
    if (length(rows) == 0) break
  }
  real <- kept < 1e-12 | length(rows) > 0 && !moves_all_too_little(replicates, weights)
  fractions <- ifelse(kept < certainty_shares[["negligible"]], 1, 1 - kept)
  list(rows = rows[real], fractions = fractions[real])
}

# Whether all weights change little, but independently, as when the replicates' scale is wrong. A
# calibration would change those of certainty units together.
moves_all_too_little <- function(replicates, weights) {
  found <- kept_variances(replicates, weights)
  max(found$kept) < 0.5 && found$together < 0.1 * mean(found$kept)
}

# The share of each row's variance that is `kept`, and the same for the rows' mean change,
# `together`. `pure` says that a replicate raises weights by one factor only, as a jackknife does
# until it is calibrated.
kept_variances <- function(replicates, weights) {
  scales <- replicates$scale * replicates$rscales
  kept <- together <- 0
  pure <- TRUE
  for (replicate in seq_len(replicates$count)) {
    changes <- weight_changes(replicates, replicate, weights)
    kept <- kept + scales[replicate] * changes^2
    together <- together + scales[replicate] * mean(changes)^2
    raised <- if (pure) changes[abs(changes) > 1e-6 & changes > -1 + 1e-6]
    pure <- pure && (length(raised) == 0 || diff(range(raised)) < 1e-4)
  }
  list(kept = kept, together = together, pure = pure)
}

# Returns the `fractions`, and whether they are rough enough to warn of, as `is_doubtful`.
jackknife_fractions <- function(replicates, weights) {
  scales <- replicates$scale * replicates$rscales
  if (replicates$type == "JK1") {
    fraction <- 1 - mean(scales) * replicates$count / (replicates$count - 1)
    return(list(fractions = fraction, is_doubtful = FALSE))
  }
  found <- kept_variances(replicates, weights)
  # Calibrated replicates blur that share. Scales of (n - 1) / n still show that there is no fpc.
  sizes <- 1 / (1 - scales)
  uncorrected <- !replicates$made_with_fpc &&
    all(scales >= 1 | abs(sizes - round(sizes)) < 1e-3 * sizes)
  if (!found$pure && uncorrected) {
    list(fractions = 0, is_doubtful = FALSE)
  } else {
    list(fractions = 1 - found$kept, is_doubtful = !found$pure)
  }
}

# The same for other replicates. They are taken to hold no correction, unless they are known to, or
# leave the `certain` rows alone. A bootstrap's shares are noisy, so rows of one weight, which are
# mostly of one stratum, are averaged.
resampled_fractions <- function(replicates, weights, certain) {
  is_declared <- replicates$made_with_fpc || replicates$type == "mrbbootstrap"
  if (!is_declared && (length(certain) == 0 || has_few_replicates(replicates))) {
    return(list(fractions = 0, is_doubtful = FALSE))
  }
  alike <- distinct_codes(list(weights, seq_along(weights) %in% certain))
  kept <- mean_by(kept_variances(replicates, weights)$kept, 1 + 0 * weights, alike, max(alike))
  list(fractions = 1 - kept[alike], is_doubtful = is_declared)
}

tidy_sampling_fractions <- function(fractions) ifelse(fractions < 1e-6, 0, pmin(fractions, 1))

supplied_replicates <- function(imp) {
  design <- imp$original %||% imp$design
  replicates <- own_replicates(design)
  recovered <- cached(
    imp$steps[[1]],
    "sampling fractions",
    recover_sampling_fractions(replicates, design_weights(design))
  )
  if (!is.null(imp$original)) {
    replicates$original_weights <- replicates$weights
    replicates$weights <- own_replicates(imp$design)$weights
  }
  replace(replicates, names(recovered), recovered)
}
