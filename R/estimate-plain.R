# Statistics that survey can answer by itself.

# Whether survey itself can answer: nothing imputed is read, or the analyst wants it ignored.
is_plain <- function(imp, terms, request) {
  fills <- touched_fills(terms)
  if (request$variance %in% c("berger", "plugin") || isTRUE(request$joint)) {
    return(FALSE)
  }
  length(fills) == 0 || request$variance == "naive" && length(fractional_fills(imp, fills)) == 0
}

# The design to hand to survey then, and what to say of its variance.
plain_analysis <- function(imp, request, variables) {
  plan <- variance_plan(imp, request)
  design <- imp$design
  if (plan$method == "replicates" && !has_replicates(design)) {
    design <- as_replicate_design(design, plan$replicates)
  }
  columns <- as.list(design_data(design))
  variables <- intersect(variables, names(columns))
  # Only these, since survey mistakes some names for its own variables.
  columns <- lapply(columns[variables], plain_values)
  list(
    design = design_rows(with_design_data(design, columns), subset_rows(imp)),
    about = describe_variance(imp, request, plan$label)
  )
}

plain_result <- function(result, about) {
  announce_analysis(about)
  annotate(result, about)
}
