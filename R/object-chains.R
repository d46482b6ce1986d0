# A chain's classes, as the core reads them.

# One class, with the items that have holes there. chained_model() describes the `model`.
class_problem <- function(places, model, weights) {
  own <- if (length(places) < length(weights)) places
  items <- lapply(model$items, function(item) replace(item, "values", list(take(item$values, own))))
  items <- Filter(function(item) anyNA(item$values), items)
  sources <- lapply(model$sources, function(source) {
    owner <- match(source$item %||% NA, names(items))
    list(values = take(source$values, own), owner = if (!is.na(owner)) owner)
  })
  list(
    weights = take(weights, own),
    sources = sources,
    columns = model$columns,
    items = items,
    copies = model$copies
  )
}

chain_work <- function(problem) {
  length(problem$weights) * length(problem$items) * problem$copies
}

# The same for a finished step, with its models and donors. `related` is as related_variables()
# gives it.
imputed_class <- function(imp, step, class, places, related = list()) {
  problem <- class_problem(places, step$model, step$weights)
  for (fill in Filter(function(fill) !is.null(fill$fits[[class]]), imp$fills[step$fills])) {
    own <- step$class[fill$at] == class
    problem$items[[fill$item]][c("model", "donors", "restored")] <- list(
      fill$fits[[class]],
      if (all(own)) fill$draws else fill$draws[, own],
      screened_columns(step, fill, fill$fits[[class]], related[[fill$item]])
    )
  }
  problem
}

# The columns of the `variables` that a fit's screen left out.
screened_columns <- function(step, fill, fit, variables) {
  left <- if (fit$screened) setdiff(step$model$items[[fill$item]]$optional, fit$columns)
  as.integer(left[vapply(step$model$reads[left], `%in%`, NA, variables)])
}

# For each of `fills` whose predictors were screened, by item, the variables that `terms` relate it
# to.
related_variables <- function(fills, terms) {
  screened <- Filter(function(fill) any(unlist(pluck(fill$fits, "screened"))), fills)
  products <- if (length(screened) > 0) flat_map(terms, function(term) term$products())
  variables <- lapply(products, function(product) {
    unlist(pluck(flat_map(pluck(product, "recipe"), recipe_leaves), "name"))
  })
  lapply(rlang::set_names(as.character(pluck(screened, "item"))), function(item) {
    sort(setdiff(unlist(Filter(function(own) item %in% own, variables)), item))
  })
}
