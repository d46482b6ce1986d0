# A term set's correction as moves of weight between values of its recipients. They need no
# statistic.

# Returns pieces, each with the recipients' `rows`, their `values` for each of the term set's fills,
# and the `moves` of weight onto those, with a column for each replicate.
correction_moves <- function(imp, term_set, replicates) {
  context <- new_context(imp)
  transposed_correction(
    correction_of(term_set, context),
    context,
    rises = function(rows) unit_rises(imp, replicates, rows),
    model_changes = function(fill, at) model_changes(imp, fill, original_replicates(replicates), at)
  )
}

# So small a proportion of each replicate's change in the weights gives the model's derivative.
model_nudge <- 1e-4

# How each replicate changes the model's values at the places `at`.
model_changes <- function(imp, fill, replicates, at) {
  step <- step_of(imp, fill)
  weights <- design_weights(original_design(imp))
  # An earlier model may be matrix completion, which is not solved finely enough for that.
  part <- if (length(step$upstream) > 0) 1 else model_nudge
  table <- weights +
    part * (cbind(weights, replicate_table(replicates, seq_along(weights))) - weights)
  replicates$weights <- list(table = list(table))
  replicates$count <- ncol(table)
  replicates$key <- paste(replicates$key, "nudged by", part)
  replicates["original_weights"] <- list(NULL)
  values <- if (length(step$upstream) > 0) {
    fits <- refit_downstream(imp, fill, replicates, at)
    warn_refits(imp, fill, fits, replicates$count - 1)
    fits$table
  } else {
    smooth_values(imp, fill, fill_refits(imp, fill, replicates)$table, at)
  }
  (values[, -1, drop = FALSE] - values[, 1]) / part
}
