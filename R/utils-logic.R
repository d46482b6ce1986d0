# A rule as a tree. A leaf is a comparison, and a branch is a `join`, "all" or "any", of its
# `parts`.
#
# A linear comparison sets a sum of `variables` times `coefficients`, plus a `constant`, against 0.
# If it has `factors`, they give for each term the position of a second variable that multiplies it,
# or 0. A level comparison says which codes of one variable are `allowed`. Either `is_condition` if
# it says when a rule applies; no tolerance is then given.

linear_comparison <- function(form, relation, is_condition) {
  kept <- form$coefficients[form$coefficients != 0]
  list(
    relation = relation,
    variables = as.character(names(kept)),
    coefficients = as.double(kept),
    constant = form$constant,
    is_condition = is_condition
  )
}

level_comparison <- function(variable, allowed, is_condition) {
  list(
    relation = "among",
    variables = variable,
    allowed = as.integer(allowed),
    is_condition = is_condition
  )
}

all_parts <- function(...) list(join = "all", parts = list(...))

any_part <- function(...) list(join = "any", parts = list(...))

# A `tree` that counts as met wherever it is `undefined`, as 0 / 0 is. So does its negation.
unless <- function(tree, undefined) c(any_part(tree, undefined), is_excused = TRUE)

# Saved objects and the core mark a branch only by its `join`, so the two are told apart here alone.
is_comparison <- function(tree) is.null(tree$join)

comparisons_of <- function(tree) {
  if (is_comparison(tree)) list(tree) else flat_map(tree$parts, comparisons_of)
}

tree_variables <- function(tree) {
  unique(as.character(unlist(pluck(comparisons_of(tree), "variables"))))
}

# The tree with `change(comparison)` in the place of each comparison.
with_comparisons <- function(tree, change) {
  if (is_comparison(tree)) {
    change(tree)
  } else {
    replace(tree, "parts", list(lapply(tree$parts, with_comparisons, change)))
  }
}

negated <- function(tree) {
  if (isTRUE(tree$is_excused)) {
    return(unless(negated(tree$parts[[1]]), tree$parts[[2]]))
  }
  if (!is_comparison(tree)) {
    return(list(join = setdiff(c("all", "any"), tree$join), parts = lapply(tree$parts, negated)))
  }
  compared <- function(sign, relation) {
    changed <- list(sign * tree$coefficients, sign * tree$constant, relation)
    replace(tree, c("coefficients", "constant", "relation"), changed)
  }
  switch(
    tree$relation,
    among = replace(tree, "allowed", list(1L - tree$allowed)),
    `<=` = compared(-1, "<"),
    `<` = compared(-1, "<="),
    `==` = any_part(compared(1, "<"), compared(-1, "<"))
  )
}

# The error that rounding can leave in a sum, as a proportion of its terms' sizes. The core agrees.
sum_rounding <- 1e-14

# Whether the tree holds in each of `size` rows; NA where a missing value leaves that open. `values`
# are by variable.
truth_of <- function(tree, values, size, tolerance = 0) {
  if (!is_comparison(tree)) {
    truths <- lapply(tree$parts, truth_of, values, size, tolerance)
    is_all <- tree$join == "all"
    return(Reduce(if (is_all) `&` else `|`, truths, rep(is_all, size)))
  }
  if (tree$relation == "among") {
    return(tree$allowed[values[[tree$variables]] + 1] > 0)
  }
  terms <- Map(`*`, values[tree$variables], tree$coefficients)
  for (term in which(tree$factors > 0)) {
    terms[[term]] <- terms[[term]] * values[[tree$variables[tree$factors[term]]]]
  }
  sum <- Reduce(`+`, terms, rep(tree$constant, size))
  rounding <- sum_rounding * Reduce(`+`, lapply(terms, abs), abs(tree$constant))
  rounding[is.infinite(rounding)] <- 0
  slack <- rounding + tolerance * !tree$is_condition
  switch(tree$relation, `==` = abs(sum) <= slack, `<=` = sum <= slack, `<` = sum < -rounding)
}

# Numbers the `members` so that any two that are in one of the `sets` have the same number.
connected_components <- function(members, sets) {
  component <- seq_along(members)
  for (set in sets) {
    merged <- component[members %in% set]
    component[component %in% merged] <- merged[1]
  }
  match(component, unique(component))
}
