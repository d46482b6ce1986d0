#' Regressions on an imputed design
#'
#' The methods of a [survey::svyglm()] fit work on ours, with the variance that includes the
#' imputation. Those that would be wrong stop, and say why.
#'
#' * If the outcome was imputed by predictions, the residuals are too small. So there is no
#'   dispersion, `sigma()`, `AIC()`, `BIC()`, `logLik()`, `psrsq()`, design effect or profile
#'   interval. Coefficients, Wald tests and likelihood ratio tests are not affected.
#' * If a unit has several imputed values in the fit, each with a fraction of its weight, it has no
#'   `residuals()`, `fitted()` values or `plot()`, and `predict()` needs `newdata`.
#' * `predict()` adds the model's offset, which survey's own leaves out. It also keeps the bases of
#'   `poly()`, `scale()` and splines as they were fitted, where survey's makes them again from
#'   `newdata`.
#' * A fit keeps copies of its design, its arguments and the functions that its formula calls.
#'   `update()`, and the tests that refit the model, use those copies even if you have since changed
#'   the originals. For another design, give `design =` to `update()`. `update()` can also use a
#'   column that you have added to the design since, if nothing else in it has changed.
#' * `anova()` compares nested models: the larger one's regressors must span the smaller one's, and
#'   any difference between their offsets. They must have the same outcome, family and domain.
#' * `confint(method = "likelihood")` gives the values that the likelihood ratio test of
#'   `regTermTest()` does not reject. Unlike survey's, it does not depend on the outcome's units.
#' * `drop1()` and `add1()` give no tests.
#' * `svyscoretest()`, `marginpred()` and `svypredmeans()` take their variance from the design, and
#'   so stop. For a predictive margin, average `predict(fit, newdata, type = "response", vcov =
#'   TRUE)` with `svycontrast()`, which holds the covariates fixed.
#'
#' @param object,x A fit from `svyglm()` on an imputed design.
#' @param newdata,total,type,object2,test,method,force,parm,level,ddf,... As in survey.
#' @param formula.,evaluate As in [stats::update()].
#' @return What survey's method returns.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed ~ api00 + meals + stype, design, seed = 1)
#' fit <- svyglm(avg.ed ~ meals + stype, imp)
#' regTermTest(fit, ~stype, method = "LRT")
#' predict(fit, data.frame(meals = 50, stype = "E"))
#' @name svyimputed_fits
#' @importFrom stats AIC BIC add1 anova confint deviance drop1 extractAIC fitted logLik nobs
#' @importFrom stats predict residuals sigma
#' @importFrom survey psrsq
NULL

#' @rdname svyimputed_fits
#' @export
predict.svyimputed_fit <- function(object, newdata = NULL, total = NULL, type = "link", ...) {
  if (is.null(newdata)) {
    check_units(about_of(object), "predict() without `newdata`")
  }
  type <- check_choice(type[1], "type", c("link", "response", "terms"))
  if (type == "terms") {
    if (!is.null(newdata)) {
      fail("argument", "survey gives the terms of the fit's own rows alone. Leave out `newdata`.")
    }
    return(stats::predict(survey_fit(object), type = type, ...))
  }
  predictions(survey_fit(object), newdata, total, type, ...)
}

# nolint start: object_name_linter. The generic sets these names.
#' @rdname svyimputed_fits
#' @export
update.svyimputed_fit <- function(object, formula. = NULL, ..., evaluate = TRUE) {
  if (!inherits(object[[design_field(object)]], "svyimputed")) {
    return(NextMethod())
  }
  changes <- as.list(substitute(list(...)))[-1]
  if (!evaluate) {
    return(own_call(object, formula., changes, parent.frame()))
  }
  fit <- eval(own_call(object, formula., changes, parent.frame()), parent.frame())
  if (inherits(fit, "svyglm") && is_ratio_test(object)) {
    scaled <- c("deviance", "prior.weights")
    fit[scaled] <- lapply(fit[scaled], `*`, sum(object$prior.weights) / sum(fit$prior.weights))
  }
  with_model_call(fit, changed_call(object, formula., changes))
}
# nolint end

#' @export
update.svyimputed_model <- update.svyimputed_fit

#' @rdname svyimputed_fits
#' @export
confint.svyimputed_fit <- function(object, parm, level = 0.95, method = "Wald", ddf = NULL, ...) {
  # survey's profile divides by the dispersion twice, which only a yes or no outcome can bear.
  is_surveys <- !about_of(object)$imputed &&
    endsWith(object$family$family, "binomial") &&
    all(object$y %in% 0:1)
  if (check_choice(method[1], "method", c("Wald", "likelihood")) == "Wald" || is_surveys) {
    return(NextMethod())
  }
  check_spread(about_of(object), "a profile interval")
  check_no_dots(list(...), page = "svyimputed_fits")
  check_number(level, "level", low = 0, high = 1)
  check_number(ddf %||% object$df.residual, "ddf", low = 1)
  # Stops if the deviance would be wrong.
  stats::deviance(object)
  names <- names(stats::na.omit(object$coefficients))
  chosen <- stats::setNames(seq_along(names), names)[if (missing(parm)) TRUE else parm]
  if (anyNA(chosen)) {
    fail("argument", "`parm` must be among the coefficients: ", listing(tick(names)), ".")
  }
  tails <- 0.5 + c(-level, level) / 2
  critical <- stats::qt(tails[2], ddf %||% object$df.residual)
  limits <- t(vapply(chosen, profile_limits, numeric(2), object, critical))
  colnames(limits) <- paste(round(100 * tails, 1), "%")
  structure(drop(limits), levels = level)
}

#' @rdname svyimputed_fits
#' @export
residuals.svyimputed_fit <- function(object, ...) {
  check_units(about_of(object), "its residuals")
  stats::residuals(survey_fit(object), ...)
}

#' @rdname svyimputed_fits
#' @export
fitted.svyimputed_fit <- function(object, ...) {
  check_units(about_of(object), "its fitted values")
  NextMethod()
}

#' @rdname svyimputed_fits
#' @export
plot.svyimputed_fit <- function(x, ...) {
  check_units(about_of(x), "its plots")
  plot(survey_fit(x), ...)
}

#' @rdname svyimputed_fits
#' @export
anova.svyimputed_fit <- function(
  object,
  object2 = NULL,
  test = c("F", "Chisq"),
  method = c("LRT", "Wald"),
  ...,
  force = FALSE
) {
  if (is.null(object2)) {
    return(NextMethod())
  }
  # survey would not notice another offset or intercept.
  if (check_comparable(object, object2)) {
    if (!force && has_nested_labels(object, object2)) {
      return(NextMethod())
    }
    if (!any(about_of(object)$imputed, about_of(object2)$imputed)) {
      plain <- lapply(list(object, object2), survey_fit)
      return(stats::anova(plain[[1]], plain[[2]], test, method, ..., force = force))
    }
  }
  check_no_dots(list(...), page = "svyimputed_fits")
  nested_test(object, object2, choice_of(test), choice_of(method))
}

# These would test by the deviance alone, as if the rows were a simple random sample.
#' @export
drop1.svyimputed_fit <- function(object, scope, scale = 0, test = "none", ...) {
  if (!identical(test, "none")) {
    fail(
      "unsupported",
      "This test cannot account for the imputation or the design. Use regTermTest() for each term."
    )
  }
  NextMethod()
}

#' @export
add1.svyimputed_fit <- drop1.svyimputed_fit

#' @export
drop1.svyimputed_model <- drop1.svyimputed_fit

#' @export
add1.svyimputed_model <- drop1.svyimputed_fit

#' @export
nobs.svyimputed_fit <- function(object, ...) about_of(object)$stacked_units %||% NextMethod()

#' @export
deviance.svyimputed_fit <- function(object, ...) {
  if (about_of(object)$stacked_regressors) {
    check_units(about_of(object), "its deviance, and a likelihood ratio test,")
  }
  NextMethod()
}

#' @export
extractAIC.svyimputed_fit <- function(fit, ...) {
  check_likelihood(fit)
  NextMethod()
}

#' @export
AIC.svyimputed_fit <- function(object, ...) {
  check_likelihood(object)
  NextMethod()
}

#' @export
BIC.svyimputed_fit <- AIC.svyimputed_fit

#' @export
logLik.svyimputed_fit <- AIC.svyimputed_fit

#' @export
sigma.svyimputed_fit <- AIC.svyimputed_fit

#' @export
psrsq.svyimputed_fit <- function(object, ...) {
  check_spread(about_of(object), "a pseudo R-squared")
  survey::psrsq(with_model_call(survey_fit(object), own_call(object)), ...)
}

check_likelihood <- function(fit) {
  check_spread(about_of(fit), "a measure of its fit")
  check_units(about_of(fit), "a measure of its fit")
}

#' @export
`$.svyimputed_predicted` <- function(x, name) {
  if (pmatch(name, "dispersion", 0L) > 0 && nchar(name) > 1) {
    check_spread(about_of(x), "the dispersion")
  }
  NextMethod()
}

#' @export
`[[.svyimputed_predicted` <- function(x, i, ...) {
  if (identical(i, "dispersion")) {
    check_spread(about_of(x), "the dispersion")
  }
  NextMethod()
}
