# Draws of residuals, donors and levels. Positions are places among a task's rows.

draw_random <- function(task, pools, weights, seed) {
  drawn <- call_rust(wrap__draw_random, pools, weights, seed, work = length(weights))
  by_row(drawn, pools, length(task$rows))
}

# Draws donors by `weights`, so that in each of the balancing `cells` the recipients' total of
# `mass` times the drawn `values` is its expectation. Returns for the recipients of `pools`, in
# order, a `donor`, who gives a `fraction` of the value, and the `partner` who gives the rest.
draw_balanced <- function(pools, weights, values, mass, cells, seed) {
  balance <- list(weights = weights, values = values, mass = mass, cells = cells)
  drawn <- call_rust(wrap__draw_balanced, pools, balance, seed, work = length(weights))
  low <- which(drawn$fraction == 0)
  drawn$high[low] <- drawn$low[low]
  drawn$fraction[low] <- 1
  list(donor = drawn$high, partner = drawn$low, fraction = drawn$fraction)
}

# Draws a `level` for each row of `fractions`, keeping the weighted counts within each class. The
# rows that are `landed` were drawn without balance, in the cube method's landing phase.
round_levels <- function(fractions, weights, class, seed) {
  level <- integer(length(weights))
  landed <- integer()
  for (rows in split_by(seq_along(weights), class, max(class, 1))) {
    if (length(rows) == 0) {
      next
    }
    rounded <- call_rust(
      wrap__round_balanced,
      fractions[rows, , drop = FALSE],
      weights[rows],
      seed + rows[1] - 1,
      work = as.double(length(rows)) * ncol(fractions)
    )
    level[rows] <- rounded$level
    landed <- c(landed, rows[rounded$landed])
  }
  list(level = level, landed = landed)
}

# A categorical item whose estimates use `fractions`, and whose file gets a level by rounding.
levels_fill <- function(task, item, at, fractions, seed) {
  first <- category_codes(task$values[[item]])$first
  level <- round_levels(fractions, task$weights[at], task$class[at], seed)$level
  column <- copy_cells(item_column(task, item), task$rows[at], task$rows[first[level]])
  levels <- task$values[[item]][first]
  task_fill(task, item, "levels", at, column, fractions = fractions, levels = levels)
}
