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
  inside <- settled_rows(imp, design_weights(imp$design))
  fills <- fractional_fills(imp, new_term(imp, inside, recipes, NULL, "the table")$fills)
  plain <- if (length(fills) == 0) {
    plain_analysis(imp, list(variance = "naive"), recipes)$design
  } else {
    if (length(Ntotal) > 1) {
      fail("argument", "With fractional values, `Ntotal` must be one number.")
    }
    stacked <- stack_fractions(imp, fills, which(inside))
    data <- rows_data(imp, stacked$rows, names(analysis_columns(imp, recipes)), stacked$override)
    independent_design(data, design_weights(imp$design)[stacked$rows] * stacked$fraction)
  }
  if (length(formula) == 3 && has_replicates(plain)) {
    # For replicates, survey tabulates the left side and drops the right.
    plain <- independent_design(design_data(plain), design_weights(plain))
  }
  table <- do.call(
    survey::svytable,
    c(list(formula = formula, design = plain, Ntotal = Ntotal, round = round), dots[!ours])
  )
  # summary() evaluates this call again for its test, which must see the imputed design.
  attr(table, "call") <- match.call()
  class(table) <- c("svyimputed_table", class(table))
  table
}

#' @rdname svyimputed_results
#' @export
summary.svyimputed_table <- function(object, statistic = NULL, ...) {
  call <- attr(object, "call")
  arguments <- as.list(call)[
    names(call) %in% c("formula", "design", "variance", variance_arguments)
  ]
  test <- eval(
    as.call(c(quote(survey::svychisq), arguments, list(statistic = statistic, ...))),
    parent.frame()
  )
  structure(list(table = object, statistic = test), class = "summary.svytable")
}
