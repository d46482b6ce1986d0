# The route of a statistic that is a function of the totals of terms. Most estimators take it.

# Returns `variance`, any `replicates` of the estimate, and what the result says `about` them.
analyse <- function(imp, statistic, request) {
  analysis <- follow_route(term_route(request), imp, statistic, request)
  if (request$influence) {
    analysis$influence <- returned_influence(imp, analysis)
  }
  announce_analysis(analysis$about, statistic)
  analysis
}

term_route <- function(request) {
  is_plugin <- request$variance == "plugin"
  new_route(
    find_violations = function(analysis) {
      violations <- find_violations(analysis$imp, analysis$statistic)
      is_assumed <- vapply(violations, is_left_to_trials, NA)
      c(
        violations[is_assumed],
        screen_violations(analysis$imp, analysis$statistic, violations[!is_assumed])
      )
    },
    correct = if (is_plugin) plugin_plan else term_corrections,
    take_variance = if (is_plugin) plugin_variance else term_variance,
    weigh_violations = function(analysis, violations) {
      if (length(violations) > 0) {
        settle_violations(analysis$imp, violations, analysis$errors, analysis$request$tested)
      }
    },
    measure_shares = function(analysis) analysis$shares,
    check_models = term_bias
  )
}

# The statistic's `term_sets`, and the plan of the variance that they allow. `check` may stop before
# that plan builds any replicates.
term_corrections <- function(analysis, check = function(imp, statistic, term_sets) NULL) {
  term_sets <- if (analysis$is_honest) term_sets_of(analysis$imp, analysis$statistic)
  check(analysis$imp, analysis$statistic, term_sets)
  list(
    term_sets = term_sets,
    fills = flat_map(term_sets, `[[`, "fills"),
    plan = variance_plan(analysis$imp, analysis$request, term_sets)
  )
}

term_variance <- function(analysis) {
  imp <- analysis$imp
  statistic <- analysis$statistic
  jacobian <- statistic$jacobian
  found <- corrected_variance(analysis)
  variance_of <- function(totals) pmax(rowSums((jacobian %*% totals) * jacobian), 0)
  # An fpc shrinks the nonresponse variance too, which it should not. That part is added back.
  removed <- found$nonresponse$removed
  removed <- if (isTRUE(all(removed == 0))) 0 else jacobian %*% tcrossprod(removed, jacobian)
  variance <- matrix(found$variance, nrow(jacobian), nrow(jacobian)) + removed
  unknown <- statistic$unknown | has_nothing_to_average(found$variance, length(analysis$fills) > 0)
  if (!all(is.finite(variance[!unknown, !unknown]), is.finite(statistic$estimate))) {
    fail_overflow()
  }
  # Cancellation can leave a variance of zero just below it.
  diag(variance) <- pmax(diag(variance), 0)
  nonresponse <- variance_of(found$nonresponse$whole)
  if (analysis$request$variance == "berger" && !has_fpc(imp$design)) {
    lacking <- nonresponse - variance_of(found$nonresponse$removed)
    warn_berger_sampling_fractions(imp, lacking, diag(variance))
  }
  variance[unknown, ] <- NA
  variance[, unknown] <- NA
  dimnames(variance) <- rep(list(names(statistic$estimate)), 2)
  c(
    list(variance = variance, errors = standard_errors(variance, names(statistic$estimate))),
    list(replicates = found$replicates, influence = found$influence),
    variance_parts(analysis, diag(variance), nonresponse, variance_of(found$simulation), removed)
  )
}

# The `shares` of some `variances` that the guards take, and the `measures` that a result shows.
# `removed` is what the design's own variance lacked.
variance_parts <- function(analysis, variances, nonresponse, simulation, removed = 0) {
  measures <- list(
    nonresponse_share = variance_share(nonresponse, variances),
    beyond_replicates = any(removed != 0)
  )
  simulation_share <- variance_share(simulation, variances)
  if (analysis$is_honest && any(vapply(analysis$imp$steps, has_joint_draws, NA))) {
    measures$simulation_share <- simulation_share
    measures$relative_bias <- numeric(length(variances))
  }
  shares <- list(nonresponse_share = nonresponse / variances, simulation_share = simulation_share)
  list(measures = measures, shares = shares)
}

# The design's `variance` of the corrected statistic, with its `replicates` or any `influence`
# values that were asked for. Also the totals' variance from `nonresponse` and from `simulation`.
corrected_variance <- function(analysis) {
  imp <- analysis$imp
  statistic <- analysis$statistic
  plan <- analysis$plan
  context <- new_context(imp, plan$sampling_fractions)
  corrections <- gather_corrections(imp, statistic, analysis$term_sets, context)
  parts <- corrections[c("nonresponse", "simulation")]
  if (plan$method == "census") {
    return(c(parts, list(variance = 0)))
  }
  if (plan$method == "replicates") {
    drawn <- with_joint_draws(analysis$term_sets)
    return(c(parts, replicated_variance(imp, statistic, corrections, drawn, plan$replicates)))
  }
  passed <- uncalibrated_part(imp, statistic, corrections$adjustments)
  adjustments <- if (is.null(passed)) corrections$adjustments
  # Each of these can be as large as the file, so none is held longer than it must be.
  rm(corrections)
  free_memory(length(statistic$values))
  influence <- add_adjustments(statistic$values, adjustments)
  rm(adjustments)
  free_memory(length(influence))
  influence <- context$weights * tcrossprod(influence, statistic$jacobian)
  free_memory(length(influence))
  c(
    parts,
    linearized_variance(imp, statistic$terms[[1]]$inside, influence, plan$replicates, passed),
    list(influence = if (analysis$request$influence && is.null(passed)) influence)
  )
}

with_joint_draws <- function(term_sets) {
  Filter(function(term_set) has_draws(term_set$fills[[1]]), term_sets)
}

# The bias that wrong models behind joint draws would give, as judge_bias() takes it.
term_bias <- function(analysis) {
  imp <- analysis$imp
  statistic <- analysis$statistic
  plan <- analysis$plan
  weights <- design_weights(imp$design)
  found <- model_bias(imp, statistic, with_joint_draws(analysis$term_sets), weights)
  parts <- weights * found$values
  sampling <- if (plan$method != "census") {
    linearized <- linearized_variance(imp, statistic$terms[[1]]$inside, parts, plan$replicates)
    diag(as.matrix(linearized$variance))
  }
  # The larger of two variances: clusters can only add to it, and few of them estimate it badly.
  variance <- pmax(colSums(parts^2), (sampling %||% 0) + colSums(plan$sampling_fractions * parts^2))
  c(list(bias = colSums(parts), noise = sqrt(variance)), found[c("culprits", "unchecked")])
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

# What the adjustments add to each row's influence on each estimate.
passed_values <- function(statistic, adjustments) {
  tcrossprod(add_adjustments(array(0, dim(statistic$values)), adjustments), statistic$jacobian)
}

# After a change of weights, the weighted adjustments, which the calibration must not act on.
# Otherwise NULL.
uncalibrated_part <- function(imp, statistic, adjustments) {
  if (is_reweighted(imp) && length(adjustments) > 0) {
    design_weights(imp$design) * passed_values(statistic, adjustments)
  }
}

replicated_variance <- function(imp, statistic, corrections, drawn, replicates) {
  width <- ncol(statistic$values)
  shifts <- refit_shifts(imp, corrections$slopes, replicates, width) +
    draw_shifts(imp, drawn, replicates, width)
  estimates <- statistic$replicate(replicates, shifts, moving = drawn)
  fixed <- Filter(function(one) !one$refitted, corrections$adjustments)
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
