# How a term set's columns move with the values of its cells.

# The term set's slope in each recipient's value, or NULL if it is not a straight line.
linear_slopes <- function(imp, term_set, fill = term_set$fills[[1]], rows = fill$rows) {
  if (term_set$bare) {
    return(matrix(as.double(term_set$inside[rows])))
  }
  if (term_set$propagates) {
    return(NULL)
  }
  observed <- sort(unique(as.double(observed_values(imp, fill))))
  ends <- range(observed)
  if (ends[1] == ends[2]) {
    ends[2] <- ends[1] + max(1, abs(ends[1]))
  }
  at <- function(which, values) {
    term_set$evaluate(rows[which], list(rep_len(values, length(which))), fill$id)
  }
  everyone <- seq_along(rows)
  low <- at(everyone, ends[1])
  high <- at(everyone, ends[2])
  # A row whose term is missing, whatever this fill holds, is in no estimate.
  absent <- is.na(term_set$evaluate(rows))
  slopes <- replace((high - low) / diff(ends), absent, 0)
  products <- term_set$products()
  if (is_linear_in(products, fill$id)) {
    return(slopes)
  }
  on_line <- function(which, values) {
    actual <- at(which, values)
    expected <- take(low, which) + take(slopes, which) * (values - ends[1])
    size <- abs(take(low, which)) + abs(take(high, which)) + abs(actual)
    all(take(absent, which) | is_true(abs(actual - expected) <= 1e-8 * size & is.finite(size)))
  }
  live <- which(term_set$inside[rows] & rows_reading(imp, products, fill$id, rows))
  tried <- c(mean(ends), observed)
  if (on_line(everyone, fill$column[rows]) && holds_throughout(on_line, live, tried)) slopes
}

# Whether `holds(rows, values)` is true everywhere that it is tried. An expression such as pmax(y,
# 0) can look linear at the item's own values, so every row is tried at `values` from the whole
# range, and every value at some row, or at all if the rows are few.
holds_throughout <- function(holds, rows, values) {
  if (length(rows) == 0) {
    return(TRUE)
  }
  affordable <- ceiling(max(2e5, length(values)) / length(rows))
  each <- min(length(values), max(alternative_count, affordable))
  stride <- ceiling(length(values) / each)
  starts <- with_seed(1, sample.int(length(rows))) %% stride
  for (rounds in in_chunks(seq_len(each), 2e4 / length(rows))) {
    picks <- outer(starts, (rounds - 1) * stride, "+") %% length(values) + 1
    if (!holds(rep(rows, length(rounds)), values[picks])) {
      return(FALSE)
    }
  }
  TRUE
}

# For a category: each level's value, less the mean over the levels.
level_slopes <- function(term_set, levels) {
  rows <- term_set$fills[[1]]$rows
  own <- term_set$evaluate(rows)
  by_level <- lapply(seq_along(levels), function(level) {
    changes <- term_set$evaluate(rows, list(rep(levels[[level]], length(rows)))) - own
    defined_changes(term_set, changes)
  })
  lapply(by_level, `-`, Reduce(`+`, by_level) / length(by_level))
}

# The transpose of level_slopes(), for `changes` that add up to 0 over the levels.
level_moves <- function(term_set, levels, changes) {
  rows <- term_set$fills[[1]]$rows
  inside <- which(term_set$inside[rows])
  lapply(seq_along(levels), function(level) {
    values <- list(rep(levels[[level]], length(inside)))
    list(rows = rows[inside], values = values, moves = take(changes[[level]], inside))
  })
}

smooth_slopes <- function(imp, term_set) {
  fill <- term_set$fills[[1]]
  if (has_level_fractions(fill)) {
    return(level_slopes(term_set, fill$levels))
  }
  list(linear_slopes(imp, term_set) %||% secant_slopes(term_set))
}

# For a statistic that is let through although it is not linear: the slope over one residual SD,
# or where the term ends before that, over the side on which it exists.
secant_slopes <- function(term_set) {
  fill <- term_set$fills[[1]]
  deviation <- rep_len(sqrt(fill$variance), length(fill$rows))
  own <- term_set$evaluate(fill$rows)
  slope <- function(by) {
    ratio_or_zero(term_set$evaluate(fill$rows, list(fill$column[fill$rows] + by)) - own, by)
  }
  up <- slope(deviation)
  down <- slope(-deviation)
  slopes <- ifelse(is.finite(up), ifelse(is.finite(down), (up + down) / 2, up), down)
  defined_changes(term_set, slopes)
}
