# The numbers that the core gives for an item of a group, as the item's own values.

# `levels` are a category's, whose numbers are codes from 0.
decoded <- function(numbers, column, levels = NULL) {
  if (!is.null(levels)) {
    return(levels[as.vector(numbers) + 1])
  }
  numbers <- replace(as.vector(numbers), is.nan(numbers), NA)
  like_column(if (is.integer(column)) as.integer(numbers) else numbers, plain_values(column))
}

# The column with the first of `numbers` in its `rows`, and of a type that can hold them all.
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

explain_rules <- function(failure, groups) {
  if (failure$kind == "intricate") {
    fail(
      "limit",
      "These rules combine in too many ways for the holes of some row: ",
      listing(tick(unlist(pluck(groups, "labels")))),
      ". The limits are 4,096 combinations of conditions and 20,000 derived inequalities in a row, ",
      "and 16 million terms in the bounds of 2,000 rows. Leave out rules that follow from others, ",
      "or impute the conditions' variables in an earlier step, with svyimpute_hotdeck()."
    )
  }
}

# The record of a fill's set; see new_passing().
passing_set <- function(imp, fill) {
  Find(function(set) fill$item %in% set$items, step_of(imp, fill)$passing)
}

# `count` equally likely donors for each recipient of `pools`, with the `values` that they give to
# those of `items` that are in a group.
passing_gifts <- function(set, pools, items, count, cap = Inf, explain = NULL) {
  ruled <- pluck(set$groups, "items")
  wanted <- unlist(ruled) %in% items
  places <- rbind(rep(seq_along(ruled), lengths(ruled)), sequence(lengths(ruled)))[, wanted]
  gifts <- call_rust(
    wrap__passing_donors,
    set$points,
    pools,
    core_rule(set$rule, set$weights),
    list(
      groups = set$groups,
      items = as.integer(places),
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
  names(gifts$values) <- unlist(ruled)[wanted]
  gifts
}

# The rule as the core reads it. A donor whose weight is negative gives only if it is alone.
core_rule <- function(rule, weights) {
  if (min(weights) <= 0) {
    weights <- replace(weights, weights <= 0, 1e-12 * max(abs(weights)))
  }
  c(rule, list(weights = if (rule$weighted) weights))
}
