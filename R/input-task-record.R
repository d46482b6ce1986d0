# A task is a step in the making: its record, and its notes.

# A task is an environment, since reading a formula adds to its `notes`, its `sources` and each
# item's `lone` rows. start_task() sets most of the rest:
#
# written          the `formula`, `by` and `eligible` that it was called with
# eligible         the formula there that holds for all items
# skip_conditions  the others, by item
# filters          recipes of the conditions on its rows that read imputed values
# rows             the design's rows that are respondents or recipients, sorted by class
# active           the same in their own order, or NULL for all
# wider            the rows that other imputed values could have made active
# selection        `rows`, or NULL if that is all rows in order
# weights, class, class_labels  as in `step_fields`
# values           each item on `rows`
# skips            those that were not declared, once they have been looked for
# answer_marks     the columns that say who answered a filter's follow-ups, for its model
# certain          the places whose missing values can only be 0, and so are no sign of a skip
#
# With rules or households it also has the fields that settle_task() lists, and:
#
# households        a code for each row of the design
# reference_person  for each of its rows, the place of the household's first member
# remarks           those of the households' step, for the members' step
# is_constrained    whether rules or households shape what a donor gives; see with_rules()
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

# Records a variable that the step reads. A `predictor` is one that the items are imputed from. The
# `role` decides how an earlier imputation in it is propagated:
#
# model  an input of the core's model
# match  a matching variable or a total
# class  a class or a filter
# fixed  the step cannot take other values of it
add_source <- function(task, recipe, role, predictor = FALSE) {
  # Rules and households keep a row from being imputed again by itself.
  role <- if (isTRUE(task$is_constrained)) "fixed" else role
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

# Records a warning: the `problem`, the `subjects` that have it, and the remedy. Those of one
# `class` are merged, and given when the step ends. Without subjects it does nothing.
note <- function(task, class, problem, subjects, mend = NULL) {
  if (length(subjects) > 0) {
    earlier <- task$notes[[class]]
    subjects <- unique(c(earlier$subjects, subjects))
    task$notes[[class]] <- list(
      problem = problem,
      subjects = subjects,
      mend = mend %||% earlier$mend
    )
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

# Notes the model `columns` that were dropped, apart from a filter's: that is bound to be constant
# among those who were asked.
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
# classes become predictors, which may have missing values.
task_advice <- function(task, moved = FALSE) {
  written <- task$written
  is_special <- length(c(task$filters, task$joined_sets, task$reference_person)) > 0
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
