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
  caller <- parent.frame()
  if (rlang::is_string(formula)) {
    formula <- stats::as.formula(formula, caller)
  }
  check_formula(formula, "formula", 2)
  formula <- stats::formula(checked_terms(formula, design_data(imp$design)))
  if (is.character(family)) {
    family <- as_function(family, "family", "quasibinomial", caller)
  }
  arguments <- regression_arguments(as.list(substitute(list(...)))[-1], function(at) ...elt(at))
  formula <- frozen_formula(formula, imp, arguments$by_row)
  relayed <- ciprop_arguments(caller)
  request <- variance_request(
    imp,
    relayed[["variance"]] %||% variance,
    c(arguments$ours, relayed[names(relayed) != "variance"]),
    allowed = "influence"
  )
  model <- c(
    list(formula = formula, family = if (is.function(family)) family() else family, start = start),
    arguments$survey
  )

  given <- imp
  imp <- subset_domain(imp, substitute(subset), caller)
  recipes <- formula_recipes(imp, formula, list(variance = "naive"), "formula", backtick = FALSE)
  by_row <- lapply(
    arguments$by_row,
    analysis_recipe,
    imp = imp,
    env = environment(formula),
    where = "svyglm()",
    strict = FALSE
  )
  complete <- without_missing_by_draw(imp, recipes)
  read <- c(recipes, by_row)
  inside <- settled_rows(complete, read, drop_missing = TRUE)
  reading <- new_term(complete, inside, read, NULL, "the regression")
  reading$fills <- union(reading$fills, imp$stacked)
  analysis <- if (is_plain(imp, list(reading), request)) {
    plain_regression(imp, c(model, arguments$by_row), read, request, as_flag(return.replicates))
  } else if (length(by_row) > 0) {
    fail(
      "refused",
      listing(tick(names(by_row))),
      " cannot be followed through the imputation. Write offset() in the formula, and put ",
      "weights in the design."
    )
  } else {
    imputed_regression(imp, complete, model, recipes, reading, request, as_flag(return.replicates))
  }

  fit <- analysis$fit
  # Tests that refit the model must come back through the imputed design, on the same rows.
  if (!is.null(fit$na.action)) {
    complete <- restrict(complete, new_recipe(inside))
  }
  # survey compares two fits row by row, so a smaller model must get the same draws as rows.
  stacked <- Filter(function(id) has_draws(imp$fills[[id]]), reading$fills)
  complete[c("request", "call", "stacked")] <- list(NULL, design_call(imp$design), stacked)
  fit$survey.design <- with_class(complete)
  fit$call <- match.call()
  fit$call[[1]] <- quote(svyglm)
  values <- c(
    model,
    arguments$ours,
    list(variance = variance, return.replicates = return.replicates)
  )
  fit <- annotate(with_origin(fit, values, given, imp), analysis$about)
  structure(fit, class = c("svyimputed_fit", class(fit)))
}

# Sorts svyglm()'s other arguments: `ours`, those that are evaluated `by_row`, and those for
# `survey`.
regression_arguments <- function(expressions, value_at) {
  given <- rlang::names2(expressions)
  # In survey, the first that has no name is `rescale`.
  given[match("", given, 0L)] <- "rescale"
  check_no_dots(stats::setNames(given, given)[given == ""])
  values <- function(wanted) lapply(which(stats::setNames(wanted, given)), value_at)
  ours <- given %in% c(variance_arguments, "influence", "rho", "multicore")
  by_row <- given %in% c("weights", "offset", "etastart", "mustart")
  survey <- values(!ours & !by_row)
  # These ask for nothing, and not every version or method of survey knows them.
  idle <- list(deff = FALSE, std.errors = "linearized", degf = FALSE)
  is_idle <- vapply(names(survey), function(name) identical(survey[[name]], idle[[name]]), NA)
  list(
    ours = values(ours),
    by_row = Filter(Negate(is.null), expressions[by_row]),
    survey = survey[!is_idle]
  )
}
