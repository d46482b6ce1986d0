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
  design <- checked(design)
  request <- variance_request(design, variance, list())
  table <- table_statistic(design, formula, request)
  if (request$variance != "naive") {
    # A table has no variance, but it can still be biased.
    check_bias(design, table, correction_blocks(design, table))
    warn_omitted(design, table)
  }
  fills <- fractional_fills(design, touched_fills(table$terms))
  plain <- if (length(fills) == 0) {
    plain_analysis(design, list(variance = "naive"), all.vars(formula))$design
  } else {
    if (length(Ntotal) > 1) {
      fail("argument", "With fractional values, `Ntotal` must be one number.")
    }
    stacked <- stack_fractions(design, fills, which(table$terms[[1]]$inside), all.vars(formula))
    independent_design(stacked$data, design_weights(design$design)[stacked$rows] * stacked$fraction)
  }
  result <- survey::svytable(formula = formula, design = plain, Ntotal = Ntotal, round = round, ...)
  # summary() evaluates this call again for its test, which must see the imputed design.
  attr(result, "call") <- match.call()
  result
}

# Enough of a statistic for the refusals. A score that multiplies a scramble of each variable shows
# the same associations as the cells would, in one column.
table_statistic <- function(imp, formula, request) {
  recipes <- formula_recipes(imp, formula, request, "formula", backtick = FALSE)
  amount <- seq_along(recipes) == 1 & length(formula) == 3
  scramble <- function(values, recipe, is_amount) {
    if (is_amount) as.double(values) else 2 + sin(match(values, unique(recipe$values), 0))
  }
  columns <- function(values, rows) matrix(Reduce(`*`, Map(scramble, values, recipes, amount)))
  term <- new_term(
    imp,
    settled_rows(imp, design_weights(imp$design)),
    recipes,
    columns,
    "the table"
  )
  list(terms = list(term), columns = list(1L), factors = c(domain_factors(imp), recipes[!amount]))
}
