#' Mean, ratio and regression imputation
#'
#' Imputes numeric items by a linear model's predictions, with or without a randomly drawn residual.
#'
#' @section When to use it:
#' Use predictions when only means and totals will be published, and a linear model is credible:
#' they give the most precise total, and do not depend on a seed. Do not use them for a file that
#' others will analyse. Where the distribution matters too, [svyimpute_balanced()] gives the same
#' total.
#'
#' @section Method:
#' The model is \eqn{y = x'b + \sqrt{v} e}. It is fitted on the respondents of each class with
#' weights \eqn{\omega / v}. Mean imputation is `y ~ 1`, and ratio imputation is
#' `y ~ 0 + x, model_variance = ~x`. A random residual is that of respondent \eqn{l}, drawn with
#' probability \eqn{\omega_l / \sum \omega}.
#'
#' With `response`, \eqn{\omega = w (1 / p - 1)}, where \eqn{p} comes from a weighted logistic
#' model. The total is then consistent if either model is right, provided that \eqn{v} is a linear
#' combination of the covariates. The odds \eqn{1 / p - 1} are kept above \eqn{10^{-6}}, so that
#' separation leaves every respondent in the fit.
#'
#' @section Departures from the paper:
#' By default the drawn residuals are centred, which the paper's simulation needs and its equation
#' 4.2 omits; `center = FALSE` follows that equation. Its equation 3.7 misprints the donor's index.
#'
#' @section Variance:
#' Without residuals, statistics that are not linear in the item would be biased, and are refused.
#' Random residuals allow any statistic, but add a variance to the total, which
#' [svyimpute_balanced()] avoids. See [svyimpute_variance].
#'
#' @inheritParams svyimpute_mc
#' @param by A one-sided formula of imputation classes. Models and donors stay within a class.
#' @param model_variance A one-sided formula for \eqn{v}, to which a unit's residual variance is
#'   proportional. It must be positive. The default is 1.
#' @param imputation_weights A one-sided formula for \eqn{\omega}, a respondent's weight in the
#'   model and as a donor. It must be positive. The default is the design weight. In a replicate it
#'   changes in proportion to the weight.
#' @param response A formula whose right side is a response model, for doubly robust weights.
#' @param residuals Whether to add a drawn residual to each prediction.
#' @param center Whether to subtract the \eqn{\omega}-weighted mean from the residuals.
#' @param regularize A positive floor for the eigenvalues of \eqn{\sum \omega x x' / (v \sum w)}. It
#'   depends on the covariates' units.
#' @inherit svyimpute_mc return
#' @references Chauvet, G. and Do Paco, W. (2018). Exact balanced random imputation for sample
#'   survey data. *Computational Statistics and Data Analysis*, 128, 1-16.
#'
#'   Chen, S. and Haziza, D. (2017). Multiply robust imputation procedures for the treatment of item
#'   nonresponse in surveys. *Biometrika*, 104, 439-453.
#' @family imputation functions
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#' imp <- svyimpute_regression(enroll ~ 0 + api.stu, design, model_variance = ~api.stu)
#' svytotal(~enroll, imp)
#' @export
svyimpute_regression <- function(
  formula,
  design,
  by = NULL,
  model_variance = NULL,
  imputation_weights = NULL,
  response = NULL,
  residuals = c("none", "random"),
  center = TRUE,
  regularize = NULL,
  eligible = NULL,
  seed = NULL,
  rules = NULL,
  rule_tolerance = NULL,
  household = NULL
) {
  refuse_constraints("regression", c(rules, rule_tolerance), household)
  residuals <- choice_of(residuals)
  if (!is.null(response) && !is.null(imputation_weights)) {
    fail(
      "argument",
      "`response` sets the imputation weights, so give it or `imputation_weights`, not both."
    )
  }
  if (residuals == "none" && isFALSE(center)) {
    warn_idle("center", "residuals = \"random\"")
  }
  task <- start_task("regression", formula, design, eligible, seed, "number", by)
  description <- paste0(
    if (!is.null(response)) "doubly robust ",
    "regression",
    if (residuals == "random") " with random residuals"
  )
  impute_linear(
    task,
    formula,
    model_variance,
    imputation_weights,
    response,
    residuals,
    center,
    regularize,
    description
  )
}
