# Reading formulas, before any column is looked at.

as_formula_list <- function(value, argument, sides) {
  formulas <- if (is.list(value)) {
    unname(value)
  } else if (!is.null(value)) {
    list(value)
  }
  for (formula in formulas) {
    check_formula(formula, argument, sides)
  }
  formulas
}

# One outcome model, or several with the same left side.
outcome_formulas <- function(formula) {
  formulas <- as_formula_list(formula, "formula", 2)
  if (length(unique(lapply(formulas, `[[`, 2))) != 1) {
    fail("argument", "`formula` must be a formula, or a list of formulas with the same left side.")
  }
  formulas
}

formula_terms <- function(formula, data, argument) {
  checked_terms(formula[c(1, length(formula))], data, argument)
}

checked_terms <- function(formula, data, argument = "formula") {
  tryCatch(
    stats::terms(formula, data = if ("." %in% all.vars(formula)) data),
    error = function(error) {
      fail("argument", tick(argument), " is not a model formula: ", conditionMessage(error), ".")
    }
  )
}

term_variables <- function(terms) {
  variables <- as.list(attr(terms, "variables"))[-1]
  rlang::set_names(variables, vapply(variables, label_of, ""))
}

# Stops if the model could have too many columns, before any is built. `widths` are the variables'.
check_model_width <- function(terms, widths) {
  membership <- attr(terms, "factors")
  if (length(membership) == 0) {
    return(invisible())
  }
  term_widths <- apply(membership > 0, 2, function(is_member) prod(widths[is_member]))
  if (sum(term_widths) > most_columns) {
    widest <- membership[, which.max(term_widths)] > 0
    check_column_limit(sum(term_widths), paste(names(widths)[widest], collapse = ":"))
  }
}

# The terms of a sum. It is a loop, since a questionnaire's sum can nest deeper than R recurses.
summands <- function(expression) {
  addends <- list()
  while (is.call(expression) && length(expression) == 3) {
    minus <- identical(expression[[1]], quote(`-`))
    if (!minus && !identical(expression[[1]], quote(`+`))) {
      break
    }
    addends[[length(addends) + 1]] <- if (minus) call("-", expression[[3]]) else expression[[3]]
    expression <- expression[[2]]
  }
  c(expression, rev(addends))
}

# A formula, or one side of it, with each of its `variables` replaced.
replaced_variables <- function(code, variables, replacements) {
  position <- Position(function(variable) identical(variable, code), variables)
  if (!is.na(position)) {
    return(replacements[[position]])
  }
  if (rlang::is_call(code, c("~", "|", "+", "-", "*", ":", "/", "^", "(", "%in%"))) {
    for (operand in seq_along(code)[-1]) {
      code[[operand]] <- replaced_variables(code[[operand]], variables, replacements)
    }
  }
  code
}

# The formula with a plus in the place of the bar that sets off instruments or panels.
without_bar <- function(formula) {
  if (rlang::is_call(formula[[length(formula)]], "|")) {
    formula[[length(formula)]][[1]] <- quote(`+`)
  }
  formula
}
