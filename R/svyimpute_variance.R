#' How the variances work, and what is refused
#'
#' Every estimator gives each unit a linearized value \eqn{\psi}, in place of its complete-data
#' influence value \eqn{u}, or fits the imputation again in each replicate. The design's own
#' variance does the rest. `vignette("variances")` shows this at work.
#'
#' @section Smooth methods:
#' These are matrix completion, deterministic regression, and the deterministic and fractional types
#' of multiply robust imputation. \eqn{\psi} is the estimate's derivative in the unit's weight,
#' through every fitted model. Replicates fit every model again, with its tuning fixed, and also any
#' earlier smooth step whose output it used.
#'
#' Matrix completion instead uses \eqn{m + r (y - m) / p}, with out-of-fold predictions \eqn{m}.
#' That holds only for the whole population, so its domains and regressions need replicates.
#'
#' @section Drawn methods:
#' Nothing is matched or drawn again. Recipient \eqn{j} has about 20 alternative values: its nearest
#' donors', its class's quantiles, or its prediction plus quantiles of the residuals. Over them its
#' influence has mean \eqn{\bar{u}_j} and slope \eqn{b_j}. It keeps that mean, and hands the rest to
#' its donor \eqn{d}:
#' \deqn{\psi_j = \bar{u}_j, \qquad
#'   \psi_d = u_d + \sum_j \frac{w_j}{w_d} (u_j - \bar{u}_j).}
#' A fitted model adds the derivative of \eqn{\sum_j w_j b_j (m_j - m_d)}. A balanced draw has no
#' noise along its residuals, so that part is regressed out first. With several imputed items the
#' corrections add up. A replicate's value is the statistic on the completed file, plus the
#' replicate's total of \eqn{\psi - u}, less that total under the full weights. Quantiles use
#' Woodruff's interval on the distribution function.
#'
#' @section Large sampling fractions:
#' A finite population correction must not shrink the variance due to nonresponse. Where it removes
#' a share \eqn{f} of a unit's variance, \eqn{\sum f w^2 s} is put back. For a respondent \eqn{s} is
#' \eqn{(\psi - u)^2}, and for a recipient it is the variance of its own \eqn{u}. So a census with
#' nonresponse has a standard error. A jackknife's \eqn{f} is recovered from its scales, with a
#' warning where that cannot be exact. Other supplied replicates have \eqn{f = 0}. Berger's
#' jackknife has \eqn{f = 1 / w} if the design declares an `fpc`, and warns if it needs one.
#'
#' This term takes a model's residual variance to be constant within a class, unless
#' `model_variance` says otherwise. It includes the correlation between numeric items' errors, but
#' not that of categories imputed side by side.
#'
#' @section Replicates that fail:
#' If a class has no respondent in a replicate, or its fit fails, that class keeps its full-sample
#' fit there. If only a coefficient is undetermined, only that is kept. If the statistic itself does
#' not exist, the replicate is dropped, as in survey. Each of these gives a warning.
#'
#' @section Refusals:
#' No variance mends a biased estimate. These stop, unless `variance = "naive"`:
#' * An association between two imputed items, unless one was imputed from drawn values of the
#'   other, or they have the same recipients and share their donors. Sums and ratios of totals are
#'   fine.
#' * An imputed regressor whose imputation model left out the outcome, unless the outcome was
#'   imputed from it, or with it, in every such row.
#' * After deterministic imputation or matrix completion, a statistic that is not linear in the
#'   item, such as a threshold, a variance, or a regression on it. `svyquantile()` warns instead.
#' * A class with one donor, or with no more respondents than coefficients.
#' * `withReplicates()` on drawn or fractional values.
#'
#' `as.svrepdesign()` always stops once anything is imputed.
#'
#' @section Warnings:
#' A domain or regressor that is in neither the outcome model nor the classes is tested against the
#' respondents' residuals, at the 1% level for each item. If it predicts them, the estimate is
#' pulled towards no difference.
#'
#' An item imputed from a drawn covariate, or within classes that were imputed, warns that the
#' variance of that earlier imputation is left out.
#'
#' @section Limits:
#' All of this assumes that items are missing at random given the model's variables, and that the
#' model is right. In simulations:
#' * When nearly all of the variance is due to nonresponse, as in a census, a median after a
#'   matching method covers only 91 to 93%, because donors' repeated values make its error lumpy.
#' * In a census, matrix completion's variances for domains and regressions are up to a quarter too
#'   large, since they rest on an approximation there.
#' * A multiply robust estimate whose only right model is a response model covers about 91% when
#'   only 30% respond, because a few large weights dominate it.
#'
#' @references Rao, J. N. K. and Shao, J. (1999). Modified balanced repeated replication for complex
#'   survey data. *Biometrika*, 86, 403-415.
#' @examples
#' library(survey)
#' data(api)
#' census <- svydesign(~1, fpc = rep(nrow(apipop), nrow(apipop)), data = apipop)
#' imp <- svyimpute_pmm(avg.ed ~ api00 + meals + stype, census, seed = 1)
#' svymean(~avg.ed, imp)
#' svymean(~avg.ed, imp, variance = "naive")
#' @name svyimpute_variance
NULL
