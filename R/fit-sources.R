# The variables that a step read, and what becomes of an earlier imputation in them.

# Sorts the earlier fills that the task read into the fields of new_step(): `upstream`, `redrawn`
# and `uncarried`. `redraws` says whether the method can impute a row again from other covariates.
trace_sources <- function(task, redraws) {
  imp <- task$imp
  routes <- list(upstream = integer(), redrawn = integer(), uncarried = integer())
  for (source in task$sources) {
    for (fill in imp$fills[source$recipe$fills]) {
      if (any(fill$rows %in% c(task$rows, task$wider)) || length(fill$rows) == 0) {
        route <- source_route(source, fill, redraws)
        routes[[route]] <- union(routes[[route]], fill$id)
      }
    }
  }
  if (!redraws) {
    routes$uncarried <- union(routes$uncarried, propagated_fills(imp, routes$upstream))
  }
  routes$redrawn <- setdiff(routes$redrawn, routes$uncarried)
  routes$upstream <- setdiff(routes$upstream, routes$redrawn)
  note(
    task,
    "imputed_covariate",
    "No variance can be carried through this step from the earlier imputation of",
    tick(unlist(pluck(imp$fills[routes$uncarried], "item"))),
    paste(
      "Statistics that this could matter to will be refused.",
      propagation_advice(isTRUE(task$adapts)),
      task_advice(task)
    )
  )
  routes
}

source_route <- function(source, fill, redraws) {
  if (any(source$role == "fixed", !is.null(source$recipe$obstacle), has_draws(fill))) {
    return("uncarried")
  }
  if (kind_of(fill)$numeric_mean) {
    # A step function of a prediction has no derivative.
    if (source$role == "class" || !is_continuous_in(source$recipe, fill$id)) {
      return("uncarried")
    }
    if (source$role == "model") {
      return("upstream")
    }
  }
  if (redraws) "redrawn" else "uncarried"
}
