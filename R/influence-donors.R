# What donors answer for: their recipients' noise, less any part that a balance took out.

# Each donor gets its recipients' noise, in proportion to their weights. With no donor it stays.
hand_back <- function(fill, noise, context) {
  groups <- context$groups[fill$rows]
  if (is.null(fill$donor)) {
    return(entry(fill$rows, noise, counted = TRUE, groups))
  }
  weighted <- noise * context$weights[fill$rows]
  donors <- fill$donor
  if (length(fill$mixed$at) > 0) {
    shared <- weighted[fill$mixed$at, , drop = FALSE] * fill$mixed$fraction
    weighted[fill$mixed$at, ] <- weighted[fill$mixed$at, ] - shared
    weighted <- rbind(weighted, shared)
    donors <- c(donors, fill$mixed$donor)
    groups <- c(groups, groups[fill$mixed$at])
  }
  # A table's sparse matrix adds up a donor's rows itself.
  if (!is_table(context)) {
    weighted <- unname(rowsum(weighted, donors, reorder = FALSE))
    donors <- unique(donors)
  }
  entry(donors, weighted / context$weights[donors], counted = TRUE, groups)
}

# Each donor's `pull` on its class's mean, times the class's weighted total of `slopes`.
pool_entry <- function(fill, pull, slopes, context) {
  step <- step_of(context$imp, fill)
  classes <- fill_classes(context$imp, fill)
  weights <- context$weights[step$rows]
  weighted <- slopes * weights[fill$at]
  totals <- class_totals(weighted, classes$codes[fill$at], classes$count, fill$rows, context)
  class_entry(step$rows, pull / weights, classes$codes, totals, context)
}

# What a balanced draw held fixed: its residuals, or each of its levels. For each recipient, an axis
# has what was `drawn` along it, and the `top` and `bottom` of the noise's slope on that. Its `pull`
# and `scale` are as pool_entry() needs them.
balance_axes <- function(imp, block, draw, moments, numbers) {
  fill <- block$fills[[1]]
  if (!is.null(numbers)) {
    drawn <- numbers(fill$column[fill$rows]) - draw$mean
    # A lone recipient's mixture has no residual. A trace of the expected slope then decides.
    trace <- 1e-10 * draw$variance
    return(list(list(
      drawn = drawn,
      top = moments$noise * drawn + moments$slope * trace,
      bottom = drawn^2 + trace,
      pull = if (!is.null(draw$residuals)) draw$chances * draw$residuals,
      scale = draw$scale
    )))
  }
  classes <- fill_classes(imp, fill)
  observed <- observed_values(imp, fill)
  coded <- category_codes(observed)
  levels <- observed[coded$first]
  proportions <- level_proportions(coded$codes, draw$chances, classes$codes, classes$count)
  drawn <- match(fill$column[fill$rows], levels)
  axis_of <- function(level, slopes) {
    proportion <- proportions[classes$codes, level]
    list(
      drawn = (drawn == level) - proportion[fill$at],
      top = slopes,
      bottom = 1,
      pull = draw$chances * (coded$codes %in% level - proportion),
      scale = 1
    )
  }
  Map(axis_of, seq_along(levels), level_slopes(block, levels))
}

# A balanced draw has no noise along its `axes`, so that part is regressed out within each cell, and
# the pool's mean takes its place. Returns the `noise` that is left, and those `entries`.
remove_balanced_noise <- function(fill, axes, moments, context) {
  cell <- match(fill$cell, unique(fill$cell))
  mass <- context$weights[fill$rows]^2 * !is.na(fill$cell)
  slopes <- lapply(axes, function(axis) {
    class_totals(axis$top * mass, cell, max(cell), fill$rows, context) *
      ratio_or_zero(1, sum_by(axis$bottom * mass, cell, max(cell))[, 1])
  })
  if (is_table(context)) {
    entries <- Map(balance_entries, axes, slopes, list(fill), list(cell), list(context))
    return(list(entries = unlist(entries, recursive = FALSE)))
  }
  noise <- moments$noise
  pulled <- NULL
  for (one in seq_along(axes)) {
    slope <- take(slopes[[one]], cell)
    noise <- noise - slope * axes[[one]]$drawn
    if (!is.null(axes[[one]]$pull)) {
      own <- pool_entry(fill, axes[[one]]$pull, slope * axes[[one]]$scale, context)
      pulled <- replace(own, "values", list(own$values + (pulled$values %||% 0)))
    }
  }
  list(noise = noise, entries = if (!is.null(pulled)) list(pulled))
}

# In a table, a cell's `slopes` reach every recipient of it, whatever their groups. So the entries
# are those for a slope of 1 in each cell, times the slopes.
balance_entries <- function(axis, slopes, fill, cell, context) {
  context$groups <- replace(rep(1L, length(context$groups)), fill$rows, cell)
  context$count <- max(cell)
  handed <- hand_back(fill, matrix(-axis$drawn), context)
  basis <- group_columns(handed$values, handed$groups, context$count)
  pooled <- if (!is.null(axis$pull)) {
    pool_entry(fill, axis$pull, matrix(axis$scale, length(cell)), context)
  }
  c(
    list(entry(handed$rows, slopes, counted = TRUE, basis = basis)),
    if (!is.null(pooled)) list(replace(pooled, "values", list(pooled$values %*% slopes)))
  )
}
