#' @rdname svyimpute_estimators
#' @export
svytable.svyimputed <- function(
  formula,
  design,
  Ntotal = NULL, # nolint: object_name_linter.
  round = FALSE,
  ...,
  variance = "auto"
) {
  imp <- checked(design)
  dots <- list(...)
  ours <- !rlang::names2(dots) %in%
    c("na.action", "addNA", "exclude", "drop.unused.levels", "sparse", "na.rm")
  request <- variance_request(imp, variance, dots[ours])
  recipes <- formula_recipes(imp, formula, request, "formula", backtick = FALSE)
  if (request$variance != "naive") {
    review_table(imp, recipes, length(formula) == 3, request)
  }
  inside <- settled_rows(imp)
  fills <- fractional_fills(imp, new_term(imp, inside, recipes, NULL, "the table")$fills)
  tabulated <- formula
  plain <- if (length(fills) == 0) {
    plain_analysis(imp, list(variance = "naive"), recipes)$design
  } else {
    if (length(Ntotal) > 1) {
      fail("argument", "With fractional values, `Ntotal` must be one number.")
    }
    stacked <- stack_fractions(imp, fills, which(inside))
    variables <- stacked_variables(imp, formula, recipes, stacked)
    tabulated <- variables$formula
    independent_design(variables$data, design_weights(imp$design)[stacked$rows] * stacked$fraction)
  }
  if (length(formula) == 3 && has_replicates(plain)) {
    # For replicates, survey tabulates the left side and drops the right.
    plain <- independent_design(design_data(plain), design_weights(plain))
  }
  table <- do.call(
    survey::svytable,
    c(list(formula = tabulated, design = plain, Ntotal = Ntotal, round = round), dots[!ours])
  )
  # summary() needs these for its test. Any other attribute would be printed.
  arguments <- list(formula = frozen_formula(formula, imp), design = design, variance = variance)
  attr(table, "call") <- structure(match.call(), arguments = remember(c(arguments, dots[ours])))
  class(table) <- c("svyimputed_table", class(table))
  table
}

#' @rdname svyimputed_results
#' @export
summary.svyimputed_table <- function(object, statistic = NULL, ...) {
  arguments <- recall(attr(attr(object, "call"), "arguments")) %||%
    named_arguments(object, parent.frame())
  test <- do.call(survey::svychisq, c(arguments, list(statistic = statistic, ...)))
  structure(list(table = object, statistic = test), class = "summary.svytable")
}

# A table that was saved has only its call. That serves if it still runs, and gives the same table.
named_arguments <- function(table, env) {
  call <- attr(table, "call")
  again <- unless_it_fails(suppressWarnings(eval(call, env)))
  if (!same_values(again, table)) {
    fail(
      "argument",
      "This table was saved, and ",
      tick(label_of(call$design)),
      " no longer gives it. Call svychisq() on the design that it came from."
    )
  }
  recall(attr(attr(again, "call"), "arguments"))
}
