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
  ours <- rlang::names2(dots) %in% variance_arguments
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
  rows <- which(subset_rows(imp))
  evaluate <- function(weights, data) {
    if (scale.weights) {
      weights <- weights / sum(weights)
    }
    if (is.function(theta)) {
      do.call(theta, c(list(weights, data), dots[!ours]))
    } else {
      eval(theta, c(list(.weights = weights), data), caller)
    }
  }
  weights <- design_weights(imp$design)[rows]
  data_with <- replaced_data(imp, rows)
  estimate <- evaluate(weights, data_with(list()))
  changes_with <- function(parts, columns) {
    tryCatch(
      suppressWarnings(evaluate(weights, data_with(parts, columns))) - estimate,
      error = function(error) NA
    )
  }
  parts <- if (request$variance != "naive") parts_read(imp, changes_with)
  values <- lapply(parts, refitted_values, imp = imp, replicates = plan$replicates)
  estimates <- lapply(seq_len(plan$replicates$count), function(replicate) {
    evaluate(
      replicate_weights(plan$replicates, replicate, rows),
      data_with(parts, if (length(parts) > 0) refitted_columns(parts, values, replicate))
    )
  })
  found <- list(
    plan = plan,
    replicates = matrix(unlist(estimates), ncol = length(estimate), byrow = TRUE)
  )
  covariance <- combine_replicates(plan$replicates, found$replicates, as.vector(estimate))
  check_theta(imp, parts, changes_with, sqrt(diag(covariance)), plan$fractions)
  result <- structure(estimate, var = covariance, statistic = "theta")
  if (return.replicates) {
    result <- list(theta = result, replicates = returned_replicates(found))
  }
  class(result) <- "svrepstat"
  annotate(
    result,
    describe_variance(
      imp,
      request,
      plan$label,
      lapply(parts, function(part) list(parts = list(part)))
    )
  )
}

# A function that gives the data on `rows`, with `columns` for the items of `parts`.
replaced_data <- function(imp, rows) {
  completed <- stack_fractions(imp, list(), rows, names(design_data(imp$design)))$data
  function(parts, columns) {
    data <- completed
    override <- list(
      parts = unlist(pluck(parts, "id")),
      values = lapply(parts, function(part) columns[[part$item]][rows])
    )
    for (name in names(imp$recipes)) {
      if (any(override$parts %in% imp$recipes[[name]]$parts)) {
        data[[name]] <- evaluate_recipe(imp$recipes[[name]], rows, override)
      }
    }
    data
  }
}

# `theta` is opaque, so a part counts as read if blanking its cells changes the result.
parts_read <- function(imp, changes_with) {
  in_domain <- recipe_parts(moving_conditions(imp))
  parts <- Filter(
    function(part) {
      blanked <- stats::setNames(list(replace(part$column, part$rows, NA)), part$item)
      part$id %in%
        in_domain ||
        length(part$rows) > 0 && !isTRUE(all(changes_with(list(part), blanked) == 0))
    },
    imp$parts
  )
  for (part in parts) {
    if (part$kind != "value" || part$id %in% in_domain) {
      refuse(
        method_text(imp, part),
        ", and replicate weights alone cannot carry drawn or fractional values, or a domain ",
        "that imputed values define. Use svymean(), svytotal() or svyglm(), with svycontrast()."
      )
    }
    check_donor_count(imp, list(inside = subset_rows(imp)), part)
  }
  parts
}

# Spreading the predictions both ways shows the bias of a statistic that is not linear in them.
check_theta <- function(imp, parts, changes_with, errors, fractions) {
  for (part in parts) {
    noise <- sqrt(part$variance) * with_seed(1, stats::rnorm(length(part$rows)))
    change <- function(by) {
      changes_with(
        list(part),
        stats::setNames(
          list(replace(part$column, part$rows, part$column[part$rows] + by)),
          part$item
        )
      )
    }
    if (
      !isTRUE(all(
        abs(change(noise) + change(-noise)) / 2 <= 0.5 * errors + 1e-9 * abs(change(noise))
      ))
    ) {
      refuse_nonlinear(imp, list(parts = list(part), label = "theta"), tolerated = FALSE)
    }
  }
  if (length(parts) > 0 && any(fractions > 0.01)) {
    caution(
      "fpc",
      "withReplicates() cannot put back the nonresponse variance that the finite population ",
      "correction ",
      "removes, so the variance is understated. Use svymean(), svytotal() or svyglm(), ",
      "with svycontrast()."
    )
  }
}
