# Means, totals and ratios, as their estimators and the tables describe them.
#
# A description has the `imp` whose domain it is for, and its `terms`. The estimates are the totals
# of the columns `top`, each over that of its column in any `bottom`, and have `names`.

# `kind` is "mean" or "total".
describe_totals <- function(kind, imp, formula, drop_missing, request) {
  recipes <- formula_recipes(imp, formula, request)
  imp <- if (drop_missing) without_missing_by_draw(imp, recipes) else imp
  terms <- variable_terms(imp, recipes, drop_missing, categories = TRUE)
  c(list(imp = imp), mean_layout(imp, terms, kind))
}

# This also has the names of its two `sides`.
describe_ratios <- function(imp, numerator, denominator, drop_missing, request) {
  formulas <- list(numerator = numerator, denominator = denominator)
  sides <- check_all(names(formulas), function(side) {
    formula_recipes(imp, formulas[[side]], request, side, backtick = FALSE)
  })
  recipes <- c(sides[[1]], sides[[2]])
  imp <- if (drop_missing) without_missing_by_draw(imp, recipes) else imp
  terms <- variable_terms(imp, recipes, drop_missing, categories = FALSE)
  names <- lapply(unname(split(terms, rep(1:2, lengths(sides)))), flat_map, `[[`, "names")
  counts <- lengths(names)
  list(
    imp = imp,
    terms = terms,
    top = rep(seq_len(counts[1]), counts[2]),
    bottom = counts[1] + rep(seq_len(counts[2]), each = counts[1]),
    names = outer(names[[1]], names[[2]], paste, sep = "/"),
    sides = names
  )
}

ratio_matrix <- function(values, sides) matrix(values, length(sides[[1]]), dimnames = sides)
