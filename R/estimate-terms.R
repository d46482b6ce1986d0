# Every statistic is a function of weighted totals of terms. A term is a few columns, zero outside
# the domain, that can be computed again with other values for the imputed cells.

# `columns(values, rows)` turns the values of `recipes` into a matrix. `inside` marks the rows of
# the domain, before any restriction that reads imputed values. `form` says what the columns do with
# the first recipe: "bare" if the one column is its value, "linear" if they are linear in that, and
# otherwise "curved". The recipes at the positions `explaining` are groups or regressors.
#
# The term's `sources` are all the fills that it reads, its `fills` those with recipients inside it,
# and `propagated` the earlier ones whose variance reaches it through them.
new_term <- function(
  imp,
  inside,
  recipes,
  columns,
  label,
  form = "linear",
  explaining = integer()
) {
  restrictions <- moving_restrictions(imp)
  evaluate <- function(rows, override = NULL) {
    values <- columns(lapply(recipes, evaluate_recipe, rows, override), rows)
    member <- member_rows(restrictions, rows, override, take(inside, rows))
    if (!all(member)) {
      values[!member, ] <- 0
    }
    values
  }
  sources <- recipe_fills(c(recipes, restrictions))
  reaches <- function(id) any(inside[varying_rows(imp$fills[id])])
  fills <- sources[vapply(sources, reaches, NA)]
  propagated <- if (length(imp$steps) > 1) {
    is_filtered <- function(id) length(moving_filters(step_of(imp, imp$fills[[id]]))) > 0
    Filter(reaches, propagated_fills(imp, union(fills, Filter(is_filtered, sources))))
  }
  delayedAssign("products", term_products(imp, recipes, form, explaining))
  list(
    evaluate = evaluate,
    inside = inside,
    sources = sources,
    fills = fills,
    propagated = propagated,
    label = label,
    recipes = recipes,
    products = function() products,
    bare = form == "bare" && length(restrictions) == 0 && is_plain_column(recipes[[1]])
  )
}

# A term with other `columns` of the same variables and rows, such as ranks. The first variable is
# the outcome, and any others explain it.
scored_term <- function(imp, term, columns, label) {
  new_term(imp, term$inside, term$recipes, columns, label, "curved", seq_along(term$recipes)[-1])
}

size_term <- function(imp, inside) {
  ones <- function(values, rows) matrix(1, length(rows %||% inside), 1)
  new_term(imp, inside, list(), ones, "the domain")
}

# A variable's term, with survey's columns and names.
variable_term <- function(recipe, label, imp, inside, categories) {
  values <- recipe$values
  if (categories && is_categorical(values)) {
    return(category_term(recipe, label, imp, inside))
  }
  if (is.factor(values) || is.character(values)) {
    fail(
      "type",
      tick(label),
      " is a category, and this statistic needs a number. Use a condition such as I(x == \"a\")."
    )
  }
  columns <- function(values, rows) {
    matrix(as.double(unclass(values[[1]])), ncol = NCOL(values[[1]]))
  }
  form <- if (is.numeric(values) && is.null(dim(values))) "bare" else "linear"
  names <- paste0(label, if (NCOL(values) > 1) colnames(values) %||% seq_len(ncol(values)))
  c(new_term(imp, inside, list(recipe), columns, label, form), list(names = names))
}

# An indicator for each level.
category_term <- function(recipe, label, imp, inside) {
  values <- recipe$values
  check_column_limit(if (is.factor(values)) nlevels(values) else length(unique(values)), label)
  levels <- if (is.logical(values)) c(FALSE, TRUE) else possible_levels(imp, recipe)
  codes <- function(values) if (is.factor(values)) as.integer(values) else match(values, levels)
  columns <- function(values, rows) {
    # An alternative may be text that the domain lacks, and is then in none of its levels.
    indicators(codes(values[[1]]), length(levels), unknown = is.na(values[[1]]))
  }
  form <- if (is.logical(values)) "linear" else "curved"
  c(new_term(imp, inside, list(recipe), columns, label, form), list(names = paste0(label, levels)))
}

variable_terms <- function(imp, recipes, drop_missing, categories) {
  inside <- settled_rows(imp, recipes, drop_missing)
  check_all(stats::setNames(seq_along(recipes), names(recipes)), function(one) {
    variable_term(recipes[[one]], names(recipes)[one], imp, inside, categories)
  })
}

# The variables of an estimator's one-sided formula, as recipes named as survey names them.
formula_recipes <- function(imp, formula, request, argument = "x", backtick = TRUE) {
  if (is.symbol(formula) || is.expression(formula)) {
    variable <- if (is.symbol(formula)) formula else formula[[1]]
    formula <- stats::as.formula(call("~", variable), globalenv())
  }
  if (!inherits(formula, "formula")) {
    fail(
      "argument",
      tick(argument),
      " must be a formula such as ~ y, so that imputed values can be ",
      "recognised. Add a vector to the design with update() first."
    )
  }
  # terms() takes long over a questionnaire's worth of names.
  variables <- unique(summands(formula[[2]]))
  if (length(formula) > 2 || !all(vapply(variables, is.symbol, NA)) || "." %in% all.vars(formula)) {
    variables <- term_variables(checked_terms(formula, design_data(imp$design), argument))
  }
  if (length(variables) == 0) {
    fail("argument", tick(argument), " names no variable. Give a formula such as ~ y.")
  }
  name_of <- function(variable) label_of(variable, backtick || !is.symbol(variable))
  names(variables) <- vapply(variables, name_of, "")
  check_all(
    variables,
    analysis_recipe,
    imp = imp,
    env = environment(formula) %||% baseenv(),
    where = tick(argument),
    strict = request$variance != "naive"
  )
}

# The rows of the domain, as far as no imputed value decides them. With `drop_missing`, only those
# that are complete in `recipes`.
settled_rows <- function(imp, recipes = list(), drop_missing = FALSE) {
  inside <- design_weights(imp$design) != 0
  if (!is.null(imp$scope)) {
    inside <- inside & imp$scope
  }
  if (drop_missing) {
    for (recipe in recipes) {
      if (anyNA(recipe$values) && !is_missing_by_draw(imp, recipe)) {
        inside <- inside & !has_missing(recipe$values)
      }
    }
  }
  if (!any(inside) || length(moving_restrictions(imp)) > 0 && !any(inside & reachable_rows(imp))) {
    fail_empty_domain(drop_missing)
  }
  inside
}
