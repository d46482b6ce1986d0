# A statistic's variance. Every estimator and every method comes through here.

# Returns `variance`, any `replicates` of the estimate, and what the result says `about` them.
analyse <- function(imp, statistic, request) {
  if (isTRUE(request$intercepted)) {
    invokeRestart("intercept", imp, statistic)
  }
  gathered <- gather_cautions({
    honest <- request$variance != "naive"
    faults <- if (honest) find_faults(imp, statistic)
    assumed <- vapply(faults, is_left_to_trials, NA)
    suspects <- pluck(faults[assumed], "suspect")
    faults <- screen_faults(imp, statistic, faults[!assumed])
    blocks <- if (honest && request$variance != "plugin") correction_blocks(imp, statistic)
    analysis <- if (request$variance == "plugin") {
      plugin_variance(imp, statistic, request)
    } else {
      estimate_variance(imp, statistic, blocks, request)
    }
    if (length(faults) > 0) {
      notes <- settle_faults(imp, faults, sqrt(diag(analysis$variance)), request$tested)
      analysis$about$notes <- c(analysis$about$notes, notes)
    }
    if (!is.null(analysis$about$simulation_share)) {
      check_stability(imp, blocks, analysis$uncut_shares)
      analysis$about <- with_bias(imp, statistic, drawn_blocks(blocks), analysis, suspects)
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

# For joint draws, the check takes the place of the test of a variable that was left out.
is_left_to_trials <- function(fault) fault$kind == "omitted" && has_draws(fault$fill)

drawn_blocks <- function(blocks) Filter(function(block) has_draws(block$fills[[1]]), blocks)

# What the result says, once the models behind its draws have been checked.
with_bias <- function(imp, statistic, blocks, analysis, suspects) {
  about <- analysis$about
  about$relative_bias <- numeric(length(statistic$estimate))
  if (length(blocks) == 0) {
    return(about)
  }
  inside <- Reduce(`|`, pluck(blocks, "inside"))
  check_sparse_cells(imp, pluck(blocks, "fills"), inside, about$nonresponse_share)
  weights <- design_weights(imp$design)
  plan <- analysis$plan
  bias <- model_bias(imp, statistic, blocks, weights)
  parts <- weights * bias$values
  sampling <- if (plan$method != "census") {
    diag(as.matrix(
      linearized_variance(imp, statistic$terms[[1]]$inside, parts, plan$replicates)$variance
    ))
  }
  # The larger of two variances: clusters can only add to it, and few of them estimate it badly.
  variance <- pmax(colSums(parts^2), (sampling %||% 0) + colSums(plan$sampling_fractions * parts^2))
  check <- list(
    bias = colSums(parts),
    noise = sqrt(variance),
    culprits = bias$culprits
  )
  errors <- sqrt(diag(analysis$variance))
  about$notes <- c(about$notes, judge_bias(check, errors, suspects))
  # Too much weight below a point makes a quantile too low.
  about$relative_bias <- unname(ratio_or_zero(check$bias, errors)) *
    if (isTRUE(statistic$is_quantile)) -1 else 1
  about$relative_bias[bias$unchecked] <- NA
  about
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
      "`influence` needs linearization, no finite population correction, no donor outside the ",
      "domain, and the weights that were imputed with. For covariances between domains, use ",
      "svyby(covmat = TRUE)."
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
  passed <- NULL
  if (plan$method == "linearization") {
    passed <- uncalibrated_part(imp, statistic, corrections$entries)
    corrections$entries <- if (is.null(passed)) corrections$entries
    free_memory(length(statistic$values))
    # Each of these can be as large as the file, so none is held longer than it must be.
    influence <- add_entries(statistic$values, corrections$entries)
    corrections[c("entries", "slopes")] <- NULL
    free_memory(length(influence))
    influence <- context$weights * tcrossprod(influence, jacobian)
    free_memory(length(influence))
  }
  result <- switch(
    plan$method,
    census = list(variance = 0),
    linearization = linearized_variance(
      imp,
      statistic$terms[[1]]$inside,
      influence,
      plan$replicates,
      passed
    ),
    replicates = replicated_variance(
      imp,
      statistic,
      corrections,
      drawn_blocks(blocks),
      plan$replicates
    )
  )
  removed <- corrections$nonresponse$removed
  removed <- if (isTRUE(all(removed == 0))) 0 else jacobian %*% tcrossprod(removed, jacobian)
  variance <- matrix(result$variance, nrow(jacobian), nrow(jacobian)) + removed
  if (has_nothing_to_average(result$variance)) {
    statistic$unknown[] <- TRUE
  }
  if (
    !all(is.finite(variance[!statistic$unknown, !statistic$unknown]), is.finite(statistic$estimate))
  ) {
    fail_overflow()
  }
  # Cancellation can leave a variance of zero just below it.
  diag(variance) <- pmax(diag(variance), 0)
  variance_of <- function(totals) pmax(rowSums((jacobian %*% totals) * jacobian), 0)
  nonresponse <- variance_of(corrections$nonresponse$whole)
  if (request$variance == "berger" && !has_fpc(imp$design)) {
    lacking <- nonresponse - variance_of(corrections$nonresponse$removed)
    warn_berger_sampling_fractions(imp, lacking, diag(variance))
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
  about$nonresponse_share <- variance_share(nonresponse, diag(variance))
  if (!about$naive && any(vapply(imp$steps, has_joint_draws, NA))) {
    about$simulation_share <- variance_share(variance_of(corrections$simulation), diag(variance))
  }
  about$beyond_replicates <- any(removed != 0)
  list(
    variance = variance,
    replicates = result$replicates,
    plan = plan,
    about = about,
    uncut_shares = list(
      nonresponse_share = nonresponse / diag(variance),
      simulation_share = about$simulation_share
    ),
    influence = if (all(request$influence, plan$method == "linearization", is.null(passed))) {
      influence
    }
  )
}

# Under this option, survey has no variance for a domain whose every stratum is lonely.
has_nothing_to_average <- function(variance) {
  identical(getOption("survey.lonely.psu"), "average") && all(is.nan(variance))
}

passed_values <- function(statistic, entries) {
  tcrossprod(add_entries(array(0, dim(statistic$values)), entries), statistic$jacobian)
}

# After a change of weights, what the imputation passed between rows, weighted; else NULL.
uncalibrated_part <- function(imp, statistic, entries) {
  if (is_reweighted(imp) && length(entries) > 0) {
    design_weights(imp$design) * passed_values(statistic, entries)
  }
}

# How each replicate changes the totals of weighted values that no later calibration acts on.
passed_changes <- function(imp, replicates, passed) {
  values <- ratio_or_zero(passed, design_weights(original_design(imp)))
  replicate_totals(original_replicates(replicates), values) -
    rep(colSums(passed), each = replicates$count)
}

# `influence` is weighted. After a change of weights it holds only the rows' own values, and what
# the imputation `passed` between them comes apart.
linearized_variance <- function(imp, inside, influence, replicates, passed = NULL) {
  design <- imp$design
  if (!is.null(replicates)) {
    totals <- replicate_totals(replicates, ratio_or_zero(influence, design_weights(design))) +
      if (is.null(passed)) 0 else passed_changes(imp, replicates, passed)
    return(list(variance = combine_replicates(replicates, totals, colSums(influence))))
  }
  if (!is.null(passed)) {
    influence <- calibration_residuals(influence, design, imp$original) + passed
    design <- imp$original
  }
  keep <- inside & subset_rows(imp)
  if (!all(keep)) {
    keep <- keep | .rowSums(influence != 0, nrow(influence), ncol(influence)) > 0
  }
  list(variance = design_variance(design, influence, keep))
}

replicated_variance <- function(imp, statistic, corrections, drawn, replicates) {
  width <- ncol(statistic$values)
  estimates <- statistic$replicate(
    replicates,
    refit_shifts(imp, corrections$slopes, replicates, width) +
      draw_shifts(imp, drawn, replicates, width),
    moving = drawn
  )
  fixed <- Filter(function(one) !one$refitted, corrections$entries)
  if (length(fixed) > 0) {
    # Their full-sample total is not zero, so only its change counts.
    estimates <- estimates +
      passed_changes(imp, replicates, design_weights(imp$design) * passed_values(statistic, fixed))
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
