# Statistics that survey can answer by itself.

# Whether survey itself can answer: nothing imputed is read, or the analyst wants it ignored.
is_plain <- function(imp, terms, request) {
  fills <- touched_fills(terms)
  ours <- c("berger", "plugin", if (has_replicates(imp$design)) "linearization")
  if (request$variance %in% ours || isTRUE(request$joint)) {
    return(FALSE)
  }
  length(fills) == 0 || request$variance == "naive" && length(fractional_fills(imp, fills)) == 0
}

# The design to hand to survey then, with the columns that `recipes` read, and what to say of its
# variance.
plain_analysis <- function(imp, request, recipes) {
  plan <- variance_plan(imp, request)
  check_settings_used(request, plan$built)
  design <- imp$design
  if (plan$method == "replicates" && !has_replicates(design)) {
    design <- as_replicate_design(design, plan$replicates)
  }
  # Only these, since survey mistakes some names for its own variables.
  design <- with_design_data(design, analysis_columns(imp, recipes))
  list(
    design = domain_design(imp, design),
    about = describe_variance(imp, request, plan, recipes = recipes)
  )
}

# The same on a term's own rows, which leave out the incomplete ones.
plain_term_analysis <- function(imp, term, request) {
  plain_analysis(restrict(imp, new_recipe(term$inside)), request, term$recipes)
}

# The columns as an expression sees them: with their labels, and NA for whatever counts as missing.
analysis_columns <- function(imp, recipes) {
  data <- readable_data(imp, unlist(lapply(recipes, recipe_variables)))
  opaque <- unlist(lapply(Filter(function(recipe) is.null(recipe$name), recipes), recipe_variables))
  lapply(rlang::set_names(names(data)), function(name) {
    with_labelling(plain_values(data[[name]]), if (name %in% opaque) labelling_of(data[[name]]))
  })
}

# Runs `code`, and lets a warning through only if the call that raised it `is_kept`. The warnings of
# survey and stats have no class, and their text may be translated, so only that call identifies
# them.
filter_warnings <- function(code, is_kept) {
  withCallingHandlers(code, warning = function(condition) {
    if (!is_kept(conditionCall(condition))) invokeRestart("muffleWarning")
  })
}

plain_result <- function(result, about) {
  announce_analysis(about)
  annotate(result, about)
}
