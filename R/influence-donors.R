# The paths that take a recipient's moments to the rows that its value came from: its donor, its
# pool of donors, or the respondents behind its model. See influence-paths.R.

# Takes a moment out of the recipients' own influence values.
recipient_path <- function(from, rows) row_path(from, rows, scaling_map(-1), counted = FALSE)

# Adds each recipient's moment to its `donor`, or to its own row if it has none. Any `mixed`
# recipients have a second donor for a fraction of their weight.
donor_path <- function(from, recipients, counted = TRUE) {
  if (is.null(recipients$donor)) {
    return(row_path(from, recipients$rows, scaling_map(), counted))
  }
  mixed <- recipients$mixed
  map <- by_donor <- distinct_totals_map(c(recipients$donor, mixed$donor))
  if (length(mixed$at) > 0) {
    count <- length(recipients$rows)
    fractions <- c(replace(rep(1, count), mixed$at, 1 - mixed$fraction), mixed$fraction)
    map <- composed_map(lookup_map(c(seq_len(count), mixed$at), count, fractions), map)
  }
  row_path(from, by_donor$distinct, map, counted)
}

# Each row of the step gets its `influence` on its class's mean, times the class's total of the
# recipients' moments, each times its `scale`.
pool_path <- function(from, imp, fill, influence, scale) {
  classes <- fill_classes(imp, fill)
  map <- low_rank_map(
    totals_map(classes$codes[fill$at], classes$count, scale),
    lookup_map(classes$codes, classes$count, influence)
  )
  row_path(from, step_of(imp, fill)$rows, map)
}

# A drawn value moves with its prediction. A matched one moves with the gap between that and its
# donor's. The moment has a row for each of `rows`, which may be other than the fill's.
prediction_path <- function(from, imp, fill, rows = NULL) {
  if (!kind_of(fill)$matched) {
    return(model_path(from, fill))
  }
  own <- if (is.null(rows)) seq_along(fill$rows) else match(fill$rows, rows)
  known <- which(!is.na(own))
  step_rows <- step_of(imp, fill)$rows
  donors <- scatter_rows(seq_along(step_rows), step_rows, row_count(imp))[fill$donor[known]]
  by_place <- distinct_totals_map(c(fill$at[known], donors))
  signs <- rep(c(1, -1), each = length(known))
  map <- composed_map(lookup_map(rep(own[known], 2), length(rows %||% own), signs), by_place)
  model_path(from, fill, by_place$distinct, map)
}

# The quantities whose totals a balanced draw held fixed: the residuals of a number, or the
# indicator of each `level` of a category. Each such axis has the recipients' `drawn` values of it.
# Within a balancing cell, the regression slope of the noise on those is the total of the moments
# `from` times `top`, over the total of `bottom`. Any `influence` and `scale` are as pool_path()
# takes them.
balance_axes <- function(imp, fill, draw) {
  if (!is.null(draw$numbers)) {
    drawn <- draw$numbers(fill$column[fill$rows]) - draw$mean
    # A lone recipient is balanced exactly, and has no residual. This tiny part of the expected
    # slope then keeps the ratio defined.
    trace <- 1e-10 * draw$variance
    return(list(list(
      drawn = drawn,
      from = c("noise", "slope"),
      top = c(drawn, trace),
      bottom = drawn^2 + trace,
      influence = if (!is.null(draw$residuals)) draw$chances * draw$residuals,
      scale = draw$scale
    )))
  }
  classes <- fill_classes(imp, fill)
  observed <- observed_values(imp, fill)
  coded <- category_codes(observed)
  levels <- observed[coded$first]
  proportions <- level_proportions(coded$codes, draw$chances, classes$codes, classes$count)
  drawn <- match(fill$column[fill$rows], levels)
  lapply(seq_along(levels), function(level) {
    proportion <- proportions[classes$codes, level]
    list(
      level = levels[level],
      drawn = (drawn == level) - proportion[fill$at],
      from = paste("level", level),
      top = 1,
      bottom = 1,
      influence = draw$chances * (coded$codes %in% level - proportion),
      scale = 1
    )
  })
}

# A balanced draw has no noise along its `axes`. So that part is regressed out of what the `donors`
# get, within each balancing cell, and the pool's mean takes its place.
balance_paths <- function(axes, fill, donors, context) {
  cell <- match(fill$cell, unique(fill$cell))
  weights <- context$weights[fill$rows] * !is.na(fill$cell)
  flat_map(axes, function(axis) {
    inverses <- ratio_or_zero(1, sum_by(axis$bottom * weights^2, cell, max(cell)))[cell]
    slopes <- totals_map(rep(cell, length(axis$from)), max(cell), axis$top * weights * inverses)
    continued <- function(path, factors) {
      widening <- composed_map(lookup_map(cell, max(cell), weights * factors), path$map)
      row_path(axis$from, path$rows, low_rank_map(slopes, widening))
    }
    pool <- if (!is.null(axis$influence)) {
      pool_path(axis$from, context$imp, fill, axis$influence, axis$scale)
    }
    c(list(continued(donors, -axis$drawn)), if (!is.null(pool)) list(continued(pool, 1)))
  })
}
