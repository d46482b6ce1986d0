# Which earlier fills a step read, and how their variance passes through it.

# Every earlier fill that a step read.
fills_read <- function(step) c(step$upstream, step$redrawn, step$uncarried)

steps_of <- function(imp, ids) imp$steps[unique(unlist(pluck(imp$fills[ids], "step")))]

# `ids`, and the fills that they were imputed from, at any remove.
with_ancestors <- function(imp, ids) {
  repeat {
    wider <- union(ids, unlist(lapply(steps_of(imp, ids), fills_read)))
    if (length(wider) == length(ids)) {
      return(ids)
    }
    ids <- wider
  }
}

# The earlier fills whose other values would make `ids` be drawn again.
propagated_fills <- function(imp, ids) {
  if (length(imp$steps) > 1) {
    unique(unlist(pluck(steps_of(imp, with_ancestors(imp, ids)), "redrawn")))
  }
}

# The fills among `wanted` that other values of the fills `ids` would change, in order.
follower_fills <- function(imp, ids, wanted) {
  followers <- integer()
  for (fill in imp$fills[sort(with_ancestors(imp, wanted))]) {
    step <- step_of(imp, fill)
    through_model <- step$redraws && any(step$upstream %in% followers)
    if (through_model || any(step$redrawn %in% c(ids, followers))) {
      followers <- c(followers, fill$id)
    }
  }
  followers
}

# The imputed conditions that decided which rows a step served.
moving_filters <- function(step) step$sources$filters

# The same for the steps behind a recipe, whose values may therefore come and go.
filters_behind <- function(imp, recipe) {
  if (length(imp$steps) > 1) {
    unlist(lapply(steps_of(imp, recipe$fills), moving_filters), recursive = FALSE)
  }
}

# The share of each recipient's value that a violation in an `earlier` fill reaches. `exposure` has
# that share for the earlier recipients. It acts through the step's fitted model and, with
# `through_rows`, through the recipient's own covariates.
passed_exposure <- function(step, fill, earlier, exposure, through_rows = TRUE) {
  exposure <- c(0, exposure)[match(step$rows, earlier$rows, 0L) + 1L]
  weights <- replace(abs(step$weights), fill$at, 0)
  pmin(sum(exposure * weights) / sum(weights) + through_rows * exposure[fill$at], 1)
}

# `is_adapted` says that the later step has rules or households.
propagation_advice <- function(is_adapted) {
  if (is_adapted) {
    return(paste(
      "With `rules` or `household`, a step cannot impute a row again from other values of an",
      "earlier item. Impute both items in one call of svyimpute_chained(), with the same `rules`",
      "and `household`."
    ))
  }
  paste(
    "Impute the earlier item with a donor method such as svyimpute_pmm(), and use it row by row as",
    "a covariate, class, filter or total, in any method but svyimpute_mc(), svyimpute_chained(),",
    "svyimpute_fractional() or propensity classes."
  )
}

# Whether a recipe is a continuous function of the values of the fill `id`.
is_continuous_in <- function(recipe, id) {
  if (!id %in% recipe$fills || is_plain_column(recipe)) {
    return(TRUE)
  }
  calls <- setdiff(all.names(recipe$expression), all.vars(recipe$expression))
  all(
    calls %in% c(continuous_operators, "c", "list"),
    vapply(recipe$inputs, is_continuous_in, NA, id)
  )
}
