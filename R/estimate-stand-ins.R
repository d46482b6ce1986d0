# A model's variables are computed once for each unit, and survey gets them as columns that stand in
# for the expressions. Otherwise scale() and splines would count a unit's rows, and survey would
# take some names for its own.

# The formula's variables, named by their stand-ins. Each name ends in a space, which makes R put it
# in backticks in the coefficients' labels, where own_names() can find it again.
stand_in_names <- function(formula, recipes) {
  stats::setNames(
    term_variables(stats::terms(formula)),
    paste0(gsub("[`\\\\]", "", names(recipes)), " ")
  )
}

# strata() and offset() must stay, since a model looks for them.
stand_in_code <- function(name, variable) {
  is_marker <- rlang::is_call(variable, c("strata", "offset"), ns = "")
  if (is_marker) as.call(list(variable[[1]], as.symbol(name))) else as.symbol(name)
}

with_stand_ins <- function(formula, stand_ins) {
  replaced_variables(formula, stand_ins, Map(stand_in_code, names(stand_ins), stand_ins))
}

# Labels of coefficients or terms, as they would be without the stand-ins.
own_names <- function(labels, stand_ins) {
  for (name in if (!is.null(labels)) names(stand_ins)) {
    code <- label_of(stand_in_code(name, stand_ins[[name]]), backtick = TRUE)
    labels[labels == name] <- label_of(stand_ins[[name]])
    labels <- gsub(code, label_of(stand_ins[[name]], backtick = TRUE), labels, fixed = TRUE)
  }
  labels
}

# A fit with the names and the terms that its `formula` gives on the completed `data`.
without_stand_ins <- function(fit, stand_ins, formula, data) {
  if (is.null(stand_ins)) {
    return(fit)
  }
  renamed <- function(value) {
    if (is.matrix(value)) {
      square <- identical(rownames(value), colnames(value))
      colnames(value) <- own_names(colnames(value), stand_ins)
      rownames(value) <- if (square) colnames(value) else rownames(value)
    } else {
      names(value) <- own_names(names(value), stand_ins)
    }
    value
  }
  named <- c(
    "coefficients",
    "var",
    "cov.unscaled",
    "inv.info",
    "Hessian",
    "means",
    "assign",
    "xlevels",
    "levels",
    "contrasts",
    "model",
    "x"
  )
  named <- intersect(named, names(Filter(Negate(is.null), unclass(fit))))
  fit[named] <- lapply(unclass(fit)[named], renamed)
  terms <- function(own) file_terms(own, stand_ins, environment(formula), data)
  fit$terms <- if (is.list(fit$terms)) lapply(fit$terms, terms) else terms(fit$terms)
  if (!is.null(fit[["model"]])) {
    attr(fit$model, "terms") <- if (is.list(fit$terms)) fit$terms$full else fit$terms
  }
  fit$formula <- formula
  fit
}

file_terms <- function(terms, stand_ins, env, data) {
  codes <- Map(stand_in_code, names(stand_ins), stand_ins)
  formula <- replaced_variables(stats::formula(terms), codes, stand_ins)
  environment(formula) <- env
  own <- stats::terms(formula, specials = names(attr(terms, "specials")))
  attr(stats::model.frame(own, data, na.action = stats::na.pass), "terms")
}

# For survey's tables and plots: the `data` on some stacked `rows`, and a `formula` to read it with.
# A variable that is not plainly its row's own, such as cut(x, quantile(x)), becomes a column that
# is named for its label, by `as_name`.
stacked_variables <- function(imp, formula, recipes, stacked, as_name = identity) {
  variables <- term_variables(checked_terms(without_bar(formula), design_data(imp$design)))
  is_own <- vapply(variables, is_own_to_row, NA, imp, environment(formula))
  columns <- if ("." %in% all.vars(formula)) names(design_data(imp$design)) else all.vars(formula)
  data <- rows_data(imp, stacked$rows, columns, stacked$override)
  labels <- as_name(names(variables)[!is_own])
  data[labels] <- lapply(recipes[!is_own], evaluate_recipe, stacked$rows, stacked$override)
  formula <- replaced_variables(formula, variables[!is_own], lapply(labels, as.symbol))
  list(data = data, formula = formula)
}
