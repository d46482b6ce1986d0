# Joined items, whose values the core gives as numbers, and their donors.

# The numbers as values of the `column`. `levels` are a category's, whose numbers are codes from 0.
decoded <- function(numbers, column, levels = NULL) {
  if (!is.null(levels)) {
    return(levels[as.vector(numbers) + 1])
  }
  numbers <- replace(as.vector(numbers), is.nan(numbers), NA)
  like_column(if (is.integer(column)) as.integer(numbers) else numbers, plain_values(column))
}

# The column with the `first` draw in its `rows`, and of a type that can hold all the `numbers`.
write_decoded <- function(column, rows, numbers, levels = NULL, first = numbers) {
  if (any(is.infinite(numbers))) {
    fail_overflow()
  }
  is_whole <- function() all(numbers == round(numbers) & abs(numbers) < 2^31, na.rm = TRUE)
  holds_them <- !is.null(levels) ||
    switch(typeof(column), double = TRUE, integer = is_whole(), FALSE)
  if (!holds_them) {
    column <- as_double_column(column)
  }
  write_cells(column, rows, decoded(first, column, levels))
}

explain_rules <- function(failure, joined_sets) {
  if (failure$kind == "intricate") {
    fail(
      "limit",
      "These rules combine in too many ways for the holes of some row: ",
      listing(tick(unlist(pluck(joined_sets, "labels")))),
      ". The limits are 4,096 combinations of conditions and 20,000 derived inequalities in a ",
      "row, and 16 million terms in the bounds of 2,000 rows. Leave out rules that follow from ",
      "others, or impute the conditions' variables in an earlier step, with svyimpute_hotdeck()."
    )
  }
}

# The record of the items that share their donors with a fill; see new_passing().
passing_set <- function(imp, fill) {
  Find(function(set) fill$item %in% set$items, step_of(imp, fill)$passing)
}

# Draws `count` equally likely donors for each recipient of `pools`, with the `values` that they
# give to those of `items` that rules join. `cap` is the most uses of one donor.
passing_donations <- function(set, pools, items, count, cap = Inf, explain = NULL) {
  joined_items <- pluck(set$groups, "items")
  wanted <- unlist(joined_items) %in% items
  positions <- rbind(
    rep(seq_along(joined_items), lengths(joined_items)),
    sequence(lengths(joined_items))
  )[, wanted]
  donations <- call_rust(
    wrap__passing_donors,
    set$points,
    pools,
    core_rule(set$rule, set$weights),
    list(
      groups = set$groups,
      items = as.integer(positions),
      count = count,
      cap = as.double(cap),
      seed = set$seed
    ),
    work = length(set$points) * count,
    task = "Matching",
    explain = function(failure) {
      explain_rules(failure, set$groups)
      if (!is.null(explain)) explain(failure)
    }
  )
  names(donations$values) <- unlist(joined_items)[wanted]
  donations
}

# A donor rule as the core reads it. A donor whose weight is negative is drawn only if it has no
# rival.
core_rule <- function(rule, weights) {
  if (min(weights) <= 0) {
    weights <- replace(weights, weights <= 0, 1e-12 * max(abs(weights)))
  }
  c(rule, list(weights = if (rule$weighted) weights))
}
