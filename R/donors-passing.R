# Donors under rules and in households. A recipient takes all that it lacks of a set of items from
# one donor, among those whose values, once adapted, let it pass.

# Runs `impute(task)`, after whatever the rules and households settle. A household's items are a
# step of their own, from its members' means.
with_rules <- function(task, rules, tolerance, household, impute) {
  if (is.null(rules) && is.null(household)) {
    check_number(tolerance, "rule_tolerance", low = 0)
    return(impute(task))
  }
  if (!is.null(household)) {
    read_households(task, household)
  }
  settle_task(task, rules, tolerance)
  personal <- setdiff(task$items, task$shared)
  for (items in Filter(length, list(task$shared, personal))) {
    own <- subtask(task, items)
    own$hosts <- if (!identical(items, personal)) task$hosts
    own$adapts <- task$ruled || !is.null(own$hosts)
    own$seed <- if (length(task$shared) > 0 && is.null(own$hosts)) task$seed + 1 else task$seed
    if (!is.null(own$hosts)) {
      check_household_classes(own)
    }
    task$imp <- checked(impute(own))
    task$notes <- list()
  }
  with_class(task$imp)
}

# A set's record, from which its donors and its alternatives are found:
#
# items, groups  its items, and the groups among them
# pools          a pool's donors have all the items of each group that its recipients lack any of
# points, rule, weights  what donors are matched on, and drawn by
# hosts          for a household's items, each place's first member, who alone gives or receives
# seed
new_passing <- function(task, items, points, rule, weights = task$weights, cells = NULL) {
  groups <- Filter(function(group) any(group$items %in% items), task$groups)
  ruled <- pluck(groups, "items")
  units <- c(ruled, as.list(setdiff(items, unlist(ruled))))
  hosts <- task$hosts %||% seq_along(task$rows)
  is_reference_person <- hosts == seq_along(hosts)
  lacks <- lapply(units, function(own) is_reference_person & missing_in_any(task$values[own]))
  may_give <- replace(is_reference_person, hosts[task$barred], FALSE)
  can_give <- function(needed) {
    selected <- unlist(pluck(groups[needed[needed <= length(groups)]], "selected"))
    replace(may_give, selected, FALSE) & !Reduce(`|`, lacks[needed])
  }
  class <- cells$codes %||% task$class
  labels <- cells$labels %||% task$class_labels
  pools <- pattern_pools(lacks, class, length(labels), can_give)
  check_pools(
    task,
    lapply(pools, function(pool) {
      replace(pool, "items", list(match(unlist(units[pool$items]), items)))
    }),
    items,
    class,
    labels,
    need = if (task$ruled) "passing, reported values of" else "all of",
    mend = "Merge the class with another, or use svyimpute_chained()."
  )
  list(
    items = items,
    groups = groups,
    pools = pools,
    points = points,
    rule = rule,
    weights = weights,
    hosts = task$hosts,
    seed = stream_seed(task$seed, match(items[1], task$items))
  )
}

# The fills of a set. `cells` are a hot deck's own classes; `fits` has more of each item's fields.
passing_fills <- function(task, set, max_uses = Inf, cells = NULL, fits = list()) {
  check_cap(task, set$pools, set$items, max_uses)
  explain <- function(failure) explain_cap(failure, task, set$items, max_uses)
  gifts <- passing_gifts(set, set$pools, set$items, 1L, max_uses, explain)
  recipients <- pool_recipients(set$pools)
  note_passing(task, set, gifts, recipients)
  hosts <- set$hosts %||% seq_along(task$rows)
  thin <- which(task$rows[hosts] %in% single_donor_rows(task, set$pools))
  levels <- do.call(c, pluck(set$groups, "levels"))
  task$passing <- c(task$passing, list(set))
  lapply(set$items, function(item) {
    at <- which(is.na(task$values[[item]]))
    own <- match(hosts[at], recipients)
    donors <- task$rows[gifts$donors[own]]
    column <- item_column(task, item)
    column <- if (is.null(gifts$values[[item]])) {
      copy_cells(column, task$rows[at], donors)
    } else {
      write_decoded(column, task$rows[at], gifts$values[[item]][own], levels[[item]])
    }
    fields <- list(
      donor = donors,
      distance = if (any(set$points != 0)) gifts$distance[own],
      thin = task$rows[intersect(thin, at)],
      bundle = match(set$items[1], task$items),
      class = cells$codes,
      class_labels = cells$labels
    )
    do.call(task_fill, c(list(task, item, "passing", at, column), fields, fits[[item]]))
  })
}

# From this share of the recipients on, it matters that donors were turned away, or none passed.
often_refused <- 0.1

note_passing <- function(task, set, gifts, recipients) {
  note_outcome(task, recipients[gifts$failed], lapply(gifts$values, min, 0))
  note(
    task,
    "forced",
    "No donor passes in some rows, whose values were moved into what the rules allow",
    if (length(gifts$forced) > 0) rows_text(task$rows[recipients[gifts$forced]]),
    if (length(gifts$forced) > often_refused * length(recipients)) "Use svyimpute_chained()."
  )
  bounded <- Filter(function(group) has_own_bounds(group, task, set), set$groups)
  if (length(gifts$turned_away) > often_refused * length(recipients)) {
    note(
      task,
      "turned_away",
      paste(
        "Many donors were turned away by a bound that they have too, which pushes imputed values",
        "away from it, for"
      ),
      tick(unlist(pluck(bounded, "items"))),
      paste(
        "Match on the bound too, or use svyimpute_chained(). If it is a bracket that respondents",
        "gave, write bracket()."
      )
    )
  }
}

# Whether an inequality ties an item to something that the donors have too, other than a bracket.
has_own_bounds <- function(group, task, set) {
  is_tie <- function(comparison) {
    variables <- group$variables[comparison$variables]
    donors <- set$pools[[1]]$donors
    is_given <- function(one) mean(is.finite(one$values[donors])) > 0.5
    is_inequality <- comparison$relation %in% c("<", "<=") && !comparison$is_condition
    is_inequality &&
      length(variables) > 1 &&
      !any(names(variables) %in% names(task$brackets)) &&
      all(vapply(variables, is_given, NA))
  }
  length(set$pools) > 0 && any(vapply(group$atoms, is_tie, NA))
}
