# What a task says of the skip patterns that were not declared.

# The items that may not have been asked of everyone: all but those whose condition is ~ TRUE.
doubted_items <- function(task) {
  if (!isTRUE(task$eligible[[2]])) {
    setdiff(task$items, names(Filter(isTRUE, lapply(task$skip_conditions, `[[`, 2))))
  }
}

# find_skips() on a task's rows.
task_skips <- function(task) {
  conditions <- lapply(task$skip_conditions, `[[`, 2)
  declared <- lapply(rlang::set_names(task$items), function(item) {
    # Whoever gave a bracket was asked.
    bracketed <- if (!is.null(task$brackets[[item]])) {
      which(rowSums(is.finite(task$brackets[[item]])) > 0)
    }
    list(
      places = c(task$skipped[[item]], task$certain, bracketed),
      undecided = setdiff(
        unlist(lapply(task$filters_of[[item]], recipient_places, task = task)),
        task$skipped[[item]]
      ),
      condition = conditions[[item]],
      filters = task$filters_of[[item]]
    )
  })
  imputed <- union(task$items, unlist(pluck(task$imp$fills, "item")))
  psus <- first_stage(task$imp$design)$psu
  find_skips(possible_filters(task), task$rows, doubted_items(task), imputed, declared, psus)
}

# The design's columns, without the sampling weights, and without what earlier steps imputed.
possible_filters <- function(task) {
  data <- as.list(design_data(task$imp$design))
  data[task$answer_marks] <- NULL
  for (fill in imputed_fills(task$imp)) {
    if (!fill$item %in% task$items) {
      data[[fill$item]] <- write_cells(data[[fill$item]], fill$rows, NA)
    }
  }
  some <- probed_positions(task$rows, 200)
  weights <- design_weights(task$imp$design)[some]
  is_weight <- function(column) {
    is.double(column) && isTRUE(all.equal(.subset(column, some), weights))
  }
  data[names(data) %in% task$items | !vapply(data, is_weight, NA)]
}

# Warns of undeclared skips once for each call, although household items may make a second step.
note_skips <- function(task) {
  whole <- task$whole %||% task
  if (task$method == "deduce" || !is.null(whole$skips)) {
    return(invisible())
  }
  skips <- whole$skips <- task_skips(whole)
  note_meant_blanks(task, whole, doubted_items(whole))
  note(
    task,
    "skip",
    "These items were imputed in rows that look as if they were not asked",
    vapply(by_item(skips), skip_subject, ""),
    paste(
      "Next to nobody there reported them, which chance cannot explain. If everyone was asked,",
      "give ~ TRUE as the condition.",
      if (length(skips) > 0) paste0(flag_advice(whole, skips), eligible_advice(whole, skips))
    )
  )
}

# If everyone who was asked an item answered it, its filter cannot be told from a nonresponse flag.
flag_advice <- function(task, skips) {
  is_emptied <- function(own) {
    sum(unlist(pluck(own, "count"))) >= 0.99 * length(recipient_places(task, own[[1]]$item))
  }
  emptied <- names(Filter(is_emptied, by_item(skips)))
  if (length(emptied) > 0) {
    paste0(
      "Next to nothing else is missing in ",
      listing(tick(emptied)),
      ", so what looks like a filter may only mark the nonresponse: then give ~ TRUE. "
    )
  }
}


skip_subject <- function(skips) {
  count <- count_of(sum(unlist(pluck(skips, "count"))), "row")
  filters <- paste(tick(unique(unlist(pluck(skips, "column")))), collapse = " and ")
  paste0(tick(skips[[1]]$item), " (", count, ", by ", filters, ")")
}

by_item <- function(skips) {
  items <- as.character(pluck(skips, "item"))
  split(skips, factor(items, unique(items)))
}

# What to do about each doubt of blank_doubt(), and about a filter that was imputed `earlier`.
doubt_mends <- c(
  earlier = paste(
    "An earlier step imputed %s, and no condition can build on that. Go back to the design with",
    "its holes, and impute filters and follow-ups in one call of svyimpute_chained()."
  ),
  meant = paste(
    "A blank in %s is probably no hole, but means \"no\" or that it was not asked itself, since",
    "it tells who answered the follow-ups. Do not impute it there: leave it out of `formula`, or",
    "give it its own condition from the questionnaire."
  ),
  mixed = paste(
    "Of the rows that lack %s, some were asked its follow-ups and some were not. So make the",
    "filter an item too, and impute them in one call of svyimpute_chained()."
  ),
  coded = paste(
    "The code for \"not applicable\" in %s counts as missing, as its other holes do. Make that",
    "code an ordinary value."
  )
)

# Marks a skip's filters that earlier steps imputed as "earlier", if no condition can use them: they
# differ between draws, contradict the answers, or are missing in rows of a chain.
earlier_doubts <- function(skip, task) {
  filters <- setdiff(skip$column, task$items)
  fills <- Filter(function(fill) fill$item %in% filters, imputed_fills(task$imp))
  if (length(fills) == 0) {
    return(NULL)
  }
  values <- lapply(rlang::set_names(all.vars(skip$condition)), task_values, task = task)
  asked <- eval(skip$condition, values, baseenv())
  unasked <- !is_true(asked)
  is_contrary <- !are_strays(sum(unasked & !is.na(task$values[[skip$item]])), sum(unasked))
  is_open <- task$method == "chained" && anyNA(asked)
  if (is_contrary || is_open || any(vapply(fills, has_draws, NA))) {
    rlang::set_names(rep("earlier", length(fills)), unlist(pluck(fills, "item")))
  }
}

# Words for the `skips` that no condition can state, and then code for the others.
eligible_advice <- function(task, skips) {
  doubts <- lapply(skips, function(skip) earlier_doubts(skip, task) %||% skip$doubts)
  filters <- lapply(by_item(skips), function(own) unlist(pluck(own, "column")))
  doubted <- follow_ups(unique(unlist(pluck(skips[lengths(doubts) > 0], "item"))), filters)
  doubts <- unlist(doubts)
  words <- lapply(unique(doubts), function(doubt) {
    sprintf(doubt_mends[[doubt]], listing(tick(unique(names(doubts)[doubts == doubt]))))
  })
  skips <- Filter(function(skip) !skip$item %in% doubted, skips)
  if (length(doubts) > 0) {
    later <- paste0("The next call will show the condition for ", listing(tick(doubted)), ".")
    words <- c(words, later)
  }
  code <- if (length(skips) > 0) conditions_advice(task, skips, c(doubted, names(doubts)))
  paste(
    c(words, if (length(words) > 0 && length(code) > 0) "That leaves the other items.", code),
    collapse = " "
  )
}

# A sentence, and then on lines of their own the code for `eligible` that holds both the `skips` and
# what was declared. The `doubted` items are left out.
conditions_advice <- function(task, skips, doubted) {
  conditions <- lapply(task$skip_conditions, `[[`, 2)
  is_incomplete <- function(name) anyNA(on_rows(task, item_column(task, name)))
  # Imputed apart, a filter and its follow-ups could contradict each other.
  incomplete <- Filter(is_incomplete, intersect(unlist(pluck(skips, "column")), task$items))
  is_chained <- task$method == "chained" || length(incomplete) > 0
  # A filter that was imputed in a call of its own stays missing where it was not asked.
  partial <- Filter(is_incomplete, setdiff(unlist(pluck(task$imp$fills, "item")), task$items))
  for (skip in skips) {
    code <- skip$condition
    code <- if (any(skip$column %in% partial)) call("%in%", call("(", code), TRUE) else code
    conditions[[skip$item]] <- joined_code("&", c(conditions[[skip$item]], code))
  }
  common <- task$eligible[[2]]
  lead <- paste0(
    "Check this against the questionnaire, and ",
    if (task$method != "chained" && is_chained) {
      "since a filter has holes, use svyimpute_chained() instead,"
    } else {
      "impute"
    },
    " with:\n  eligible = "
  )
  if (is_chained) {
    return(paste0(lead, eligible_code(common, conditions)))
  }
  items <- Filter(function(item) anyNA(task$values[[item]]), setdiff(task$items, doubted))
  items <- items[order(match(items, names(by_item(skips)), 0))]
  code_of_item <- function(item) eligible_code(joined_code("&", c(common, conditions[[item]])))
  codes <- vapply(items, code_of_item, "")
  sets <- split(items, factor(codes, unique(codes)))
  if (length(sets) == 1 && !any(doubted %in% task$items)) {
    return(paste0(lead, names(sets)))
  }
  lines <- paste0("\n  for ", lapply(lapply(sets, tick), toString), ": eligible = ", names(sets))
  paste0(
    "Only svyimpute_chained() takes a condition for each item. Check these against the ",
    "questionnaire, and here make a call for each:",
    paste(lines, collapse = "")
  )
}

# The argument, from the condition that is `common` to all items, and those of single items.
eligible_code <- function(common, conditions = list()) {
  formulas <- paste("~", lapply(c(common, conditions), code_text))
  if (length(conditions) == 0) {
    return(if (is.null(common)) "NULL" else formulas)
  }
  labels <- names_as_code(names(conditions))
  paste0("list(", toString(paste0(c(if (!is.null(common)) "", paste(labels, "= ")), formulas)), ")")
}

# Code as text, with as many digits as give the same numbers back.
code_text <- function(code) {
  text <- label_of(code, backtick = TRUE)
  numbers <- function(code) {
    if (is.call(code)) {
      unlist(lapply(code, numbers))
    } else if (is.double(code)) {
      code
    }
  }
  is_exact <- all(signif(c(0, numbers(code)), 15) == c(0, numbers(code)), na.rm = TRUE)
  if (is_exact) text else deparse1(code, control = "digits17")
}

# The skip that an error suggests, if the item is missing throughout the levels of a `column` that
# occur at some `places`; else NULL.
level_skip <- function(task, item, column, places) {
  if (is.null(column) || !is_column(task$imp, column)) {
    return(NULL)
  }
  values <- task_values(task, column)
  is_inside <- values %in% values[places]
  if (!all(is_inside) && all(is.na(task$values[[item]][is_inside]))) {
    condition <- levels_condition(as.symbol(column), values[places], is_asked = FALSE)
    list(item = item, column = column, condition = condition)
  }
}

# Raises `problems` that an undeclared skip pattern can cause, with advice on any that is found. The
# `mend` is for other causes. The `suspected` skips are offered for items in which the search finds
# none.
fail_unasked <- function(task, class, problems, mend, suspected = list()) {
  report_notes(task)
  # Other items may fail too, and their errors join this one.
  task$notes <- list()
  whole <- task$whole %||% task
  skips <- whole$skips <- whole$skips %||% task_skips(whole)
  is_new <- function(skip) !is.null(skip) && !skip$item %in% pluck(skips, "item")
  skips <- c(skips, Filter(is_new, unname(suspected)))
  advice <- if (length(skips) == 0) {
    "If those rows were not asked, leave them out with `eligible` instead."
  } else {
    paste(
      "But some rows look as if they were not asked, which `eligible` must say.",
      eligible_advice(whole, skips)
    )
  }
  fail_with_mend(class, problems, paste(trimws(mend), advice))
}

# The `eligible` that adds a `condition` for all items to what was declared.
narrowed_eligible <- function(task, condition) {
  common <- joined_code("&", c(task$eligible[[2]], condition))
  paste("eligible =", eligible_code(common, lapply(task$skip_conditions, `[[`, 2)))
}
