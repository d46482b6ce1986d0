#' @rdname svyimpute_estimators
#' @export
svyglm.svyimputed <- function(
  formula,
  design,
  subset = NULL,
  family = stats::gaussian(),
  start = NULL,
  ...,
  return.replicates = FALSE,
  variance = "auto"
) {
  imp <- checked(design)
  check_formula(formula, "formula", 2)
  dots <- as.list(substitute(list(...)))[-1]
  ours <- rlang::names2(dots) %in% variance_arguments
  request <- variance_request(
    imp,
    variance,
    lapply(which(stats::setNames(ours, names(dots))), function(position) ...elt(position))
  )
  restriction <- if (!is.null(substitute(subset))) {
    analysis_recipe(imp, substitute(subset), parent.frame(), "`subset`")
  }
  if (!is.null(restriction)) {
    imp <- restrict(imp, replace(restriction, "label", label_of(substitute(subset))))
  }
  if (is.character(family)) {
    family <- get(family, mode = "function", envir = parent.frame())
  }
  if (is.function(family)) {
    family <- family()
  }
  dots <- dots[!ours & !rlang::names2(dots) %in% c("influence", "deff")]
  by_row <- names(dots) %in% c("weights", "offset")
  dots[!by_row] <- lapply(dots[!by_row], eval, parent.frame())

  formula <- stats::formula(stats::terms(formula, data = design_data(imp$design)))
  # survey evaluates the call that it is given, so the values are put into it.
  ask_survey <- function(design, ...) {
    call <- as.call(c(
      quote(survey::svyglm),
      list(formula = formula, design = quote(design), family = family, start = start, ...),
      dots
    ))
    tryCatch(eval(call), error = function(error) {
      fail(
        "regression",
        "survey::svyglm() could not fit this model: ",
        conditionMessage(error),
        ". Check its terms and family."
      )
    })
  }
  recipes <- formula_recipes(imp, formula, list(variance = "naive"), "formula", backtick = FALSE)
  weights <- design_weights(imp$design)
  inside <- settled_rows(imp, weights, recipes, drop_missing = TRUE)
  extra <- lapply(
    intersect(unlist(lapply(dots[by_row], all.vars)), names(design_data(imp$design))),
    variable_recipe,
    imp = imp
  )
  reading <- new_term(imp, inside, c(recipes, extra), NULL, "the regression")
  if (is_plain(imp, list(reading), request)) {
    plain <- plain_analysis(
      imp,
      request,
      c(all.vars(formula), unlist(lapply(dots[by_row], all.vars)))
    )
    fit <- if (return.replicates) {
      ask_survey(plain$design, return.replicates = TRUE)
    } else {
      ask_survey(plain$design)
    }
    analysis <- list(about = replace(plain$about, "fitted_design", list(fit$survey.design)))
    announce_analysis(plain$about)
  } else {
    if (any(by_row)) {
      refuse(
        "`weights` and `offset` cannot be followed through the imputation. ",
        "Write offset() in the formula."
      )
    }
    analysis <- imputed_regression(imp, formula, recipes, reading, ask_survey, request)
    fit <- analysis$fit
    if (return.replicates) fit$replicates <- returned_replicates(analysis)
  }
  # Tests that refit the model must come back through the imputed design.
  imp$request <- NULL
  imp[["call"]] <- design_call(imp$design)
  fit$survey.design <- imp
  fit$call <- match.call()
  fit$call[[1]] <- quote(svyglm)
  annotate(fit, analysis$about)
}

imputed_regression <- function(imp, formula, recipes, reading, ask_survey, request) {
  if (request$variance != "naive") {
    for (recipe in Filter(function(recipe) length(recipe$fills) > 0, recipes)) {
      check_row_wise(recipe, "`formula`")
    }
    check_regressors(imp, recipes[[1]], recipes[-1], reading)
  }
  weights <- design_weights(imp$design)
  # A plain outcome's fractions average to the file's value, and the scores are linear in it.
  only_outcome <- if (is.null(recipes[[1]]$inputs)) {
    setdiff(recipes[[1]]$fills, recipe_fills(c(recipes[-1], moving_restrictions(imp))))
  }
  stacked_fills <- Filter(
    function(fill) has_level_fractions(fill) || !fill$id %in% only_outcome,
    fractional_fills(imp, reading$fills)
  )
  rows <- which(if (keeps_rows(imp$design)) rep(TRUE, length(weights)) else scope_rows(imp))
  stacked <- stack_fractions(imp, stacked_fills, rows, all.vars(formula))
  stacked$weights <- (weights * reading$inside)[stacked$rows] * stacked$fraction
  if (any(stacked$weights < 0)) {
    fail("weights", "A regression cannot use negative weights. Calibrate with `bounds`.")
  }
  fit <- withCallingHandlers(
    ask_survey(independent_design(stacked$data, stacked$weights)),
    warning = function(condition) {
      if (grepl("observations with zero weight", conditionMessage(condition), fixed = TRUE)) {
        invokeRestart("muffleWarning")
      }
    }
  )
  statistic <- regression_statistic(imp, fit, recipes, reading$inside, stacked)
  analysis <- analyse(imp, statistic, request)
  analysis$about$fitted_design <- fit$survey.design
  fit$cov.unscaled <- analysis$variance
  counted <- if (has_replicates(imp$design)) settled_rows(imp, weights) else reading$inside
  fit$df.residual <- domain_degf(imp, counted) + 1 - length(statistic$estimate)
  c(analysis, list(fit = fit))
}
