# A task is a step in the making: its record, and its notes.

# An environment, since reading a formula adds to its `notes`, its `sources` and each item's `lone`
# rows. start_task() sets the rest:
#
# written       the `formula`, `by` and `eligible` that it was called with
# eligible      the formula there that holds for all items
# gates         the others, by item
# rows          the design's rows that give or receive, sorted by class
# active        the same in their own order, or NULL for all
# wider         the rows that other imputed values could have made active
# selection     `rows`, or NULL if that is all rows in order
# weights, class, class_labels  as in `step_fields`
# values        each item on `rows`
# skips         those that were not declared, once they have been looked for
# answer_marks  the columns that say who answered a filter's follow-ups, for its model
# certain       the places whose holes can only be 0, and so are no sign of a skip
#
# read_households() and settle_task() add more.
new_task <- function(method, imp, items, seed) {
  fields <- new_record(c(method = "text", imp = "list", items = "text", seed = "number"))
  list2env(
    c(fields, list(notes = list(), sources = list(), lone = list(), skipped = list())),
    parent = emptyenv()
  )
}

# A copy of the task for some of its items, which knows the `whole`.
subtask <- function(task, items) {
  own <- list2env(as.list(task), parent = emptyenv())
  own$whole <- task$whole %||% task
  own$items <- items
  own$values <- task$values[items]
  own
}

# The places that lack an item, and were or may have been asked.
recipient_places <- function(task, item) {
  places <- which(is.na(task$values[[item]]))
  if (length(task$skipped[[item]]) > 0) setdiff(places, task$skipped[[item]]) else places
}

# Records a variable that the step reads. Its `role` is "model", for an input of the core's model;
# "place", for a matching variable or a total; "class", for a class or a filter; or "fixed", if
# the step cannot take other values of it. A `predictor` is one that the items are imputed from.
add_source <- function(task, recipe, role, predictor = FALSE) {
  # Rules and households keep a row from being imputed again by itself.
  role <- if (isTRUE(task$adapts)) "fixed" else role
  task$sources <- c(task$sources, list(list(recipe = recipe, role = role, predictor = predictor)))
}

# An item without missing values still helps to impute the others.
add_complete_item <- function(task, item) {
  if (!anyNA(task$values[[item]])) {
    add_source(task, variable_recipe(task$imp, item), "fixed", predictor = TRUE)
  }
}

# Evaluates one of the task's expressions on its rows.
task_recipe <- function(expression, task, env, argument) {
  expression_recipe(task$imp, expression, env, task$active, tick(argument), task$wider)
}

# A column of the whole design, on the task's rows.
on_rows <- function(task, values) take(values, task$selection %||% task$active)

# The values of a column, or of a flag, on the task's rows.
task_values <- function(task, name) on_rows(task, variable_recipe(task$imp, name)$values)

item_column <- function(task, item) .subset2(design_data(task$imp$design), item)

# Findings of one class are merged, and reported in one warning when the step ends.
note <- function(task, class, problem, subjects, mend = NULL) {
  subjects <- unique(c(task$notes[[class]]$subjects, subjects))
  if (length(subjects) > 0) {
    task$notes[[class]] <- list(problem = problem, subjects = subjects, mend = mend)
  }
}

note_text <- function(note, most = Inf) {
  paste(c(paste0(note$problem, ": ", listing(note$subjects, most), "."), note$mend), collapse = " ")
}

# Those of the notes in `classes` that were made, as a step's remark.
note_remarks <- function(task, classes) {
  unlist(lapply(unname(task$notes[intersect(classes, names(task$notes))]), note_text))
}

# Also called before an error that a misread column may have caused, so that the cause is seen.
report_notes <- function(task) {
  for (class in names(task$notes)) {
    in_full(caution(class, note_text(task$notes[[class]], 8)))
  }
}

# A filter is constant among those that it asks, which needs no word.
note_dropped <- function(task, columns) {
  if (length(columns) == 0) {
    return(invisible())
  }
  is_constant_filter <- function(name) {
    is_column(task$imp, name) && NROW(unique(on_rows(task, item_column(task, name)))) == 1
  }
  filters <- Filter(is_constant_filter, all.vars(task$eligible))
  filters <- outer(c(filters, tick(filters)), c("", "TRUE"), paste0)
  has_filter <- vapply(
    strsplit(columns, ":", fixed = TRUE),
    function(own) any(own %in% filters),
    NA
  )
  note(
    task,
    "dropped",
    "These model columns are constant or collinear with others, and were dropped where so",
    tick(columns[!has_filter])
  )
}

note_unconverged <- function(task, subjects) {
  mend <- "Simplify the model, or check it for outlying covariates."
  note(task, "convergence", "These fits did not converge", subjects, mend)
}

item_in_class <- function(task, item, class) {
  paste0(
    tick(item),
    if (!is.na(task$class_labels[1])) paste(" in", class_text(task$class_labels, class))
  )
}

# A fill of the task. `at` holds the recipients' places among its rows; `...` goes to new_fill().
task_fill <- function(task, item, kind, at, column, ...) {
  rows <- task$rows[at]
  lone <- task$lone[[item]]
  new_fill(item = item, kind = kind, at = at, rows = rows, column = column, lone = lone, ...)
}

# The call of svyimpute_chained() that would do the task, and the steps before it. With `moved`, its
# classes become predictors, which may have holes.
task_advice <- function(task, moved = FALSE) {
  written <- task$written
  is_special <- length(c(task$filters, task$groups, task$hosts)) > 0
  if (is_special || task$method %in% c("nnri", "deduce", if (!moved) "chained")) {
    return("")
  }
  right <- c(summands(written$formula[[3]]), if (moved) summands(written$by[[2]]))
  chained_call(
    task$imp,
    task$items,
    # A chain's models always have an intercept.
    setdiff(vapply(right, label_of, "", backtick = TRUE), "-1"),
    c(if (!moved) written["by"], written["eligible"])
  )
}
