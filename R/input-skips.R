# Skip patterns: where each follow-up item is asked.

# For each follow-up in the named list `eligible`, the tree of its skip condition, which includes
# its filters' own. Filters come before their follow-ups.
read_skip_conditions <- function(reader, eligible) {
  if (length(eligible) == 0) {
    return(list())
  }
  unknown <- setdiff(names(eligible), reader$items)
  if (!rlang::is_named(eligible) || anyDuplicated(names(eligible)) || length(unknown) > 0) {
    fail(
      "argument",
      "Each formula in `eligible` must be named for one of the items, as in ",
      "list(cigarettes = ~ smoker == \"yes\"), and each item once",
      if (any(nzchar(unknown))) paste0(". These are not items: ", listing(tick(unknown))),
      "."
    )
  }
  read_one <- function(formula, item) {
    start_reading(reader, formula, paste("the condition for", tick(item), "in `eligible`"))
    check_each_row(reader, formula[[2]])
    read_logic(reader, with_whole_parts(formula[[2]], reader), TRUE)
  }
  open <- Map(read_one, eligible, names(eligible))
  skip_conditions <- list()
  while (length(open) > 0) {
    is_ready <- vapply(open, function(tree) !any(tree_variables(tree) %in% names(open)), NA)
    if (!any(is_ready)) {
      fail(
        "eligible",
        "The conditions for ",
        listing(tick(names(open))),
        " in `eligible` read each other, or their own item. ",
        "A filter must come before its follow-up."
      )
    }
    ready <- lapply(open[is_ready], with_outer_conditions, skip_conditions)
    skip_conditions <- c(skip_conditions, ready)
    open <- open[!is_ready]
  }
  check_all(names(skip_conditions), function(item) {
    check_skip_condition(skip_conditions[[item]], item, reader)
  })
  skip_conditions
}

# `is.na(x) | x > 0` is never NA, though one of its halves is. So such a part, if it reads no item,
# becomes one test. It is still read in pieces first, which checks its levels.
with_whole_parts <- function(code, reader) {
  if (!rlang::is_call(code, c("(", "!", "&", "|")) || !"is.na" %in% all.names(code)) {
    return(code)
  }
  if (reads_items(reader, code)) {
    return(as.call(c(code[[1]], lapply(as.list(code)[-1], with_whole_parts, reader))))
  }
  read_logic(reader, code, TRUE)
  call("as.logical", code)
}

# The skip conditions of the variables that a comparison reads.
conditions_behind <- function(comparison, skip_conditions) {
  unname(skip_conditions[intersect(comparison$variables, names(skip_conditions))])
}

# A condition on a filter is false wherever that filter was itself not asked.
with_outer_conditions <- function(tree, skip_conditions) {
  with_comparisons(tree, function(comparison) {
    outer <- conditions_behind(comparison, skip_conditions)
    if (length(outer) > 0) do.call(all_parts, c(outer, list(comparison))) else comparison
  })
}

# A comparison binds only where its items are asked.
where_asked <- function(rule, skip_conditions) {
  rule$tree <- with_comparisons(rule$tree, function(comparison) {
    outer <- lapply(conditions_behind(comparison, skip_conditions), negated)
    if (length(outer) > 0) do.call(any_part, c(outer, list(comparison))) else comparison
  })
  rule
}

# For each follow-up, whether each row is asked; NA while its filter is missing.
asked_rows <- function(reader, skip_conditions) {
  lapply(skip_conditions, truth_of, pluck(reader$variables, "values"), length(reader$task$rows))
}

# Notes the sums that do not bind where a part was not asked, since many would expect it to count as
# 0.
note_open_sums <- function(reader, rules, asked) {
  is_needed <- function(item, rule) {
    without <- with_comparisons(rule$tree, function(comparison) {
      is_lost <- is_sum(comparison) && item %in% comparison$variables
      if (comparison$is_condition) {
        comparison
      } else if (is_lost) {
        any_part()
      } else {
        all_parts()
      }
    })
    values <- pluck(reader$variables, "values")
    any(!asked[[item]] & !truth_of(without, values, length(asked[[item]])), na.rm = TRUE)
  }
  is_open <- function(rule) {
    any(vapply(intersect(tree_variables(rule$tree), names(asked)), is_needed, NA, rule))
  }
  note(
    reader$task,
    "open_sum",
    "These sums do not bind in the rows that were not asked for one of their items",
    tick(unlist(pluck(Filter(is_open, rules), "label"))),
    "Say what holds there, as in ~ if (has_gas) power + gas == total else power == total."
  )
}

# Stops if a condition is NA for lack of a column that is not being imputed.
check_skip_condition <- function(condition, item, reader) {
  values <- pluck(reader$variables, "values")
  size <- length(reader$task$rows)
  for (comparison in comparisons_of(condition)) {
    others <- setdiff(comparison$variables, reader$items)
    lacks <- Reduce(`|`, lapply(values[others], is.na), logical(size))
    rows <- which(lacks & is.na(truth_of(condition, values, size)))
    if (length(rows) > 0) {
      fail(
        "eligible",
        "The condition for ",
        tick(item),
        " in `eligible` is NA in ",
        rows_text(reader$task$rows[rows]),
        ", where ",
        listing(tick(others)),
        " is missing. Add it to the items, or say what NA means, as in ~ !is.na(x) & x > 0."
      )
    }
  }
}

# Hides any values in rows that were not asked: they stay in the file, but do not count as answers.
# Returns rules which say that whoever answered a follow-up was asked it, so that a missing filter
# can be deduced.
settle_skips <- function(reader, skip_conditions) {
  flat_map(names(skip_conditions), function(item) {
    task <- reader$task
    values <- variable_of(reader, as.symbol(item))$values
    asked <- asked_rows(reader, skip_conditions[item])[[1]]
    stray <- which(!asked & !is.na(values))
    reader$variables[[item]]$values[stray] <- NA
    task$values[[item]][stray] <- NA
    # Where most of them have one, it is a code for "not asked", and says nothing of the filter.
    codes <- if (2 * length(stray) > sum(!asked, na.rm = TRUE)) values[stray]
    # An answer does not contradict a filter that is missing.
    contrary <- if (length(codes) > 0) {
      stray
    } else {
      with_known_filters(reader, skip_conditions[[item]], stray)
    }
    note_stray_values(task, item, contrary, length(codes) > 0)
    answered <- is.na(asked) & !is.na(values)
    task$non_donors <- union(task$non_donors, which(answered & values %in% codes))
    answered <- answered & !values %in% codes
    if (any(answered)) {
      key <- paste("answered", item)
      reader$variables[[key]] <- list(values = as.double(answered), levels = c(FALSE, TRUE))
      list(list(
        label = paste("an answer to", item, "was asked for"),
        tree = any_part(level_comparison(key, c(TRUE, FALSE), TRUE), skip_conditions[[item]])
      ))
    }
  })
}

# Those of the `places` at which a skip condition's columns, other than items, are all known.
with_known_filters <- function(reader, condition, places) {
  task <- reader$task
  recipes <- pluck(reader$variables[tree_variables(condition)], "recipe")
  for (name in setdiff(unlist(lapply(recipes, recipe_variables)), task$items)) {
    places <- places[!has_missing(take(variable_recipe(task$imp, name)$values, task$rows[places]))]
  }
  places
}

note_stray_values <- function(task, item, stray, are_codes) {
  if (length(stray) == 0) {
    return(invisible())
  }
  subject <- paste0(tick(item), " (", rows_text(task$rows[stray]), ")")
  if (are_codes) {
    note(
      task,
      "skip_codes",
      "Rows that were not asked have values, which stay, while rows imputed as not asked get NA",
      subject,
      "Set them to NA. Or drop `eligible`, and write a rule such as ~ if (!smoker) cigarettes == 0."
    )
  } else {
    note(
      task,
      "stray",
      "These values stay, but are not used, since the item was not asked",
      subject
    )
  }
}

# Finds the predictors of a filter that mark who answered its follow-ups. With one, the filter is
# imputed from rows that did not answer, so no warning of "settled_filter" is needed. Nor is the
# mark itself a filter.
accept_answer_marks <- function(task, equations) {
  for (filter in unique(unlist(task$filters_of))) {
    items <- names(Filter(function(own) filter %in% own, task$filters_of))
    answered <- Reduce(`|`, lapply(task$values[items], Negate(is.na)))
    is_mark <- function(variable) {
      is.null(variable$item) && is.logical(variable$values) && all(variable$values == answered)
    }
    marks <- names(Filter(is_mark, equations$variables[equations$required[[filter]]]))
    if (length(marks) > 0) {
      task$answer_marks <- c(task$answer_marks, marks)
      left <- setdiff(task$notes$settled_filter$subjects, tick(filter))
      task$notes$settled_filter <- if (length(left) > 0) {
        replace(task$notes$settled_filter, "subjects", list(left))
      }
    }
  }
}
