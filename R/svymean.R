#' Estimates whose standard errors include the imputation
#'
#' survey's own generics, on an imputed design. Each point estimate is what survey gives on the
#' completed file, or, where a unit has several imputed values, on all of them with their fractions
#' of its weight. [svyimpute_variance] says how the variances work, and which statistics are
#' refused. survey's other analyses are in [svyimputed_models], [svyimputed_tests] and
#' [svyimputed_plots], and [svyapply()] takes any other.
#'
#' @section Differences from survey:
#' * Variables are given by formula, never as vectors, so that imputed values can be recognised.
#' * Rows with zero weight are ignored, even where they hold `NA`.
#' * An argument that cannot be followed is an error. `influence = TRUE` needs linearization with no
#'   finite population correction and no donor outside the domain. `multicore` changes nothing,
#'   since the package has its own threads. `rho` is refused, as is a setting such as `fay.rho` that
#'   the variance does not use.
#' * `svyby()` works with any `FUN` that returns the result of one of these estimators, and with
#'   `unwtd.count()`. A group with no values gets `NA`. Under linearization, means, totals and
#'   ratios are computed for all groups at once. They are computed group by group, which is far
#'   slower, with replicates, `covmat` or `deff`; for groups that are imputed; after imputing with
#'   `household`; and where one estimate depends on several imputed items or several imputation
#'   calls.
#' * `svyquantile()` gives Woodruff intervals only, unless nothing imputed is involved. Missing
#'   values without `na.rm` are an error.
#' * `svychisq()`, and `summary()` of a table, give the Wald test by default, unless nothing imputed
#'   is involved. `statistic = "F"` gives Rao and Scott's.
#' * `svyglm()` takes no `weights`, `offset` or Bell-McCaffrey errors for imputed variables; write
#'   `offset()` in the formula. [svyimputed_fits] covers the methods of its result.
#' * `withReplicates()` builds replicates if the design has none. Numbers that were imputed by
#'   predictions are imputed again in each replicate. For other imputed values it works as
#'   [svyapply()] does: `theta` gets several rows for a unit, so it must weight everything that it
#'   computes.
#' * Counts of rows are of units, never of draws. Where imputed values define a domain, `nrow()` and
#'   `unwtd.count()` use the first draw, and `nobs()` counts the units that are in the domain in any
#'   draw.
#' * [survey::svyciprop()] works through these generics. [svyimputed_unsupported] lists what stops.
#'
#' @param x,formula,numerator,denominator Formulas, as in survey.
#' @param design An object from one of the imputation functions.
#' @param variance One of:
#'   * `"auto"`: the design's own replicates if it has them, and otherwise linearization. Matrix
#'     completion in a domain or a regression needs replicates, and gets Fay's BRR with two PSUs in
#'     each stratum, the jackknife up to 200 PSUs, and otherwise the bootstrap.
#'   * `"linearization"`: influence values, passed through the design's variance.
#'   * `"BRR"`, `"jackknife"` or `"bootstrap"`: replicates that survey builds from the design. A
#'     calibrated design must be given its replicates before it is calibrated. The bootstrap is
#'     Rao and Wu's, rescaled within each stratum. It is seeded by the imputation, so that one
#'     object always gives one answer.
#'   * `"berger"`: the generalized jackknife, for one-stage samples with unequal probabilities.
#'   * `"plugin"`: the closed formulas of matrix completion, which give no covariances. They use
#'     only the weights, and are for a sample with no clusters or strata, of the kind that
#'     `sampling` names.
#'   * `"naive"`: imputed values treated as observed, for comparison.
#' @param ... For built replicates, `fay.rho` (0.5), `replicates` (200) and `mse` (`TRUE`). For
#'   `"plugin"`, `sampling`: `"poisson"` (the default), `"srs"` or `"pps"`. Other arguments are
#'   survey's.
#' @param na.rm,deff,return.replicates,by,FUN,covmat,separate,quantiles,alpha As in survey.
#' @param interval.type,ci,se,qrule,df,subset,family,start,statistic,Ntotal,round As in survey.
#' @param theta,scale.weights As in survey.
#' @return survey's result, with a note of the variance used; see [svyimputed_results].
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed ~ api00 + meals + stype, design, seed = 1)
#' svymean(~avg.ed, imp)
#' svymean(~avg.ed, imp, variance = "jackknife")
#' means <- svyby(~avg.ed, ~stype, imp, svymean, covmat = TRUE)
#' svycontrast(means, c(H = 1, E = -1))
#' svyquantile(~avg.ed, imp, 0.5)
#' svyglm(avg.ed ~ meals, imp)
#' @name svyimpute_estimators
NULL

#' @rdname svyimpute_estimators
#' @export
svymean.svyimputed <- function(
  x,
  design,
  na.rm = FALSE,
  deff = FALSE,
  return.replicates = FALSE,
  ...,
  variance = "auto"
) {
  imp <- checked(design)
  request <- variance_request(imp, variance, list(...), allowed = "influence")
  mean_or_total("mean", imp, x, as_flag(na.rm), deff, as_flag(return.replicates), request)
}

#' @rdname svyimpute_estimators
#' @export
svytotal.svyimputed <- function(
  x,
  design,
  na.rm = FALSE,
  deff = FALSE,
  return.replicates = FALSE,
  ...,
  variance = "auto"
) {
  imp <- checked(design)
  request <- variance_request(imp, variance, list(...), allowed = "influence")
  mean_or_total("total", imp, x, as_flag(na.rm), deff, as_flag(return.replicates), request)
}

mean_or_total <- function(kind, imp, formula, drop_missing, deff, return_replicates, request) {
  described <- describe_totals(kind, imp, formula, drop_missing, request)
  imp <- described$imp
  statistic <- c(laid_out_statistic(imp, described), list(plugin = kind))
  analysis <- analyse(imp, statistic, request)
  result <- structure(
    known_estimate(statistic),
    var = analysis$variance,
    statistic = kind,
    influence = analysis$influence,
    deff = design_effects(imp, statistic, analysis$variance, deff)
  )
  if (return_replicates) {
    result <- list(mean = result, replicates = returned_replicates(analysis))
  }
  class(result) <- if (return_replicates || has_replicates(imp$design)) "svrepstat" else "svystat"
  annotate(result, analysis$about)
}
