# Replicates, whether the design's own, built from it by survey, or Berger's.

# `scale`, `rscales` and `mse` are as in survey; Berger's jackknife has none.
replicate_fields <- c(
  weights = "list", # as the core reads them; see weight_table()
  count = "number", # of replicates
  type = "text", # survey's name for them, or "berger"
  label = "text", # what a result calls them
  key = "?text", # for the cache
  scale = "?number",
  rscales = "?number",
  mse = "?flag",
  sampling_fractions = "number", # the proportion of each row's variance that they leave out
  caveat = "?text", # a warning about the finite population correction
  made_with_fpc = "flag", # whether the design that they came from had one
  original_weights = "?list" # those that the models are fitted with, if they have changed since
)

new_replicates <- function(..., sampling_fractions = 0, made_with_fpc = FALSE) {
  given <- list(..., sampling_fractions = sampling_fractions, made_with_fpc = made_with_fpc)
  new_record(replicate_fields, given)
}

is_jackknife <- function(replicates) isTRUE(startsWith(replicates$type %||% "", "JK"))

original_replicates <- function(replicates) {
  replace(replicates, "weights", list(replicates$original_weights %||% replicates$weights))
}

replicate_totals <- function(replicates, values) {
  work <- length(values) / 10 * replicates$count
  call_rust(wrap__replicate_totals, replicates$weights, values, work = work)
}

# The weights of `rows`, in one of the replicates `chosen` after another.
replicate_weights <- function(replicates, chosen, rows) {
  call_rust(wrap__replicate_weights, replicates$weights, as.integer(chosen), rows)
}

# The weights of `rows`, with a column for each replicate.
replicate_table <- function(replicates, rows) {
  count <- replicates$count
  matrix(replicate_weights(replicates, seq_len(count), rows), length(rows), count)
}

# The core takes weights in two shapes, which it tells apart as this does: a weight_table(), or the
# rows that Berger's jackknife has `deleted` in turn.
is_weight_table <- function(weights) !is.null(weights$table)

# The weights of the replicates `chosen` alone.
select_replicates <- function(weights, chosen) {
  if (!is_weight_table(weights)) {
    return(replace(weights, "deleted", list(weights$deleted[chosen])))
  }
  weights$table <- if (length(weights$table) > 1) {
    weights$table[chosen]
  } else {
    list(as.matrix(weights$table[[1]])[, chosen, drop = FALSE])
  }
  weights
}

# A batch of the replicates for each worker: those `chosen`, their `weights` and their `count`.
replicate_batches <- function(replicates) {
  all <- seq_len(replicates$count)
  batches <- in_chunks(all, ceiling(length(all) / worker_count()))
  lapply(batches, function(chosen) {
    weights <- replicates$weights
    if (length(batches) > 1) {
      weights <- select_replicates(weights, chosen)
    }
    list(chosen = chosen, weights = weights, count = length(chosen))
  })
}

# A fixed table of 1 and -1.
random_signs <- function(rows, count) {
  with_seed(1, matrix(sample(c(-1, 1), count * rows, TRUE), ncol = count))
}

# The scales of `count` replicates, each of which changes an estimate `step` times as much as a new
# sample would.
random_replicates <- function(count, step = 1) {
  list(type = "other", scale = 1 / (count * step^2), rscales = rep(1, count), mse = TRUE)
}
