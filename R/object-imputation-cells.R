# The imputation cells of the fractional hot deck, as the core reads them. fit_cells() describes the
# `model`.

is_fractional_step <- function(step) identical(step$method, "fractional")

# `step` may be a task.
cell_table <- function(model, step) {
  c(
    model[c("groups", "cells", "links")],
    list(masses = model$masses, weights = step$weights, rows = step$rows)
  )
}

# The positions, among the model's, of all draws of the places `at`.
draw_positions <- function(model, at) sequence(model$counts[at], model$starts[at] + 1L)

# Those draws, each with its recipient's place as `unit`.
cell_draws_of <- function(model, at) {
  c(lapply(model$draws, `[`, draw_positions(model, at)), list(unit = rep(at, model$counts[at])))
}

# For each of the places `at`, the number of complete units in the imputation cells that it agrees
# with.
agreeing_units <- function(model, at) {
  sizes <- tabulate(model$groups, model$cells)
  vapply(model$links, function(cells) sum(sizes[cells]), 0)[model$groups[at] - model$cells]
}

# The share of each recipient's imputation variance that its donors cannot show: one over their
# number, or all of it if it agrees with no imputation cell.
unseen_uncertainty <- function(model, at) {
  ifelse((model$groups[at] - model$cells) %in% model$inexact, 1, 1 / agreeing_units(model, at))
}

# A warning is given if having few donors may hide more than this share of a variance.
sparse_beyond <- 0.1

sparse_mend <- "Lower `bins`, drop a covariate, or use svyimpute_chained()."

call_cells <- function(routine, table, ..., repeats = 1) {
  explain <- function(failure) {
    if (failure$kind == "negative_weight") {
      fail(
        "weights",
        "Cells cannot be refitted with negative replicate weights. Calibrate them with `bounds`."
      )
    }
    if (failure$kind == "unsettled") {
      fail(
        "convergence",
        "The cells' weights do not settle, as the complete units say too little about them. ",
        "Impute fewer items together, or use svyimpute_chained()."
      )
    }
  }
  call_rust(routine, table, ..., work = length(table$groups) * repeats, explain = explain)
}
