# Donors under rules and in households. A recipient takes all that it lacks of a set of items from
# one donor, drawn among those whose values, once adjusted, let it pass the rules.

# Runs `impute(task)`, after deducing what the rules and households allow. Household items are
# imputed first, in a step of their own.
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
    own$reference_person <- if (!identical(items, personal)) task$reference_person
    own$is_constrained <- task$has_rules || !is.null(own$reference_person)
    if (length(task$shared) > 0 && is.null(own$reference_person)) {
      own$seed <- task$seed + 1
    }
    if (!is.null(own$reference_person)) {
      check_household_classes(own)
    }
    task$imp <- checked(impute(own))
    # The members' step does not warn again, but its results carry the same remarks.
    task$remarks <- note_remarks(task, remarked_notes)
    task$notes <- list()
  }
  with_class(task$imp)
}

# The record of `items` that share a donor, from which their donors and alternatives are found.
# `classes` are a hot deck's own, if it has any.
#
# items, seed            the items, and the seed of their draws
# groups                 the sets of joined items among them; see join_items()
# pools                  donors must have the whole of each set that the recipients lack any of
# points, rule, weights  what donors are matched on, and drawn by
# hosts                  for household items, each place's reference person, who alone donates or
#                        receives
new_passing <- function(task, items, points, rule, weights = task$weights, classes = NULL) {
  joined_sets <- Filter(function(joined) any(joined$items %in% items), task$joined_sets)
  joined_items <- pluck(joined_sets, "items")
  item_sets <- c(joined_items, as.list(setdiff(items, unlist(joined_items))))
  reference_person <- task$reference_person %||% seq_along(task$rows)
  is_reference_person <- reference_person == seq_along(reference_person)
  lacks <- lapply(item_sets, function(own) is_reference_person & missing_in_any(task$values[own]))
  may_donate <- replace(is_reference_person, reference_person[task$non_donors], FALSE)
  can_donate <- function(needed) {
    selected <- unlist(pluck(joined_sets[needed[needed <= length(joined_sets)]], "selected"))
    replace(may_donate, selected, FALSE) & !Reduce(`|`, lacks[needed])
  }
  class <- classes$codes %||% task$class
  labels <- classes$labels %||% task$class_labels
  pools <- pattern_pools(lacks, class, length(labels), can_donate)
  check_pools(
    task,
    lapply(pools, function(pool) {
      replace(pool, "items", list(match(unlist(item_sets[pool$items]), items)))
    }),
    items,
    class,
    labels,
    need = if (task$has_rules) "passing, reported values of" else "all of",
    mend = "Merge the class with another, or use svyimpute_chained()."
  )
  list(
    items = items,
    groups = joined_sets,
    pools = pools,
    points = points,
    rule = rule,
    weights = weights,
    hosts = task$reference_person,
    seed = stream_seed(task$seed, match(items[1], task$items))
  )
}

# The fills of a new_passing(), with the same `classes`. `fits` has more of each item's fields.
passing_fills <- function(task, set, max_uses = Inf, classes = NULL, fits = list()) {
  check_cap(task, set$pools, set$items, max_uses)
  explain <- function(failure) explain_cap(failure, task, set$items, max_uses)
  donations <- passing_donations(set, set$pools, set$items, 1L, max_uses, explain)
  recipients <- pool_recipients(set$pools)
  note_passing(task, set, donations, recipients)
  reference_person <- set$hosts %||% seq_along(task$rows)
  thin <- which(task$rows[reference_person] %in% single_donor_rows(task, set$pools))
  levels <- do.call(c, pluck(set$groups, "levels"))
  task$passing <- c(task$passing, list(set))
  lapply(set$items, function(item) {
    at <- which(is.na(task$values[[item]]))
    own <- match(reference_person[at], recipients)
    donors <- task$rows[donations$donors[own]]
    column <- item_column(task, item)
    column <- if (is.null(donations$values[[item]])) {
      copy_cells(column, task$rows[at], donors)
    } else {
      write_decoded(column, task$rows[at], donations$values[[item]][own], levels[[item]])
    }
    fields <- list(
      donor = donors,
      distance = if (any(set$points != 0)) donations$distance[own],
      thin = task$rows[intersect(thin, at)],
      bundle = match(set$items[1], task$items),
      class = classes$codes,
      class_labels = classes$labels
    )
    do.call(task_fill, c(list(task, item, "passing", at, column), fields, fits[[item]]))
  })
}

# The share of recipients above which it matters that donors were rejected, or that none passed.
often_refused <- 0.1

note_passing <- function(task, set, donations, recipients) {
  note_outcome(task, recipients[donations$failed], lapply(donations$values, min, 0))
  note(
    task,
    "forced",
    "No donor passes in some rows, whose values were moved into what the rules allow",
    if (length(donations$forced) > 0) rows_text(task$rows[recipients[donations$forced]]),
    if (length(donations$forced) > often_refused * length(recipients)) "Use svyimpute_chained()."
  )
  bounded <- Filter(function(joined) has_own_bounds(joined, task, set), set$groups)
  if (length(donations$turned_away) > often_refused * length(recipients)) {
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

# Whether an inequality bounds an item by something that the donors have too, other than a bracket.
has_own_bounds <- function(joined, task, set) {
  is_bound <- function(comparison) {
    variables <- joined$variables[comparison$variables]
    donors <- set$pools[[1]]$donors
    is_given <- function(one) mean(is.finite(one$values[donors])) > 0.5
    is_inequality <- comparison$relation %in% c("<", "<=") && !comparison$is_condition
    is_inequality &&
      length(variables) > 1 &&
      !any(names(variables) %in% names(task$brackets)) &&
      all(vapply(variables, is_given, NA))
  }
  length(set$pools) > 0 && any(vapply(joined$atoms, is_bound, NA))
}
