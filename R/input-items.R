# The items of a task: which they are, and whether the method can impute them.

select_items <- function(formula, data) {
  named <- summands(formula[[2]])
  if (all(vapply(named, is.symbol, NA))) {
    items <- unique(vapply(named, as.character, ""))
    unknown <- setdiff(items, names(data))
    if (length(unknown) > 0) {
      fail(
        "unknown_column",
        "The design has no column ",
        listing(tick(unknown), Inf),
        ". Check the spelling, or use all_of() for a vector of names."
      )
    }
    return(items)
  }
  selection <- rlang::new_quosure(as_selection(formula[[2]]), environment(formula) %||% baseenv())
  items <- tryCatch(names(data)[tidyselect::eval_select(selection, data)], error = function(error) {
    fail(
      "unknown_column",
      "The left side of `formula` must name columns, as in a + b, a:z or ",
      "starts_with(\"q\"). To impute a transformed item, add it to the design first.\n",
      conditionMessage(error)
    )
  })
  if (length(items) == 0) {
    fail("unknown_column", "The left side of `formula` selects no column. Check its spelling.")
  }
  items
}

as_selection <- function(expression) {
  if (rlang::is_call(expression, "(")) {
    return(as_selection(expression[[2]]))
  }
  named <- summands(expression)
  if (length(named) == 1) expression else as.call(c(quote(c), lapply(named, as_selection)))
}

# Stops if nobody reported some of the `columns`.
check_reported <- function(task, columns) {
  is_empty <- function(name) {
    values <- variable_recipe(task$imp, name)$values
    is.atomic(values) && is.na(values[task$rows[1]]) && all(is.na(on_rows(task, values)))
  }
  empty <- if (task$method != "deduce") Filter(is_empty, columns)
  if (length(empty) == 0) {
    return(invisible())
  }
  formula <- task$written$formula
  is_left <- all(empty %in% task$items) && !all(task$items %in% empty)
  formula[[2]] <- joined_code("-", c(formula[[2]], lapply(empty, as.symbol)))
  fail_with_mend(
    "no_respondent",
    paste(
      listing(tick(empty), Inf),
      if (length(empty) == 1) "has" else "have",
      "no observed value in the rows that `eligible` and any subset() leave."
    ),
    paste0(
      "If those rows were not asked, change `eligible`. Otherwise leave ",
      if (length(empty) == 1) "it" else "them",
      " out of `formula`",
      if (is_left) paste0(":\n  ", label_of(formula, backtick = TRUE)) else "."
    )
  )
}

read_item <- function(item, task, types) {
  recipe <- variable_recipe(task$imp, item)
  values <- on_rows(task, recipe$values)
  type <- column_type(values)
  if (type != "other") {
    check_column(task, values, item, "item")
  }
  if (!type %in% types) {
    fail_type(task, item, values, type)
  }
  if (length(recipe$fills) > 0) {
    check_imputed_before(task, item, recipe, values)
  }
  values
}

check_imputed_before <- function(task, item, recipe, values) {
  earlier <- Filter(function(fill) any(fill$rows %in% task$rows), task$imp$fills[recipe$fills])
  if (anyNA(values) && (length(earlier) > 0 || !is_plain_column(recipe))) {
    fail_with_mend(
      "imputed_twice",
      paste(tick(item), "already holds imputed values, which must not pass for answers."),
      "Impute it in one step, or keep the steps' rows apart with `eligible`."
    )
  }
  # The other parts get what this one leaves of the total.
  if (task$method == "nnri" && length(earlier) > 0) {
    add_source(task, recipe, "fixed")
  }
}

fail_type <- function(task, item, values, type) {
  converting <- text_mend(values, item)
  if (!is.null(converting)) {
    text <- used_text(values)
    odd <- text[is.na(suppressWarnings(as.numeric(text)))]
    kind <- if (is.null(date_format(text))) "numbers" else "dates"
    fail_with_mend(
      paste0("text_", kind),
      paste0(
        tick(item),
        " holds ",
        kind,
        " as text, such as ",
        listing(quoted(unique(c(odd, text))), 4),
        "."
      ),
      c(converting, "If they are categories, use svyimpute_hotdeck() or svyimpute_nn().")
    )
  }
  mend <- switch(
    type,
    other = "Convert it to a plain vector first.",
    date = "Use svyimpute_pmm(), svyimpute_hotdeck() or svyimpute_nn().",
    binary = "Use svyimpute_mr(), svyimpute_pmm(), svyimpute_hotdeck() or svyimpute_nn().",
    "Use svyimpute_hotdeck(), svyimpute_nn() or svyimpute_mc()."
  )
  fail_with_mend(
    "type",
    paste0(
      "svyimpute_",
      task$method,
      "() cannot impute ",
      tick(item),
      ", which has class ",
      class(values)[1],
      "."
    ),
    paste(mend, if (type != "other") task_advice(task))
  )
}

# Counts each class's respondents, and stops if a class with recipients has none.
count_respondents <- function(task, item, class = task$class, labels = task$class_labels) {
  lacks <- is.na(task$values[[item]])
  if (length(labels) == 1 && !all(lacks)) {
    return(length(lacks) - sum(lacks))
  }
  empty_classes <- function(item) {
    count <- function(places) tabulate(class[places], length(labels))
    which(count(!is.na(task$values[[item]])) == 0 & count(recipient_places(task, item)) > 0)
  }
  if (length(empty_classes(item)) > 0) {
    items <- if (identical(class, task$class)) task$items else item
    empty <- Filter(length, lapply(rlang::set_names(items), empty_classes))
    places <- lapply(empty, function(own) which(class %in% own))
    column <- if (length(task$class_recipes) == 1) names(task$class_recipes)
    fail_unasked(
      task,
      "no_respondent",
      paste0(
        tick(names(empty)),
        " has no respondent in ",
        vapply(empty, class_text, "", labels = labels),
        " (",
        vapply(places, function(at) rows_text(task$rows[at]), ""),
        ")."
      ),
      "Merge the class with another.",
      Map(level_skip, list(task), names(empty), list(column), places)
    )
  }
  tabulate(class[!lacks], length(labels))
}

# Replaces a `.` on the left by every column that has missing values, or every one `among` some.
with_incomplete_columns <- function(formula, design, among = NULL) {
  if (!"." %in% all.vars(formula[[2]])) {
    return(formula)
  }
  imp <- as_svyimputed(design)
  inside <- domain_rows(imp)
  is_incomplete <- function(column) {
    values <- plain_values(column)
    is.atomic(values) && anyNA(values) && any(has_missing(values)[inside])
  }
  incomplete <- names(Filter(is_incomplete, as.list(design_data(imp$design))))
  incomplete <- intersect(incomplete, among %||% incomplete)
  if (length(incomplete) == 0) {
    fail(
      "unknown_column",
      "No column has missing values, so `.` selects none. Use the design as it is."
    )
  }
  formula[[2]] <- do.call(substitute, list(formula[[2]], list(. = call("all_of", incomplete))))
  formula
}
