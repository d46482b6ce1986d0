# What the fractional hot deck adds to the influence values: each unit moves the probabilities of
# the imputation cells, and each donor moves its own share of its imputation cell.

# The terms of a term set's `draws` side by side, less their means over each unit's draws. Returns
# those `values`, and the `draws` that their rows are.
draw_deviations <- function(step, terms) {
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

imputation_cell_correction <- function(term_set, context) {
  step <- step_of(context$imp, term_set$fills[[1]])
  model <- step$model
  deviations <- draw_deviations(step, term_set$draws)
  draws <- deviations$draws
  rows <- step$rows[draws$unit]
  # Replicates estimate the imputation cells' probabilities again, so this solve is never
  # transposed.
  through_masses <- new_map(
    function(totals) {
      call_cells(wrap__fractional_influence, cell_table(model, step), as.matrix(totals))
    },
    transposed = NULL
  )
  through_cells <- low_rank_map(
    composed_map(totals_map(model$groups[draws$donor], model$cells), through_masses),
    lookup_map(model$groups, max(model$groups), step$weights)
  )
  measure <- function() {
    within <- deviations$values -
      take(sum_by(deviations$values * draws$part, draws$pair, max(draws$pair)), draws$pair)
    # As if the donors were independent, which overstates the noise of a sorted, systematic draw.
    chances <- draws$fraction^2 / draws$part * pmax(draws$stretch - 1, 0)
    noise <- squares(within, rows, context, chances)
    moments <- list(
      deviation = deviations$values * draws$fraction,
      within = within * (draws$fraction * pmax(draws$stretch, 1))
    )
    list(
      moments = lapply(moments, weighted_columns, rows, context),
      nonresponse = add_squares(squares(deviations$values, rows, context, draws$fraction), noise),
      simulation = noise$whole
    )
  }
  donors <- donor_path("within", list(rows = rows, donor = step$rows[draws$donor]))
  new_correction(measure, paths = list(row_path("deviation", step$rows, through_cells), donors))
}
