# The classes of a chained imputation, as the core reads them.

# The class at `places`, with the items that have recipients there. chained_model() describes the
# `model`.
class_problem <- function(places, model, weights) {
  own <- if (length(places) < length(weights)) places
  model <- model_on_rows(model, own)
  items <- lapply(model$items, function(item) {
    replace(item, "idle", list(if (is.null(own)) item$idle else which(places %in% item$idle)))
  })
  has_recipients <- function(item) sum(is.na(item$values)) > sum(is.na(item$values[item$idle]))
  items <- Filter(has_recipients, items)
  sources <- lapply(model$sources, function(source) {
    owner <- match(source$item %||% NA, names(items))
    list(values = source$values, is_item = source$is_item, owner = if (!is.na(owner)) owner)
  })
  list(
    weights = take(weights, own),
    sources = sources,
    columns = model$columns,
    pooled = model$pooled,
    predictors = model$predictors,
    flexible = is_flexible(model),
    items = items,
    groups = lapply(model$groups, function(joined) {
      c(joined, list(imputed = match(joined$items, names(items), 0L)))
    }),
    households = take(model$hosts, own),
    copies = model$copies
  )
}

# The model with all its variables on some `rows`.
model_on_rows <- function(model, rows) {
  if (is.null(rows)) {
    return(model)
  }
  on_rows <- function(one) {
    fields <- intersect(c("values", "brackets"), names(Filter(Negate(is.null), one)))
    replace(one, fields, lapply(one[fields], take, rows))
  }
  model$sources <- lapply(model$sources, on_rows)
  model$items <- lapply(model$items, on_rows)
  model$groups <- lapply(model$groups, function(joined) {
    replace(joined, "variables", list(lapply(joined$variables, on_rows)))
  })
  model
}

is_flexible <- function(model) !is.null(model[["predictors"]])

has_brackets <- function(joined, model) {
  any(lengths(pluck(model$items[joined$items], "brackets")) > 0)
}

# A class's size, for call_rust().
chain_work <- function(problem) {
  length(problem$weights) * length(problem$items) * problem$copies
}

# class_problem() for a finished step, with its fitted models and its draws. `related` is as
# related_variables() gives it.
imputed_class <- function(imp, step, class, places, related = list()) {
  problem <- class_problem(places, step$model, step$weights)
  for (fill in Filter(function(fill) !is.null(fill$fits[[class]]), imp$fills[step$fills])) {
    own <- step$class[fill$at] == class
    own <- own & item_holders(step, step$model$items[[fill$item]], fill$at) == fill$at
    columns <- function(table) if (all(own) || is.null(table)) table else table[, own]
    fit <- fill$fits[[class]]
    problem$items[[fill$item]][c("models", "picks", "drawn", "previous", "restored")] <- list(
      c(if (length(fit$tops) > 0) list(fit), fit$others),
      columns(fill$draws),
      columns(fill$drawn),
      fit[["previous"]],
      screened_columns(step, fill, fit, related[[fill$item]])
    )
  }
  problem
}

# The model columns made from `variables` that a fit left out when it chose its strongest
# predictors.
screened_columns <- function(step, fill, fit, variables) {
  left <- if (fit$screened) setdiff(step$model$items[[fill$item]]$optional, fit$columns)
  is_related <- function(reads) length(reads) > 0 && all(reads %in% variables)
  as.integer(left[vapply(step$model$reads[left], is_related, NA)])
}

# For each of `fills` whose predictors were so chosen, by item, the variables that a statistic's
# `terms` multiply it by.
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
