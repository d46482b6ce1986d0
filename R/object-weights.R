# Weights that were changed after imputing. The models and the donors keep the old ones.

is_reweighted <- function(imp) !is.null(imp$original)

# The design, perhaps without its data, as it was imputed.
original_design <- function(imp) imp$original %||% imp$design

# The present weights of `rows`, divided by those that they were imputed with.
weight_gains <- function(imp, rows = NULL) {
  if (!is_reweighted(imp)) {
    return(1)
  }
  ratio_or_zero(take(design_weights(imp$design), rows), take(design_weights(imp$original), rows))
}

# The present weights of a step's rows.
present_weights <- function(imp, step) step$weights * weight_gains(imp, step$rows)

# How far each replicate raises the weights that `rows` were imputed with, as a proportion.
unit_rises <- function(imp, replicates, rows) {
  replicate_table(original_replicates(replicates), rows) /
    design_weights(original_design(imp))[rows] -
    1
}
