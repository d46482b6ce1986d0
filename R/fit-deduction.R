# What a task's rules, skip patterns and households settle before anything is imputed.

# Deduces the cells that have one possible value, in a step of their own, and sets for the task:
#
# joined_sets  see join_items() and deduce_joined()
# shared       the items that have one value for each household
# skipped      by item, the places at which it was not asked
# filters_of   by follow-up, the items that its skip condition reads
# non_donors   the places that break a rule, and so do not donate
# brackets     by item, the ends that each place gave
# has_rules    whether there are any
# baselines    see find_baselines()
#
# `ties(task, asked, rule_variables)` gives more `pairs` of items to join, and any `baselines`. With
# `always`, the step is added even if nothing was deduced.
settle_task <- function(task, rules, tolerance, eligible = NULL, ties = NULL, always = FALSE) {
  check_number(tolerance, "rule_tolerance", low = 0, high = largest_value)
  before <- task$values
  reader <- new_rule_reader(task, tolerance = tolerance)
  rules <- read_rules(reader, rules %||% list())
  skip_conditions <- read_skip_conditions(reader, eligible)
  check_rule_columns(reader)
  if (!is.null(task$reference_person)) {
    share_reported(task, reader, skip_conditions)
  }
  settling <- settle_skips(reader, skip_conditions)
  asked <- asked_rows(reader, skip_conditions)
  note_broken(task, rules, judge_rules(reader, rules))
  note_open_sums(reader, rules, asked)
  tied <- if (!is.null(ties)) ties(task, asked, lapply(pluck(rules, "tree"), tree_variables))
  task$baselines <- tied$baselines
  binding <- c(lapply(rules, where_asked, skip_conditions), settling)
  joined_sets <- join_items(reader, binding, skip_conditions, tied$pairs, task$method != "chained")
  check_all(joined_sets, check_household_rules, reader)
  check_all(joined_sets, check_single_values, reader)
  imputed <- imputed_places(task, reader)
  task$joined_sets <- lapply(joined_sets, deduce_joined, task, imputed)
  task$filters_of <- lapply(skip_conditions, function(condition) {
    intersect(tree_variables(condition), task$items)
  })
  task$brackets <- bracket_ends(reader, rules)
  note_unseen_brackets(task)
  task$has_rules <- length(rules) > 0
  add_deductions(task, before, always)
}

# A member who lacks a household's item takes another's.
share_reported <- function(task, reader, skip_conditions) {
  doubted <- c(names(skip_conditions), if (!is.null(task$active)) task$items)
  task$shared <- shared_items(task, doubted)
  for (item in task$shared) {
    members <- reporting_members(task$values[[item]], task$reference_person)
    own <- variable_of(reader, as.symbol(item))
    reader$variables[[item]]$values <- own$values[members]
    task$values[[item]] <- task$values[[item]][members]
  }
}

# Stops if a household's item is joined to anything that differs between its members.
check_household_rules <- function(joined, reader) {
  task <- reader$task
  is_personal <- function(variable) !is_constant_in(variable$values, task$reference_person)
  shared <- intersect(joined$items, task$shared)
  personal <- if (length(shared) > 0) {
    union(setdiff(joined$items, shared), names(Filter(is_personal, joined$variables)))
  }
  columns_of <- function(key) c(recipe_variables(reader$variables[[key]]$recipe), key)[1]
  if (length(personal) > 0) {
    fail(
      "household",
      "A rule or a skip pattern ties ",
      listing(tick(shared)),
      ", with one value for each household, to ",
      listing(tick(unique(unlist(lapply(personal, columns_of))))),
      ", with one for each member. Use a variable of the household there, or leave that out."
    )
  }
}

# Stops if rules read an item that has several draws from an earlier step: a row could be made to
# pass in only one of them.
check_single_values <- function(joined, reader) {
  task <- reader$task
  lacks <- missing_in_any(task$values[joined$items])
  read <- recipe_fills(pluck(reader$variables[names(joined$variables)], "recipe"))
  is_met <- function(fill) has_draws(fill) && any(fill$rows %in% task$rows[lacks])
  drawn <- if (task$method != "deduce") Filter(is_met, task$imp$fills[read])
  if (length(drawn) > 0) {
    fail(
      "rule",
      "A rule or a skip pattern ties ",
      listing(tick(joined$items)),
      " to ",
      listing(tick(unlist(pluck(drawn, "item")))),
      ", for which an earlier step made several draws. Impute them in one svyimpute_chained()."
    )
  }
}

note_broken <- function(task, rules, truths) {
  broken <- lapply(truths, function(truth) which(!truth))
  task$non_donors <- union(task$non_donors, unlist(broken))
  note(
    task,
    "broken",
    "Reported values break these rules. They stay as they are, and their rows do not donate",
    rule_rows(task, pluck(rules, "label"), broken),
    "check_rules() lists them. Raise `rule_tolerance` if this is rounding."
  )
}

rule_rows <- function(task, labels, places) {
  some <- lengths(places) > 0
  rows <- vapply(places[some], function(at) rows_text(task$rows[at]), "")
  paste0(tick(unlist(labels[some])), " (", rows, ")", recycle0 = TRUE)
}

# The places at which the rules read a value that an earlier step imputed. Nothing is deduced there,
# since that would pass for an answer.
imputed_places <- function(task, reader) {
  recipes <- Filter(function(recipe) length(recipe$fills) > 0, pluck(reader$variables, "recipe"))
  for (recipe in recipes) {
    add_source(task, recipe, "fixed")
  }
  which(task$rows %in% unlist(pluck(task$imp$fills[recipe_fills(recipes)], "rows")))
}

# Deduces what it can of one set of joined items, except at the places `imputed`. Returns the set
# with those values, and with the places that are `selected`.
deduce_joined <- function(joined, task, imputed) {
  found <- call_rules(wrap__rules_deduce, joined)
  of_each <- function(places, count) split_by(places$at, places$of, count)
  dropped <- of_each(found$dropped, max(length(joined$rules), 1))
  task$non_donors <- union(task$non_donors, found$dropped$at)
  note(
    task,
    "unmet",
    "With their reported values, some rows cannot be made to pass these rules, and pass the others",
    rule_rows(task, joined$labels, dropped),
    "Correct those rows, or set a wrong value to NA."
  )
  kept <- !found$cells$at %in% imputed
  note(
    task,
    "not_deduced",
    "These cells would follow from imputed values, and so were not deduced",
    if (task$method == "deduce" && !all(kept)) rows_text(unique(task$rows[found$cells$at[!kept]])),
    "Deduce before imputing, or derive them with update()."
  )
  skipped <- of_each(found$skipped, joined$count)
  for (position in seq_len(joined$count)) {
    item <- joined$items[position]
    own <- kept & found$cells$of == position
    at <- found$cells$at[own]
    joined$variables[[item]]$values[at] <- found$values[own]
    if (length(at) > 0) {
      levels <- joined$levels[[item]]
      task$values[[item]] <- write_decoded(task$values[[item]], at, found$values[own], levels)
    }
    task$skipped[[item]] <- skipped[[position]]
  }
  # These could be deduced only because of their values, as when one part equals the total. Rows
  # that lack the same items could not, so as respondents they would be a biased sample.
  joined <- c(joined, list(selected = if (joined$count > 1) unique(found$selected$at)))
  selected <- of_each(found$selected, joined$count)
  if (!is.null(joined$common)) {
    # Among so many items nearly every row has such a cell, so only that cell counts as unreported.
    joined$selected_for <- rlang::set_names(selected, joined$items)
  }
  if (task$method == "chained") {
    note_unseen_bounds(task, joined, selected)
  }
  joined
}

# By item, a matrix of the lowest and highest value that its brackets allow.
bracket_ends <- function(reader, rules) {
  brackets <- Filter(function(rule) isTRUE(rule$item %in% reader$items), rules)
  lapply(split(brackets, as.character(pluck(brackets, "item"))), function(own) {
    end <- function(side) {
      do.call(pmax, lapply(own, function(rule) reader$variables[[rule$ends[side]]]$values))
    }
    cbind(end(1), -end(2))
  })
}

# Fewer reported values than this do not show how a bracket's are spread.
fewest_in_bracket <- 3

note_unseen_brackets <- function(task) {
  for (item in names(task$brackets)) {
    reported <- sort(as_numbers(task$values[[item]]))
    at <- recipient_places(task, item)
    ends <- task$brackets[[item]][at, , drop = FALSE]
    seen <- findInterval(ends[, 2], reported) - findInterval(ends[, 1], reported, left.open = TRUE)
    unseen <- which(seen < fewest_in_bracket & ends[, 2] - ends[, 1] > stats::sd(reported))
    note(
      task,
      "unseen_bracket",
      paste(
        "Hardly any reported value lies in some wide brackets, so the values there are guesses,",
        "and no standard error allows for that"
      ),
      if (length(unseen) > max(0, seen[unseen])) rule_rows(task, item, list(at[unseen])),
      "Narrow those brackets from other knowledge, or use statistics that do not look inside them."
    )
  }
}

add_deductions <- function(task, before, always) {
  fills <- lapply(task$items, function(item) {
    values <- task$values[[item]]
    at <- which(is.na(before[[item]]) & !is.na(values))
    column <- item_column(task, item)
    if (is.double(values) && typeof(column) != "double") {
      column <- as_double_column(column)
    }
    task_fill(task, item, "deduced", at, write_cells(column, task$rows[at], values[at]))
  })
  filled <- lengths(pluck(fills, "at")) > 0
  note_settled_filters(task, fills, before)
  if (always || any(filled)) {
    own <- subtask(task, task$items[filled | always])
    own$method <- "deduce"
    own$sources <- own$filters <- list()
    own$notes <- if (always) task$notes else list()
    task$imp <- checked(add_step(own, fills[filled | always], "deduction"))
  }
}

# If more than this share of a filter's missing values were deduced from answers to its follow-ups,
# the rest are unlike the respondents.
few_settled <- 0.1

note_settled_filters <- function(task, fills, before) {
  is_thinned <- function(fill) {
    lacking <- sum(is.na(before[[fill$item]])) - length(task$skipped[[fill$item]])
    length(fill$at) > max(5, few_settled * lacking) && lacking - length(fill$at) > 5
  }
  filters <- Filter(function(fill) fill$item %in% unlist(task$filters_of), fills)
  note(
    task,
    "settled_filter",
    paste(
      "Answers to follow-ups settled many holes of these filters. The rest are imputed like the",
      "respondents, and if they are mostly rows that skipped, too many are imputed as asked"
    ),
    tick(unlist(pluck(Filter(is_thinned, filters), "item")))
  )
}

# Notes the `failures`, places that could not be made to pass, and items whose `lowest` imputed
# value is negative although no reported one is.
note_outcome <- function(task, failures, lowest) {
  note(
    task,
    "failed",
    "No imputed values were found with which these rows pass every rule",
    if (length(failures) > 0) rows_text(task$rows[failures]),
    "check_rules() shows which fail."
  )
  is_new <- function(item) {
    lowest[[item]] < -task$joined_sets[[1]]$tolerance && !is_signed(as_numbers(task$values[[item]]))
  }
  note(
    task,
    "negative",
    "No rule keeps these from going below 0, and they did, though no reported value does",
    tick(Filter(is_new, names(lowest))),
    "Add a rule such as ~ x >= 0."
  )
}
