# The one way from a statistic to its variance. An estimator describes the statistic. Then its
# violations are found, it is corrected for the imputation, the design's variance is taken, and the
# result is judged and labelled.

# A route says how each stage is done for one sort of statistic. It can replace a stage, and cannot
# leave one out. Each stage is a function of the `analysis` so far, which starts with the `imp`, the
# `statistic`, the `request`, and whether that `is_honest`, that is, not naive.
#
# find_violations   returns the `violations`; see new_violation(). It stops for any whose effect
#                   cannot be bounded
# correct           returns the `plan` of the variance, and the `fills` whose imputation it includes
# take_variance     returns the standard `errors`, and as `measures` any fields of new_about()
# weigh_violations  also takes some of the violations. It refuses, warns, or returns notes
#
# `correct` and `take_variance` may return more, for the later stages and the estimator. The last
# two stages run only if the statistic reads joint draws:
#
# measure_shares  returns the shares of the variance, as check_stability() takes them
# check_models    returns the bias that wrong models would give, as judge_bias() takes it
#
# If the shares are `costly`, they are measured only where they could matter.
new_route <- function(
  find_violations,
  correct,
  take_variance,
  weigh_violations,
  measure_shares,
  check_models,
  costly = FALSE
) {
  route <- as.list(environment())
  stopifnot(vapply(route[names(route) != "costly"], is.function, NA))
  route
}

# For the last two stages of a route that refuses joint draws.
without_draws <- function(analysis) fail_internal("a route that takes no joint draws met some")

# Returns the analysis, with what the result says `about` its variance, and the text of its
# `warnings`.
follow_route <- function(route, imp, statistic, request) {
  gathered <- gather_cautions({
    analysis <- start_analysis(imp, statistic, request)
    analysis$violations <- if (analysis$is_honest) route$find_violations(analysis)
    analysis <- with_variance(analysis, route)
    analysis$about <- judged_about(analysis, route)
    analysis
  })
  analysis <- gathered$value
  analysis$about$notes <- c(analysis$about$notes, gathered$notes)
  c(analysis, list(warnings = gathered$notes))
}

start_analysis <- function(imp, statistic, request) {
  list(imp = imp, statistic = statistic, request = request, is_honest = request$variance != "naive")
}

# The stages that correct the statistic and take its variance. They are enough by themselves for a
# statistic that combines others which have been judged already.
with_variance <- function(analysis, route) {
  analysis <- c(analysis, route$correct(analysis))
  check_settings_used(analysis$request, analysis$plan$built)
  analysis <- c(analysis, route$take_variance(analysis))
  recipes <- flat_map(analysis$statistic$terms, `[[`, "recipes")
  about <- describe_variance(analysis$imp, analysis$request, analysis$plan, analysis$fills, recipes)
  c(analysis, list(about = replace(about, names(analysis$measures), analysis$measures)))
}

# Runs every check on the variance. Returns `about`, with their notes and the bias that they found.
judged_about <- function(analysis, route) {
  imp <- analysis$imp
  about <- analysis$about
  # For joint draws, the check of the models takes the place of the test of an omitted variable.
  is_assumed <- vapply(analysis$violations, is_left_to_trials, NA)
  about$notes <- c(about$notes, route$weigh_violations(analysis, analysis$violations[!is_assumed]))
  sets <- draw_sets(imp, unique(unlist(pluck(analysis$fills, "id"))))
  if (length(sets) == 0) {
    return(about)
  }
  statistic <- analysis$statistic
  delayedAssign("shares", route$measure_shares(analysis))
  if (!route$costly || may_be_unstable(imp, analysis$fills)) {
    check_stability(imp, analysis$fills, shares, statistic$subject %||% "this variance")
  }
  inside <- statistic$terms[[1]]$inside
  check_sparse_cells(imp, sets, inside, pmin(shares$nonresponse_share, 1), statistic$groups)
  check <- route$check_models(analysis)
  suspects <- pluck(analysis$violations[is_assumed], "suspect")
  about$notes <- c(about$notes, judge_bias(imp, check, analysis$errors, suspects))
  # Too much weight below a point makes a quantile too low.
  sign <- if (isTRUE(statistic$is_quantile)) -1 else 1
  about$relative_bias <- sign * unname(ratio_or_zero(check$bias, analysis$errors))
  about$relative_bias[check$unchecked] <- NA
  about
}

is_left_to_trials <- function(violation) violation$kind == "omitted" && has_draws(violation$fill)

# For a route that cannot say how far a violation could move its estimates. It has dealt with all
# but the omitted variables already, and tests every one of those.
test_all_omitted <- function(analysis, violations) {
  omitted <- Filter(function(violation) violation$kind == "omitted", violations)
  test_omitted(analysis$imp, pluck(omitted, "suspect"), analysis$request$tested)
}

# A covariance matrix of which only the diagonal is known.
without_covariances <- function(variances) {
  `diag<-`(matrix(NA_real_, length(variances), length(variances)), variances)
}

standard_errors <- function(variance, names) {
  stats::setNames(sqrt(pmax(diag(variance), 0)), names)
}
