# Replicates, whether the design's own, built from it by survey, or Berger's.
#
# They are a list: `weights` for the core, `count`, survey's `scale`, `rscales` and `mse`, a
# `label`, a `key` for the cache, and the `fractions` of each row's variance that they leave out.

replicate_totals <- function(replicates, values) {
  call_rust(
    wrap__replicate_totals,
    replicates$weights,
    values,
    work = length(values) / 10 * replicates$count
  )
}

# The weights of `rows`, in one of the replicates `chosen` after another.
replicate_weights <- function(replicates, chosen, rows) {
  call_rust(wrap__replicate_weights, replicates$weights, as.integer(chosen), rows)
}

# The weights of the replicates `chosen` alone.
select_replicates <- function(weights, chosen) {
  if (is.null(weights$table)) {
    return(replace(weights, "deleted", list(weights$deleted[chosen])))
  }
  weights$table <- if (length(weights$table) > 1) {
    weights$table[chosen]
  } else {
    list(as.matrix(weights$table[[1]])[, chosen, drop = FALSE])
  }
  weights
}

supplied_replicates <- function(imp) {
  replicates <- own_replicates(imp$design)
  replicates$label <- paste0("the design's ", replicates$count, " ", replicates$type, " replicates")
  replicates$key <- "own"
  found <- cached(
    imp$steps[[1]],
    "fractions",
    recover_fractions(replicates, design_weights(imp$design))
  )
  c(replicates, list(fractions = found$fractions, doubt = found$doubt))
}
