#' Any statistic, with a standard error that includes the imputation
#'
#' Hands your function a plain replicate design whose weights carry the imputation, and returns its
#' estimates with their variance. Use it for whatever has no method of its own here, such as the
#' measures of the convey package.
#'
#' @section Method:
#' After [svyimpute_chained()] or [svyimpute_fractional()] the design is the
#' [released one][svyimputed_release], with only the variables that you name.
#'
#' After a method that draws one value, the estimate is `FUN`'s on the completed file, and the
#' variance is `FUN`'s on a *carrier*. There each recipient also has a row for each value that it
#' could have got. A replicate moves weight between those rows just as [svyimpute_variance] hands a
#' recipient's noise to its donor, so that for a total the two agree. The moves are shrunk until no
#' weight is negative, and the design's scale makes up for that. Parts of a total follow the spline,
#' or else their nearest donors, and never the ratio model. The carrier is our own, and its evidence
#' is simulation.
#'
#' Where a finite population correction removes some of the nonresponse variance, up to 256 extra
#' replicates put it back. In a census they leave about 4% of noise in a standard error. After a
#' method that draws one value they go by the draws that were made, and not by all that could have
#' been, so with only a few recipients the standard error is much less steady than `svytotal()`'s.
#'
#' @section What `FUN` must do:
#' It must go by the weights alone, since a unit has several rows: so no `mean()`, `median()` or
#' `scale()` of a column. It must take its variance from the replicates, and they must give the
#' estimate under the full weights. `FUN` is called several times to test all this, which finds the
#' usual mistakes and is no proof. Under the jackknife, a statistic that rests on a quantile is
#' warned of. An iterative fit should be run to a tight tolerance: a replicate can lie close to the
#' estimate, and a fit that stops early there gives too small a standard error.
#'
#' A subset of the imputed design is all that `FUN` sees. To take a poverty line from the whole
#' population and a rate from a region, name the region in `formula`, and subset inside `FUN`.
#'
#' @section Refusals:
#' Nothing is known of what `FUN` does, so every named variable counts as related to every other,
#' and not linearly. Name no more than you need. The refusals of [svyimpute_variance] then apply,
#' however few the rows at fault. Items from matrix completion and other deterministic methods are
#' always refused. Joint draws are checked for bias, as for any statistic.
#'
#' @param formula The variables that `FUN` needs, as in `~ income + region`.
#' @param design An object from one of the imputation functions. It must have had its replicates
#'   before any calibration.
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
