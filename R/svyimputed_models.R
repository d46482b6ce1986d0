#' Survival, ordinal, instrumental and nonlinear regression on an imputed design
#'
#' survey's other models, with standard errors that include the imputation. Their variance and their
#' refusals are those of [svyapply()], so they need replicates: the design's own, or ones that are
#' built from it. A model with no imputed variable is passed straight to survey.
#'
#' @details
#' survey fits the model to the completed file, or to all the draws with their fractions. The
#' variance is the replicate variance of that fit's influence values. The model is not fitted again
#' in each replicate, so its convergence tolerance cannot spoil a standard error.
#'
#' * A unit's draws share its event time, and Efron's method would treat them as ties. So if no two
#'   units' events are tied, a Cox model on several draws uses Breslow's method, which gives what
#'   Efron's would with one row for each unit. With real ties, `ties` is followed.
#' * A level that the domain lacks is left out, as in `svyglm()`.
#' * `predict()` includes an offset, except in an ordinal model, where it stops.
#' * `cluster()`, `tt()`, penalized terms and `weights` are refused.
#' * `summary()`, `confint()`, `tidy()`, `svycontrast()`, Wald tests by `regTermTest()`, and
#'   `predict()` with `newdata` work where they do on survey's own fit.
#' * Survival curves from a model, `cox.zph()` and `concordance()` are refused, since their
#'   variances would ignore the imputation. So are likelihoods, residuals and fitted values where a
#'   unit has several rows; there `regTermTest()` of `svysurvreg()` or `svyivreg()` needs `df`.
#' * Where survey's own method for a replicate design is missing or wrong, ours is used even if
#'   nothing is imputed. That is so for `svysurvreg()`, for `svynls()`, and for `svyolr()` with a
#'   link other than the logit or a variable called `w`.
#'
#' @param formula,subset,rescale,start As in survey.
#' @param weights Must be `NULL`.
#' @param design An object from one of the imputation functions.
#' @param ... `fay.rho`, `replicates` and `mse` are as in [svyimpute_estimators]. Also `ties`,
#'   `method`, `control`, `dist`, `scale`, `algorithm`, `lower` and `upper`, where the model has
#'   them.
#' @inheritParams svyapply
#' @return survey's fit, with a note of the variance used.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, data = apiclus1)
#' imp <- svyimpute_chained(avg.ed ~ api00 + meals + stype, design, seed = 1)
#' summary(svyolr(cut(avg.ed, c(0, 2, 3, 5)) ~ meals, imp))
#' @name svyimputed_models
#' @importFrom stats terms
#' @importFrom survival concordance survfit
#' @importFrom survey svycoxph svyivreg svynls svyolr svysurvreg
NULL

#' @rdname svyimputed_models
#' @export
svycoxph.svyimputed <- function(
  formula,
  design,
  subset = NULL,
  rescale = TRUE,
  ...,
  variance = "auto"
) {
  # The scale of the weights changes neither the coefficients nor their variance.
  check_flag(rescale %||% TRUE, "rescale")
  domain <- list(expression = substitute(subset), env = parent.frame())
  imputed_model(cox_model, formula, design, list(...), variance, match.call(), domain)
}

#' @rdname svyimputed_models
#' @export
svysurvreg.svyimputed <- function(
  formula,
  design,
  weights = NULL,
  subset = NULL,
  ...,
  variance = "auto"
) {
  check_no_weights(substitute(weights))
  domain <- list(expression = substitute(subset), env = parent.frame())
  imputed_model(survival_model, formula, design, list(...), variance, match.call(), domain)
}

#' @rdname svyimputed_models
#' @export
svyolr.svyimputed <- function(formula, design, subset = NULL, ..., variance = "auto") {
  domain <- list(expression = substitute(subset), env = parent.frame())
  imputed_model(ordinal_model, formula, design, list(...), variance, match.call(), domain)
}

#' @rdname svyimputed_models
#' @export
svyivreg.svyimputed <- function(formula, design, ..., variance = "auto") {
  imputed_model(instrumental_model, formula, design, list(...), variance, match.call())
}

#' @rdname svyimputed_models
#' @export
svynls.svyimputed <- function(formula, design, start, weights = NULL, ..., variance = "auto") {
  check_no_weights(substitute(weights))
  dots <- c(if (!missing(start)) list(start = start), list(...))
  imputed_model(nonlinear_model, formula, design, dots, variance, match.call())
}

check_no_weights <- function(weights) {
  if (!is.null(weights)) {
    fail("argument", "`weights` cannot be followed through the imputation. Put them in the design.")
  }
}
