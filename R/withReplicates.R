#' @rdname svyimpute_estimators
#' @export
withReplicates.svyimputed <- function(
  design,
  theta,
  ...,
  scale.weights = FALSE,
  return.replicates = FALSE,
  variance = "auto"
) {
  imp <- with_flags(checked(design), c(theta_columns(theta), theta_columns(theta, bare = TRUE)))
  dots <- list(...)
  # An expression takes no arguments, so all must then be ours.
  ours <- rlang::names2(dots) %in% variance_arguments | !is.function(theta)
  request <- variance_request(imp, variance, dots[ours])
  caller <- parent.frame()
  evaluate <- function(weights, data) {
    if (as_flag(scale.weights)) {
      weights <- weights / sum(weights)
    }
    if (is.function(theta)) {
      do.call(theta, c(list(weights, data), dots[!ours]))
    } else {
      eval(theta, c(list(.weights = weights), data), caller)
    }
  }
  rows <- intersect(shown_rows(imp), which(subset_rows(imp)))
  data <- rows_data(imp, rows, names(design_data(imp$design)))
  weights <- design_weights(imp$design)[rows]
  estimate <- evaluate(weights, data)
  probe <- new_probe(imp, rows, data, theta, function(data) evaluate(weights, data), estimate)
  imputed <- Filter(function(recipe) length(recipe$fills) > 0, imp$recipes)
  imputed <- imputed[vapply(names(imputed), probe$reads, NA)]
  fills <- imp$fills[touched_fills(list(opaque_term(imp, imputed, "theta")))]
  needs_moves <- length(draws_read(imp, imputed)) > 0 ||
    request$variance != "naive" &&
      !all(vapply(fills, function(fill) kind_of(fill)$deterministic, NA))
  analysis <- if (needs_moves) {
    read <- lapply(rlang::set_names(Filter(probe$reads, probe$columns)), variable_recipe, imp = imp)
    theta_on_replicate_file(imp, read, evaluate, request)
  } else {
    theta_on_units(imp, imputed, evaluate, probe, estimate, request)
  }
  result <- structure(analysis$estimate, var = analysis$variance, statistic = "theta")
  if (as_flag(return.replicates)) {
    result <- list(theta = result, replicates = returned_replicates(analysis))
  }
  class(result) <- "svrepstat"
  annotate(result, analysis$about)
}
