# Row operations that treat vectors, matrices and data frames alike. `rows = NULL` means all.

take <- function(values, rows) {
  if (is.null(rows)) {
    return(values)
  }
  if (length(dim(values)) == 2) values[rows, , drop = FALSE] else values[rows]
}

# Places values for `rows` over `size` rows, with NA between them.
scatter_rows <- function(values, rows, size) {
  if (is.null(rows)) {
    return(values)
  }
  source <- rep(NA_integer_, size)
  source[rows] <- seq_along(rows)
  take(values, source)
}

stack_rows <- function(top, bottom) {
  if (length(dim(top)) == 2) rbind(top, bottom) else c(top, bottom)
}

# A data frame of `size` rows that copies and checks none of its columns.
as_frame <- function(columns, size, row_names = .set_row_names(size)) {
  attributes(columns) <- list(
    names = as.character(names(columns)),
    row.names = row_names,
    class = "data.frame"
  )
  columns
}

has_missing <- function(values) {
  # Survival times are a matrix, with one such flag for each row.
  missing <- is.na(values)
  if (length(dim(missing)) == 2) rowSums(missing) > 0 else missing
}

# Whether each row lacks any of a list of `columns`.
missing_in_any <- function(columns) Reduce(`|`, lapply(columns, has_missing))

# Column sums within groups numbered from 1 to `groups`.
sum_by <- function(values, group, groups) {
  if (groups == 1) {
    return(matrix(.colSums(values, NROW(values), NCOL(values)), 1))
  }
  sums <- matrix(0, groups, NCOL(values))
  sums[unique(group), ] <- rowsum(values, group, reorder = FALSE)
  sums
}

mean_by <- function(values, weights, group, groups) {
  sum_by(values * weights, group, groups) / as.vector(sum_by(weights, group, groups))
}

# The positions of each group, for groups numbered from 1 to `groups`.
split_by <- function(positions, group, groups) {
  if (groups == 1) {
    return(list(positions))
  }
  group <- structure(group, levels = as.character(seq_len(groups)), class = "factor")
  unname(split(positions, group))
}

# Numbers the combinations of several codes from 1, in their lexical order.
combine_codes <- function(codes) {
  combine <- function(outer, inner) {
    key <- (outer - 1) * max(inner) + inner
    match(key, sort(unique(key)))
  }
  Reduce(combine, codes)
}

in_chunks <- function(positions, size) {
  size <- max(1, floor(size))
  if (length(positions) <= size) {
    return(list(positions))
  }
  lapply(seq(1, length(positions), by = size), function(start) {
    positions[start:min(start + size - 1, length(positions))]
  })
}

# A 0/1 column for each of `count` codes. A row whose code is NA is all NA if it is `unknown`, and
# otherwise all 0.
indicators <- function(codes, count, unknown = is.na(codes)) {
  columns <- matrix(0, length(codes), count)
  columns[cbind(seq_along(codes), codes)] <- 1
  columns[which(unknown), ] <- NA
  columns
}

pluck <- function(items, name) lapply(items, `[[`, name)

`%||%` <- function(value, default) if (is.null(value)) default else value

# Weighted column totals. They avoid BLAS, whose threads keep spinning after a call and would slow
# the core's.
weighted_totals <- function(values, weights) {
  previous <- options(matprod = "internal")
  on.exit(options(previous))
  drop(crossprod(weights, values))
}

# Collects garbage after work on a matrix of many `entries`: R does so lazily, and dead copies would
# pile up. A collection that is not `full` is enough for what was made since the last one.
free_memory <- function(entries, full = TRUE) if (entries > 1e7) gc(full = full)

# For sums whose every term is 0 wherever their denominator is.
ratio_or_zero <- function(top, bottom) {
  ratio <- top / bottom
  if (any(bottom == 0, na.rm = TRUE)) {
    ratio[which(rep_len(bottom == 0, length(ratio)))] <- 0
  }
  ratio
}

commonest_codes <- function(codes, most) utils::head(order(-tabulate(codes)), most)

missing_to_zero <- function(values) replace(values, is.na(values), 0)

is_true <- function(values) !is.na(values) & values

# How many values are computed at a time, which bounds memory.
chunk_size <- 1e6

# lapply(), with the lists that it gives joined into one.
flat_map <- function(items, find, ...) {
  unlist(lapply(items, find, ...), recursive = FALSE, use.names = FALSE)
}

# Inverts many discrete distributions at once. Their probabilities, the `fractions`, lie end to end
# in runs of `sizes` entries. Returns the position of the quantile at each of `proportions`, in its
# entry of `runs`.
position_at <- function(sizes, fractions, runs, proportions) {
  ends <- cumsum(sizes)
  found <- findInterval(runs - 1 + proportions, cumsum(fractions)) + 1L
  pmin(pmax(found, (ends - sizes + 1L)[runs]), ends[runs])
}

# One entry of each run, drawn by its fraction, and counted within the run.
pick_by_fraction <- function(sizes, fractions) {
  positions <- position_at(sizes, fractions, seq_along(sizes), stats::runif(length(sizes)))
  positions - cumsum(sizes) + sizes
}

# Unlike matrix(), this copies nothing that has no other name.
with_rows <- function(values, rows) `dim<-`(values, c(rows, length(values) / rows))

# Several times as fast as rowSums(), which adds in extended precision.
row_totals <- function(values) drop(values %*% rep(1, ncol(values)))

row_maxima <- function(values) values[cbind(seq_len(nrow(values)), max.col(values, "first"))]

# Numbers the combinations of the values of some `columns` from 1, as they first appear.
distinct_codes <- function(columns) {
  codes <- rep(1, length(columns[[1]]))
  for (column in lapply(columns, unclass)) {
    key <- (codes - 1) * length(codes) + match(column, column)
    codes <- match(key, key)
    if (!anyDuplicated(codes)) break
  }
  cumsum(codes == seq_along(codes))[codes]
}

# At most `most` of `positions`, evenly spaced.
thinned <- function(positions, most) {
  positions[unique(round(seq(1, length(positions), length.out = min(length(positions), most))))]
}

# Each row's household's mean of each column; `reference_person` has the household's first row. A
# column that is constant in a household stays exactly as it is.
household_means <- function(columns, reference_person) {
  first <- take(as.matrix(columns), reference_person)
  means <- first +
    take(
      mean_by(
        columns - first,
        rep(1, length(reference_person)),
        reference_person,
        max(reference_person)
      ),
      reference_person
    )
  if (is.matrix(columns)) `dimnames<-`(means, dimnames(columns)) else as.vector(means)
}
