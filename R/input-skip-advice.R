# What a task says of the skip patterns that were not declared.

# find_skips() on a task's rows. An item whose condition is ~ TRUE was asked of everyone.
task_skips <- function(task) {
  conditions <- lapply(task$gates, `[[`, 2)
  declared <- lapply(rlang::set_names(task$items), function(item) {
    # Whoever gave a bracket was asked.
    bracketed <- if (!is.null(task$brackets[[item]])) {
      which(rowSums(is.finite(task$brackets[[item]])) > 0)
    }
    list(
      places = c(task$skipped[[item]], task$certain, bracketed),
      condition = conditions[[item]],
      filters = task$filters_of[[item]]
    )
  })
  items <- if (!isTRUE(task$eligible[[2]])) {
    setdiff(task$items, names(Filter(isTRUE, conditions)))
  }
  imputed <- union(task$items, unlist(pluck(task$imp$fills, "item")))
  psus <- first_stage(task$imp$design)$psu
  find_skips(possible_filters(task), task$rows, items, imputed, declared, psus)
}

# The design's columns, without the sampling weights, and without what earlier steps imputed.
possible_filters <- function(task) {
  data <- as.list(design_data(task$imp$design))
  for (fill in task$imp$fills) {
    if (!kind_of(fill)$known && !fill$item %in% task$items) {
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

# Once for each call, though its households' items may be a step of their own.
note_skips <- function(task) {
  whole <- task$whole %||% task
  if (task$method == "deduce" || !is.null(whole$skips)) {
    return(invisible())
  }
  skips <- whole$skips <- task_skips(whole)
  note(
    task,
    "skip",
    "These items were imputed in rows that look as if they were not asked",
    skip_subjects(skips),
    paste(
      "Next to nobody there reported them, which chance cannot explain. If everyone was asked,",
      "give ~ TRUE as the condition.",
      if (length(skips) > 0) eligible_advice(whole, skips)
    )
  )
}

skip_subjects <- function(skips) {
  vapply(
    by_item(skips),
    function(own) {
      paste0(
        tick(own[[1]]$item),
        " (",
        count_of(sum(unlist(pluck(own, "count"))), "row"),
        ", by ",
        paste(tick(unique(unlist(pluck(own, "column")))), collapse = " and "),
        ")"
      )
    },
    ""
  )
}

by_item <- function(skips) {
  items <- as.character(pluck(skips, "item"))
  split(skips, factor(items, unique(items)))
}

# A sentence, and then on lines of their own the code that holds both the `skips` and what was
# declared.
eligible_advice <- function(task, skips) {
  conditions <- lapply(task$gates, `[[`, 2)
  # A filter that is imputed in a call of its own stays missing where it was not asked.
  earlier <- setdiff(unlist(pluck(task$imp$fills, "item")), task$items)
  partial <- c(
    Filter(function(name) anyNA(on_rows(task, item_column(task, name))), earlier),
    if (task$method != "chained") names(by_item(skips))
  )
  for (skip in skips) {
    code <- skip$condition
    code <- if (any(skip$column %in% partial)) call("%in%", call("(", code), TRUE) else code
    conditions[[skip$item]] <- joined_code("&", c(conditions[[skip$item]], code))
  }
  common <- task$eligible[[2]]
  lead <- "Check this against the questionnaire, and impute with:\n  eligible = "
  if (task$method == "chained") {
    return(paste0(lead, eligible_code(common, conditions)))
  }
  items <- Filter(function(item) anyNA(task$values[[item]]), task$items)
  # Filters come before their follow-ups.
  items <- items[order(match(items, names(by_item(skips)), 0))]
  codes <- vapply(
    items,
    function(item) eligible_code(joined_code("&", c(common, conditions[[item]]))),
    ""
  )
  sets <- split(items, factor(codes, unique(codes)))
  if (length(sets) == 1) {
    return(paste0(lead, names(sets)))
  }
  paste0(
    "Only svyimpute_chained() takes a condition for each item. Check these against the ",
    "questionnaire, and here make a call for each:",
    paste0(
      "\n  for ",
      lapply(lapply(sets, tick), toString),
      ": eligible = ",
      names(sets),
      collapse = ""
    )
  )
}

# The argument, from the condition that is `common` to all items, and those of single items.
eligible_code <- function(common, conditions = list()) {
  formulas <- paste("~", lapply(c(common, conditions), code_text))
  if (length(conditions) == 0) {
    return(if (is.null(common)) "NULL" else formulas)
  }
  labels <- vapply(lapply(names(conditions), as.symbol), label_of, "", backtick = TRUE)
  paste0("list(", toString(paste0(c(if (!is.null(common)) "", paste(labels, "= ")), formulas)), ")")
}

# With as many digits as give the same numbers back.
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

# The skip that an error suggests, if the item's holes at some `places` take up whole levels of a
# column; else NULL.
level_skip <- function(task, item, column, places) {
  if (is.null(column) || !is_column(task$imp, column)) {
    return(NULL)
  }
  values <- on_rows(task, variable_recipe(task$imp, column)$values)
  is_inside <- values %in% values[places]
  if (!all(is_inside) && all(is.na(task$values[[item]][is_inside]))) {
    condition <- levels_condition(as.symbol(column), values[places], is_asked = FALSE)
    list(item = item, column = column, condition = condition)
  }
}

# For `problems` that a skip pattern can cause. The `mend` is for other causes. The `suspected`
# skips serve for items that show no other.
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
  paste(
    "eligible =",
    eligible_code(joined_code("&", c(task$eligible[[2]], condition)), lapply(task$gates, `[[`, 2))
  )
}
