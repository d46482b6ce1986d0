# Linear maps that know their own transpose. Each acts on the columns of a plain or sparse matrix.

# `forward` multiplies by the map's matrix, and `transposed` by its transpose.
new_map <- function(forward, transposed, is_low_rank = FALSE) {
  list(forward = forward, transposed = transposed, is_low_rank = is_low_rank)
}

transposed_map <- function(map) new_map(map$transposed, map$forward)

scaling_map <- function(factors = 1) {
  scaled <- if (identical(factors, 1)) identity else function(values) values * factors
  new_map(scaled, scaled)
}

# Adds up the rows, times their `weights`, within `groups` numbered from 1 to `count`.
totals_map <- function(groups, count, weights = 1) {
  new_map(
    forward = function(values) grouped_rows(values, groups, count, weights),
    transposed = function(totals) {
      if (is.matrix(totals)) {
        take(totals, groups) * weights
      } else {
        group_columns(weights, groups, count) %*% totals
      }
    }
  )
}

# The same for groups with any `labels`. The map's `distinct` has the label of each total.
distinct_totals_map <- function(labels) {
  distinct <- unique(labels)
  c(totals_map(match(labels, distinct), length(distinct)), list(distinct = distinct))
}

# Gives each row its group's value, times its weight.
lookup_map <- function(groups, count, weights = 1) {
  transposed_map(totals_map(groups, count, weights))
}

# Applies the maps from the first to the last.
composed_map <- function(...) {
  maps <- list(...)
  new_map(
    forward = function(values) Reduce(function(own, map) map$forward(own), maps, values),
    transposed = function(values) Reduce(function(own, map) map$transposed(own), rev(maps), values)
  )
}

summed_map <- function(...) {
  maps <- list(...)
  summed <- function(direction) {
    function(values) Reduce(`+`, lapply(maps, function(map) map[[direction]](values)))
  }
  new_map(summed("forward"), summed("transposed"))
}

# A map that passes through a few numbers, such as class totals: `narrowing` leads to them, and
# `widening` from them to many rows.
low_rank_map <- function(narrowing, widening) {
  whole <- composed_map(narrowing, widening)
  map <- new_map(whole$forward, whole$transposed, is_low_rank = TRUE)
  c(map, list(narrowing = narrowing, widening = widening))
}

# A map's result for sparse `values`. That of a low-rank map would not be sparse, so it is left as
# the product of a `basis` and `values`.
factored_image <- function(map, values) {
  if (!map$is_low_rank) {
    return(list(values = map$forward(values)))
  }
  few <- map$narrowing$forward(values)
  list(values = few, basis = map$widening$forward(group_columns(1, seq_len(nrow(few)), nrow(few))))
}
