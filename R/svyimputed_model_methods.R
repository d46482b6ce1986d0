# The methods of survey's other models. Those that would be wrong stop, and say why.

#' @export
summary.svyimputed_model <- function(object, ...) {
  about <- about_of(object)
  summarized <- summary(survey_fit(object), ...)
  if (inherits(summarized, "summary.survreg")) {
    summarized$n <- about$stacked_units %||% summarized$n
  }
  if (inherits(summarized, "summary.nls") && !is.null(about$stacked_units)) {
    summarized$df[2] <- about$stacked_units - summarized$df[1]
    summarized$coefficients[, 4] <- 2 *
      stats::pt(-abs(summarized$coefficients[, 3]), summarized$df[2])
  }
  if (!is.null(about$relative_bias)) {
    biases <- paste(names(stats::coef(object)), round(about$relative_bias, 2))
    about$notes <- c(paste("Estimated bias, in standard errors:", toString(biases)), about$notes)
  }
  annotate(summarized, replace(about, "fitted_design", list(NULL)))
}

#' @export
print.svyimputed_model <- function(x, ...) {
  fit <- survey_fit(x)
  if (inherits(fit, "survreg") && !is.null(about_of(x)$stacked_units)) {
    # survival counts these for its `n`.
    fit$linear.predictors <- numeric(about_of(x)$stacked_units)
  }
  print(annotate(fit, about_of(x)), ...)
  invisible(x)
}

#' @export
predict.svyimputed_model <- function(object, newdata, ..., type) {
  is_curve <- !missing(type) && type[1] %in% c("curve", "expected", "survival")
  if (is_curve && is_replicated_fit(object)) {
    fail(
      "unsupported",
      "Survival curves from this model cannot account for the imputation. For the curves of ",
      "groups, use svykm()."
    )
  }
  if (missing(newdata)) {
    check_units(about_of(object), "predict() without `newdata`")
  }
  arguments <- c(
    if (!missing(newdata)) list(newdata = newdata),
    if (!missing(type)) list(type = type),
    list(...)
  )
  fit <- survey_fit(object)
  if (inherits(fit, "svycoxph") && is_replicated_fit(object)) {
    # survey would look for the model's rows in the imputed design.
    class(fit) <- "coxph"
  }
  found <- do.call(function(...) stats::predict(fit, ...), arguments)
  if (missing(newdata) || !inherits(object, c("svyolr", "survreg"))) {
    return(found)
  }
  with_model_offset(found, fit, newdata, arguments[["type"]] %||% "response")
}

#' @export
residuals.svyimputed_model <- function(object, ...) {
  check_units(about_of(object), "its residuals")
  stats::residuals(survey_fit(object), ...)
}

#' @export
fitted.svyimputed_model <- function(object, ...) {
  check_units(about_of(object), "its fitted values")
  stats::fitted(survey_fit(object), ...)
}

#' @export
nobs.svyimputed_model <- function(object, ...) {
  # A Cox model counts its events.
  object[["nevent"]] %||%
    about_of(object)$stacked_units %||%
    stats::nobs(survey_fit(object), ...)
}

# survival's own tests and curves take their variance from the fit's rows, as if each were a unit.
check_not_survivals <- function(fit, name) {
  if (inherits(fit, c("coxph", "survreg")) && is_replicated_fit(fit)) {
    fail(
      "unsupported",
      name,
      "() cannot account for the imputation or the design. For curves, use svykm(). To look at ",
      "one completed file, fit the model on completed_design(imp)."
    )
  }
}

#' @export
survfit.svyimputed_model <- function(formula, ...) {
  check_not_survivals(formula, "survfit")
  NextMethod()
}

#' @export
concordance.svyimputed_model <- function(object, ...) {
  check_not_survivals(object, "concordance")
  NextMethod()
}

# cox.zph() is not generic, but begins by asking for the terms.
#' @export
terms.svyimputed_model <- function(x, ...) {
  if (!is.null(frame_of(survival::cox.zph))) {
    check_not_survivals(x, "cox.zph")
  }
  NextMethod()
}

# They add up to the units, as survey's do.
#' @export
weights.svyimputed_model <- function(object, ...) {
  weights <- stats::weights(survey_fit(object), ...)
  units <- about_of(object)$stacked_units
  if (is.null(units) || is.null(weights)) weights else weights * units / sum(weights)
}

# survey would look for it in the design that the call names.
#' @export
model.frame.svyimputed_model <- function(formula, ...) {
  is_replicated_cox <- inherits(formula, "svycoxph") && is_replicated_fit(formula)
  if (!inherits(formula, "svyolr") && !is_replicated_cox) {
    return(stats::model.frame(survey_fit(formula), ...))
  }
  imp <- checked(formula$survey.design)
  frame <- stats::model.frame(formula$terms, domain_data(imp), na.action = stats::na.pass)
  frame[["(weights)"]] <- design_weights(domain_design(imp))
  frame[stats::complete.cases(frame), , drop = FALSE]
}

#' @export
deviance.svyimputed_model <- function(object, ...) {
  check_units(about_of(object), "a likelihood, or a test that rests on one,")
  NextMethod()
}

#' @export
anova.svyimputed_model <- deviance.svyimputed_model

#' @export
AIC.svyimputed_model <- deviance.svyimputed_model

#' @export
logLik.svyimputed_model <- deviance.svyimputed_model

#' @export
extractAIC.svyimputed_model <- function(fit, ...) {
  check_units(about_of(fit), "a likelihood, or a test that rests on one,")
  NextMethod()
}
