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
  fills <- if (request$variance != "naive") fills_in_theta(imp, probe)
  values <- lapply(fills, refitted_values, imp = imp, replicates = plan$replicates)
  estimates <- lapply(seq_len(plan$replicates$count), function(replicate) {
    evaluate(
      replicate_weights(plan$replicates, replicate, rows),
      probe$data_with(fills, if (length(fills) > 0) refitted_columns(fills, values, replicate))
    )
  })
  analysis <- list(
    plan = plan,
    replicates = matrix(unlist(estimates), ncol = length(estimate), byrow = TRUE)
  )
  covariance <- combine_replicates(plan$replicates, analysis$replicates, as.vector(estimate))
  about <- describe_variance(imp, request, plan, fills)
  about$notes <- c(about$notes, review_theta(imp, fills, probe, sqrt(diag(covariance)), request))
  about$notes <- c(about$notes, if (length(fills) > 0) fraction_note(max(plan$sampling_fractions)))
  result <- structure(estimate, var = covariance, statistic = "theta")
  if (as_flag(return.replicates)) {
    result <- list(theta = result, replicates = returned_replicates(analysis))
  }
  class(result) <- "svrepstat"
  annotate(result, about)
}
