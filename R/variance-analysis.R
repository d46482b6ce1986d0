# A statistic's variance. Every estimator and every method comes through here.

# Returns `variance`, any `replicates` of the estimate, and what the result says `about` them.
analyse <- function(imp, statistic, request) {
  gathered <- gather_cautions({
    honest <- request$variance != "naive"
    faults <- if (honest) screen_faults(imp, statistic, find_faults(imp, statistic))
    analysis <- if (request$variance == "plugin") {
      plugin_variance(imp, statistic, request)
    } else {
      estimate_variance(imp, statistic, if (honest) correction_blocks(imp, statistic), request)
    }
    if (length(faults) > 0) {
      notes <- settle_faults(imp, faults, sqrt(diag(analysis$variance)), request$tested)
      analysis$about$notes <- c(analysis$about$notes, notes)
    }
    analysis
  })
  analysis <- gathered$value
  analysis$about$notes <- c(analysis$about$notes, gathered$notes)
  if (request$influence) {
    analysis$influence <- returned_influence(imp, analysis)
  }
  announce_analysis(analysis$about, statistic)
  analysis
}

# The weighted influence values of the domain's rows, where they hold the whole variance.
returned_influence <- function(imp, analysis) {
  rows <- shown_rows(imp)
  influence <- analysis$influence
  if (
    is.null(influence) ||
      analysis$about$beyond_replicates ||
      sum(influence[rows, ] != 0) < sum(influence != 0)
  ) {
    fail(
      "argument",
      "`influence` needs linearization, no finite population correction, and no donor outside the ",
      "domain. For covariances between domains, use svyby(covmat = TRUE)."
    )
  }
  structure(influence[rows, , drop = FALSE], dimnames = list(NULL, colnames(analysis$variance)))
}

estimate_variance <- function(imp, statistic, blocks, request) {
  plan <- variance_plan(imp, request, blocks)
  context <- list(
    imp = imp,
    weights = design_weights(imp$design),
    sampling_fractions = plan$sampling_fractions
  )
  corrections <- gather_corrections(imp, statistic, blocks, context)
  jacobian <- statistic$jacobian
  if (plan$method == "linearization") {
    free_memory(length(statistic$values))
    # Weighted at once, which spares a copy of a matrix that can be as large as the file.
    influence <- context$weights *
      tcrossprod(add_entries(statistic$values, corrections$entries), jacobian)
    corrections$entries <- NULL
    free_memory(length(influence))
  }
  result <- switch(
    plan$method,
    census = list(variance = 0),
    linearization = linearized_variance(
      imp,
      statistic,
      influence,
      plan$replicates,
      context$weights
    ),
    replicates = replicated_variance(imp, statistic, corrections, plan$replicates, context$weights)
  )
  removed <- corrections$nonresponse$removed
  removed <- if (isTRUE(all(removed == 0))) 0 else jacobian %*% tcrossprod(removed, jacobian)
  variance <- matrix(result$variance, nrow(jacobian), nrow(jacobian)) + removed
  if (
    !all(is.finite(variance[!statistic$unknown, !statistic$unknown]), is.finite(statistic$estimate))
  ) {
    fail_overflow()
  }
  # Cancellation can leave a variance of zero just below it.
  diag(variance) <- pmax(diag(variance), 0)
  nonresponse <- pmax(rowSums((jacobian %*% corrections$nonresponse$whole) * jacobian), 0)
  if (request$variance == "berger" && all(plan$sampling_fractions == 0)) {
    warn_berger_sampling_fractions(imp, nonresponse, diag(variance))
  }
  variance[statistic$unknown, ] <- NA
  variance[, statistic$unknown] <- NA
  dimnames(variance) <- rep(list(names(statistic$estimate)), 2)
  fills <- unlist(pluck(blocks, "fills"), recursive = FALSE)
  about <- describe_variance(
    imp,
    request,
    plan,
    fills,
    unlist(pluck(statistic$terms, "recipes"), recursive = FALSE)
  )
  about$nonresponse_share <- unname(ifelse(
    nonresponse == 0,
    0,
    pmin(nonresponse / diag(variance), 1)
  ))
  about$beyond_replicates <- any(removed != 0)
  list(
    variance = variance,
    replicates = result$replicates,
    plan = plan,
    about = about,
    influence = if (request$influence && plan$method == "linearization") influence
  )
}

linearized_variance <- function(imp, statistic, influence, replicates, weights) {
  if (!is.null(replicates)) {
    totals <- replicate_totals(replicates, ratio_or_zero(influence, weights))
    return(list(variance = combine_replicates(replicates, totals, colSums(influence))))
  }
  keep <- statistic$terms[[1]]$inside & subset_rows(imp)
  if (!all(keep)) {
    keep <- keep | .rowSums(influence != 0, nrow(influence), ncol(influence)) > 0
  }
  list(variance = design_variance(imp$design, influence, keep))
}

replicated_variance <- function(imp, statistic, corrections, replicates, weights) {
  width <- ncol(statistic$values)
  estimates <- statistic$replicate(
    replicates,
    refit_shifts(imp, corrections$slopes, replicates, width)
  )
  fixed <- Filter(function(one) !one$refitted, corrections$entries)
  if (length(fixed) > 0) {
    handed <- tcrossprod(add_entries(matrix(0, length(weights), width), fixed), statistic$jacobian)
    # Less its full-sample total, which is not zero, so that the replicates centre on the estimate.
    estimates <- estimates +
      replicate_totals(replicates, handed) -
      rep(weighted_totals(handed, weights), each = replicates$count)
  }
  estimates[, statistic$unknown] <- 0
  list(
    variance = combine_replicates(replicates, estimates, statistic$estimate),
    replicates = estimates
  )
}

combine_replicates <- function(replicates, estimates, centre) {
  kept <- is.finite(rowSums(estimates))
  if (!any(kept)) {
    fail(
      "replicates",
      "The statistic exists in no replicate. Widen the domain, or use variance = \"linearization\"."
    )
  }
  if (!all(kept)) {
    caution(
      "replicate_dropped",
      "The statistic does not exist in ",
      sum(!kept),
      " of ",
      length(kept),
      " replicates, as when a ",
      "domain is empty there. They are dropped, as in survey, which understates the variance. ",
      "Fay's BRR avoids this."
    )
    estimates <- estimates[kept, , drop = FALSE]
  }
  if (replicates$type == "berger") {
    return(berger_variance(replicates, estimates - rep(centre, each = nrow(estimates)), kept))
  }
  survey::svrVar(
    thetas = estimates,
    scale = replicates$scale,
    rscales = replicates$rscales[kept],
    na.action = "na.pass",
    mse = replicates$mse,
    coef = centre
  )
}
