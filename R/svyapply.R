#' Any statistic, with a standard error that includes the imputation
#'
#' Calls your function on a plain replicate design whose weights include the imputation's variance,
#' and returns its estimates with their standard errors. Use it for whatever has no method of its
#' own here, such as the measures of the convey package.
#'
#' @section Method:
#' After [svyimpute_chained()] or [svyimpute_fractional()] the design is the
#' [released one][svyimputed_release], with only the variables that you name.
#'
#' After a method that imputes one random value or one donor's value, the estimate is `FUN`'s on the
#' completed file. The variance is `FUN`'s on an expanded file, in which each recipient also has a
#' row for each value that it could have received. Each replicate shifts weight between those rows,
#' so that a total gets the variance that [svyimpute_variance] describes. The shifts are shrunk
#' until no weight is negative, and the variance multiplier compensates for that. After
#' [svyimpute_nnri()], the possible values come from the spline working model or the nearest donors,
#' and never from the ratio model. This construction is our own, and rests on simulation.
#'
#' If a finite population correction removes some of the nonresponse variance, up to 256 extra
#' replicates restore it. They are random, which gives a census's standard error a Monte Carlo error
#' of about 4%. After a method that imputes one value, they use only the values that were actually
#' drawn. With few recipients, the standard error is then much less stable than `svytotal()`'s.
#'
#' @section What `FUN` must do:
#' * It must weight everything that it computes, because a unit has several rows. So it cannot take
#'   a plain `mean()`, `median()` or `scale()` of a column.
#' * It must take its variance from the replicates, and compute the same statistic in each replicate
#'   as under the full-sample weights.
#' * An iterative fit needs a tight tolerance. A replicate's solution can lie close to the full
#'   sample's, and a fit that stops early there gives too small a standard error.
#'
#' `FUN` is called several times to test it. That finds the usual mistakes, but not all. Under the
#' jackknife, a statistic that depends on a quantile gives a warning.
#'
#' If `design` is a subset, `FUN` sees only that subset. To take a poverty line from the whole
#' population and a rate from a region, name the region in `formula`, and subset inside `FUN`.
#'
#' @section Refusals:
#' The package cannot see what `FUN` does, so it assumes a nonlinear statistic that relates all the
#' named variables to each other. Name no more than you need. The refusals of [svyimpute_variance]
#' then apply, however few rows are affected. Items from matrix completion and other deterministic
#' methods are always refused. After chained or fractional imputation, the bias check is run as for
#' any statistic.
#'
#' @param formula The variables that `FUN` needs, as in `~ income + region`.
#' @param design An object from one of the imputation functions. If it is calibrated, it must have
#'   been given its replicates first.
#' @param FUN A function of a design. It returns anything that has `coef()` and `vcov()`.
#' @param ... `fay.rho`, `replicates` and `mse` are as in [svyimpute_estimators]. Others go to
#'   `FUN`.
#' @param variance `"auto"` for the design's own replicates, or else Fay's BRR with two PSUs in each
#'   stratum, the jackknife up to 200 PSUs, and otherwise the bootstrap. Or `"BRR"`, `"jackknife"`,
#'   `"bootstrap"` or `"naive"`.
#' @return The estimates and their covariance, as a `svrepstat`; see [svyimputed_results].
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed ~ api00 + meals, design, seed = 1)
#' correlation <- function(weights, data) cov.wt(data, weights, cor = TRUE)$cor[1, 2]
#' svyapply(~ avg.ed + meals, imp, withReplicates, theta = correlation)
#' @export
svyapply <- function(
  formula,
  design,
  FUN, # nolint: object_name_linter.
  ...,
  variance = "auto"
) {
  imp <- checked(design)
  check_formula(formula, "formula", 1)
  if (!is.function(FUN)) {
    fail("argument", "`FUN` must be a function of a design, such as function(d) svyvar(~y, d).")
  }
  dots <- list(...)
  ours <- rlang::names2(dots) %in% variance_arguments
  request <- variance_request(imp, variance, dots[ours])
  fit <- function(design) do.call(function(...) FUN(design, ...), dots[!ours], quote = TRUE)
  applied_statistic(imp, named_columns(imp, formula), fit, request)
}
