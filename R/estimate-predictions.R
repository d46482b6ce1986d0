# A regression's predictions. survey makes them, but forgets the offset, and how poly(), scale() and
# splines were set up.

# `fit` is as survey_fit() gives it.
predictions <- function(fit, newdata, total, type, ...) {
  offset <- prediction_offset(fit, newdata %||% design_data(fit$survey.design))
  fit$terms <- plain_terms(fit$terms, has_new_rows = !is.null(newdata))
  if (is.null(offset)) {
    return(stats::predict(fit, newdata = newdata, total = total, type = type, ...))
  }
  family <- fit$family
  fit$family$linkinv <- function(eta) family$linkinv(eta + offset$values)
  fit$family$mu.eta <- function(eta) family$mu.eta(eta + offset$values)
  found <- stats::predict(fit, newdata = offset$data, total = total, type = type, ...)
  if (type == "link") {
    found[] <- unclass(found) + offset$values
  }
  found
}

# The model frame of a fit's regressors on `data`, with an offset that was given as an argument.
regressor_frame <- function(fit, data, ...) {
  terms <- stats::delete.response(stats::terms(fit))
  arguments <- list(terms, data = data, offset = fit$call$offset, ...)
  do.call(stats::model.frame, arguments)
}

# NULL without an offset. Otherwise the complete rows of `data`, and its `values` there.
prediction_offset <- function(fit, data) {
  if (is.null(attr(fit$terms, "offset")) && is.null(fit$call$offset)) {
    return(NULL)
  }
  frame <- tryCatch(
    regressor_frame(fit, data, na.action = stats::na.omit),
    error = function(error) {
      fail(
        "argument",
        "A prediction needs the model's variables in `newdata`, those of its offset too: ",
        conditionMessage(error),
        "."
      )
    }
  )
  data <- as.data.frame(data)
  complete <- !seq_len(nrow(data)) %in% attr(frame, "na.action")
  list(data = data[complete, , drop = FALSE], values = as.vector(stats::model.offset(frame)))
}

# Terms without their offsets. For new rows they have the knots, centres and scales written in.
plain_terms <- function(terms, has_new_rows) {
  variables <- as.list(attr(terms, "variables"))[-1]
  fixed <- if (has_new_rows) as.list(attr(terms, "predvars"))[-1]
  fixed <- if (length(fixed) > 0) fixed else variables
  # Saying again whether there is an intercept changes nothing.
  fixed[attr(terms, "offset")] <- list(as.double(attr(terms, "intercept")))
  if (identical(variables, fixed)) {
    return(terms)
  }
  formula <- stats::formula(terms)
  formula[[3]] <- replaced_variables(formula[[3]], variables, fixed)
  stats::terms(formula)
}

# An ordinal or a parametric survival model's predictions, `found` for `newdata`, lack its offset
# too.
with_model_offset <- function(found, fit, newdata, type) {
  type <- check_choice(type[1], "type", c(survival_predictions, "class", "probs"))
  if (is.null(attr(fit$terms, "offset")) || type == "terms") {
    return(found)
  }
  if (!inherits(fit, "survreg")) {
    fail(
      "unsupported",
      "survey's predictions from an ordinal model leave out its offset. Use emmeans::emmeans() ",
      "with mode = \"prob\"."
    )
  }
  frame <- regressor_frame(fit, newdata, xlev = fit$xlevels, na.action = stats::na.pass)
  # Measured, so that nothing is added twice if survival comes to add it.
  lacking <- drop(stats::model.matrix(fit, frame) %*% missing_to_zero(fit$coefficients)) +
    stats::model.offset(frame) -
    stats::predict(fit, newdata, type = "lp")
  is_transformed <- !is.null(survival::survreg.distributions[[fit$dist]]$trans)
  is_logged <- is_transformed && type %in% c("response", "quantile")
  if (!is.list(found)) {
    return(if (is_logged) found * exp(lacking) else found + lacking)
  }
  if (is_logged) {
    lapply(found, `*`, exp(lacking))
  } else {
    replace(found, "fit", list(found$fit + lacking))
  }
}

survival_predictions <- c("response", "link", "lp", "linear", "terms", "quantile", "uquantile")
