# The call of svyimpute_chained() that errors and refusals offer.

# The call that would replace an object's steps, with the recipes `added` as further predictors.
chained_advice <- function(imp, added = list()) {
  chained_call(imp, character(), code_of(added))
}

# The code of each of `recipes` that has any, and reads nothing imputed.
code_of <- function(recipes) {
  recipes <- Filter(function(recipe) length(recipe$fills) == 0, recipes)
  unlist(lapply(recipes, function(recipe) {
    if (is.null(recipe$name)) recipe$label else names_as_code(recipe$name)
  }))
}

# One call that imputes `items` together with those of the earlier steps, whose variance chained
# imputation cannot propagate. `right` has predictors as code, and `arguments` are formulas. Returns
# "" if that call would lose a filter, a rule or a household.
chained_call <- function(imp, items, right, arguments = list()) {
  is_special <- function(step) {
    joined <- if (is_chain(step)) step$model$groups
    special <- list(step$breakdown, step$passing, step$households, joined)
    step$method == "deduce" || any(lengths(special) > 0) || length(moving_filters(step)) > 0
  }
  if (any(vapply(imp$steps, is_special, NA))) {
    return("")
  }
  items <- names_as_code(unique(c(unlist(pluck(imp$fills, "item")), items)))
  right <- setdiff(c(code_of(flat_map(imp$steps, `[[`, "predictors")), right), c(items, "1", "0"))
  # The design before imputation has no flags, so is.na() stands for them.
  flags <- flag_items(imp)
  tests <- vapply(lapply(flags, as.symbol), function(item) label_of(call("is.na", item), TRUE), "")
  right[right %in% names(flags)] <- tests[right[right %in% names(flags)]]
  arguments <- vapply(Filter(Negate(is.null), arguments), label_of, "", backtick = TRUE)
  weighted <- sum(design_weights(imp$design) != 0)
  is_partial <- any(lengths(pluck(imp$steps, "rows")) < weighted)
  paste0(
    "One call on the design with its holes would serve",
    if (is_partial) ", adding `eligible` if some rows were not asked",
    ": svyimpute_chained(",
    paste(items, collapse = " + "),
    " ~ ",
    if (length(right) > 0) paste(right, collapse = " + ") else "1",
    ", design",
    paste0(", ", names(arguments), " = ", arguments, collapse = "", recycle0 = TRUE),
    ")."
  )
}
