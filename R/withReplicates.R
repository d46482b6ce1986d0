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
  changes_with <- function(fills, columns) {
    tryCatch(
      suppressWarnings(evaluate(weights, data_with(fills, columns))) - estimate,
      error = function(error) NA
    )
  }
  fills <- if (request$variance != "naive") fills_read(imp, changes_with)
  values <- lapply(fills, refitted_values, imp = imp, replicates = plan$replicates)
  estimates <- lapply(seq_len(plan$replicates$count), function(replicate) {
    evaluate(
      replicate_weights(plan$replicates, replicate, rows),
      data_with(fills, if (length(fills) > 0) refitted_columns(fills, values, replicate))
    )
  })
  analysis <- list(
    plan = plan,
    replicates = matrix(unlist(estimates), ncol = length(estimate), byrow = TRUE)
  )
  covariance <- combine_replicates(plan$replicates, analysis$replicates, as.vector(estimate))
  check_theta(imp, fills, changes_with, sqrt(diag(covariance)), plan$sampling_fractions)
  result <- structure(estimate, var = covariance, statistic = "theta")
  if (return.replicates) {
    result <- list(theta = result, replicates = returned_replicates(analysis))
  }
  class(result) <- "svrepstat"
  annotate(
    result,
    describe_variance(imp, request, plan$label, fills)
  )
}

# A function that gives the data on `rows`, with `columns` for the items of `fills`.
replaced_data <- function(imp, rows) {
  completed <- rows_data(imp, rows, names(design_data(imp$design)))
  function(fills, columns) {
    data <- completed
    override <- list(
      fills = unlist(pluck(fills, "id")),
      values = lapply(fills, function(fill) columns[[fill$item]][rows])
    )
    for (name in names(imp$recipes)) {
      if (any(override$fills %in% imp$recipes[[name]]$fills)) {
        data[[name]] <- evaluate_recipe(imp$recipes[[name]], rows, override)
      }
    }
    data
  }
}

# `theta` is opaque, so a fill counts as read if blanking its cells changes the result.
fills_read <- function(imp, changes_with) {
  in_domain <- recipe_fills(moving_restrictions(imp))
  fills <- Filter(
    function(fill) {
      blanked <- stats::setNames(list(replace(fill$column, fill$rows, NA)), fill$item)
      fill$id %in%
        in_domain ||
        length(fill$rows) > 0 && !isTRUE(all(changes_with(list(fill), blanked) == 0))
    },
    imp$fills
  )
  for (fill in fills) {
    if (!is_prediction(fill) || fill$id %in% in_domain) {
      refuse(
        method_text(imp, fill),
        ", and replicate weights alone cannot carry drawn or fractional values, or a domain ",
        "that imputed values define. Use svymean(), svytotal() or svyglm(), with svycontrast()."
      )
    }
    check_donor_count(imp, list(inside = subset_rows(imp)), fill)
  }
  fills
}

# Spreading the predictions both ways shows the bias of a statistic that is not linear in them.
check_theta <- function(imp, fills, changes_with, errors, fractions) {
  for (fill in fills) {
    noise <- sqrt(fill$variance) * with_seed(1, stats::rnorm(length(fill$rows)))
    change <- function(by) {
      changes_with(
        list(fill),
        stats::setNames(
          list(replace(fill$column, fill$rows, fill$column[fill$rows] + by)),
          fill$item
        )
      )
    }
    if (
      !isTRUE(all(
        abs(change(noise) + change(-noise)) / 2 <= 0.5 * errors + 1e-9 * abs(change(noise))
      ))
    ) {
      refuse_nonlinear(imp, list(fills = list(fill), label = "theta"), tolerated = FALSE)
    }
  }
  if (length(fills) > 0 && any(fractions > 0.01)) {
    caution(
      "fpc",
      "withReplicates() cannot put back the nonresponse variance that the finite population ",
      "correction ",
      "removes, so the variance is understated. Use svymean(), svytotal() or svyglm(), ",
      "with svycontrast()."
    )
  }
}
