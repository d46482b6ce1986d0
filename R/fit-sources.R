# The variables that a step read, and what becomes of an earlier imputation in them.

# Sorts the earlier fills that the task read by how their variance is propagated: into `upstream`,
# `redrawn` and `uncarried` of `step_fields`. `redraws` says whether the method can impute a row
# again from other covariates.
trace_sources <- function(task, redraws) {
  imp <- task$imp
  propagation <- list(upstream = integer(), redrawn = integer(), uncarried = integer())
  for (source in task$sources) {
    for (fill in imp$fills[source$recipe$fills]) {
      if (any(fill$rows %in% c(task$rows, task$wider)) || length(fill$rows) == 0) {
        way <- propagation_of(source, fill, redraws)
        propagation[[way]] <- union(propagation[[way]], fill$id)
      }
    }
  }
  if (!redraws) {
    propagation$uncarried <- union(
      propagation$uncarried,
      propagated_fills(imp, propagation$upstream)
    )
  }
  propagation$redrawn <- setdiff(propagation$redrawn, propagation$uncarried)
  propagation$upstream <- setdiff(propagation$upstream, propagation$redrawn)
  note(
    task,
    "imputed_covariate",
    "No variance can be carried through this step from the earlier imputation of",
    tick(unlist(pluck(imp$fills[propagation$uncarried], "item"))),
    paste(
      "Statistics that this could matter to will be refused.",
      propagation_advice(isTRUE(task$is_constrained)),
      task_advice(task)
    )
  )
  propagation
}

propagation_of <- function(source, fill, redraws) {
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
