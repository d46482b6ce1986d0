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
  imp <- checked(design)
  dots <- list(...)
  # An expression takes no arguments, so all must then be ours.
  ours <- rlang::names2(dots) %in% variance_arguments | !is.function(theta)
  request <- variance_request(imp, variance, dots[ours])
  plan <- variance_plan(imp, request)
  if (plan$method != "replicates") {
    fail(
      "design",
      "withReplicates() needs replicates. Impute on a replicate design, ",
      "or use variance = \"BRR\", \"jackknife\" or \"bootstrap\"."
    )
  }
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
  analysis <- if (length(draws_read(imp, imputed)) > 0) {
    read <- lapply(Filter(probe$reads, probe$columns), variable_recipe, imp = imp)
    gathered <- gather_cautions(theta_on_draws(imp, read, evaluate, plan, request))
    gathered$value$about$notes <- c(gathered$value$about$notes, gathered$notes)
    gathered$value
  } else {
    theta_on_units(imp, imputed, evaluate, probe, estimate, plan, request)
  }
  about <- analysis$about
  about$notes <- c(about$notes, if (about$imputed) fraction_note(max(plan$sampling_fractions)))
  analysis$plan <- plan
  result <- structure(analysis$estimate, var = analysis$variance, statistic = "theta")
  if (as_flag(return.replicates)) {
    result <- list(theta = result, replicates = returned_replicates(analysis))
  }
  class(result) <- "svrepstat"
  annotate(result, about)
}
