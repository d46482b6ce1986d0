# What fractional imputation adds to the linearized values: each unit moves the cells' masses, and
# each donor its part of a cell.

# The terms of a block's `draws` side by side, less their means over each unit's draws. Returns
# those `values`, and the `draws` that their rows are.
cell_deviations <- function(step, terms) {
  at <- sort(unique(unlist(pluck(terms, "at"))))
  draws <- cell_draws_of(step$model, at)
  columns <- lapply(terms, function(term) {
    own <- rep.int(seq_along(term$at), draw_counts(step, term$at))
    values <- matrix(0, length(draws$unit), ncol(term$values))
    values[draws$unit %in% term$at, ] <- term$values -
      take(draw_means(step, term$at, term$values), own)
    values
  })
  list(draws = draws, values = do.call(cbind, columns))
}

correct_cells <- function(block, context) {
  step <- step_of(context$imp, block$fills[[1]])
  model <- step$model
  deviations <- cell_deviations(step, block$draws)
  draws <- deviations$draws
  rows <- step$rows[draws$unit]
  masses <- context$weights[rows] * draws$fraction
  totals <- class_totals(
    deviations$values * masses,
    model$groups[draws$donor],
    model$cells,
    rows,
    context
  )
  through_cells <- call_cells(
    wrap__fractional_influence,
    cell_table(model, step),
    as.matrix(totals)
  )
  within <- deviations$values -
    take(sum_by(deviations$values * draws$part, draws$pair, max(draws$pair)), draws$pair)
  pull <- step$weights / context$weights[step$rows]
  entries <- list(
    class_entry(step$rows, pull, model$groups, through_cells, context),
    hand_back(
      list(rows = rows, donor = step$rows[draws$donor]),
      within * (draws$fraction * pmax(draws$stretch, 1)),
      context
    )
  )
  # As if the donors were independent, which overstates the noise of a sorted, systematic draw.
  noise <- squares(
    within,
    rows,
    context,
    draws$fraction^2 / draws$part * pmax(draws$stretch - 1, 0)
  )
  list(
    entries = entries,
    nonresponse = add_squares(squares(deviations$values, rows, context, draws$fraction), noise),
    simulation = noise$whole
  )
}
