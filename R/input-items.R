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
        listing(tick(unknown)),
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

read_item <- function(item, task, types) {
  recipe <- variable_recipe(task$imp, item)
  values <- on_rows(task, recipe$values)
  if (task$method != "deduce" && is.atomic(values) && is.na(values[1]) && all(is.na(values))) {
    fail(
      "no_respondent",
      tick(item),
      " has no observed value among the eligible rows. Leave it out of `formula`",
      if (task$method == "chained") {
        paste0(", as in . - ", label_of(as.symbol(item), backtick = TRUE), " ~ x")
      },
      "."
    )
  }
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
  if (anyNA(values) && (length(earlier) > 0 || !is.null(recipe$inputs))) {
    fail(
      "imputed_twice",
      tick(item),
      " already holds imputed values, which must not pass for ",
      "answers. Impute it in one step, or keep the steps' rows apart with `eligible`."
    )
  }
  # The other parts get what this one leaves of the total.
  if (task$method == "nnri" && length(earlier) > 0) {
    add_source(task, recipe, "fixed")
  }
}

fail_type <- function(task, item, values, type) {
  text <- if (is.character(values) || is.factor(values)) used_text(values)
  numbers <- if (!is.null(text)) text_numbers(as.character(values), text)
  if (any(numbers)) {
    odd <- text[is.na(suppressWarnings(as.numeric(text)))]
    fail(
      "text_numbers",
      tick(item),
      " holds numbers as text, such as ",
      listing(quoted(unique(c(odd, text))), 4),
      ". Convert it with as.numeric(), minding decimal commas and thousands separators. If they ",
      "are categories, use svyimpute_hotdeck() or svyimpute_nn()."
    )
  }
  mend <- switch(
    type,
    other = "Convert it to a plain vector first.",
    date = "Use svyimpute_pmm(), svyimpute_hotdeck() or svyimpute_nn().",
    binary = "Use svyimpute_mr(), svyimpute_pmm(), svyimpute_hotdeck() or svyimpute_nn().",
    "Use svyimpute_hotdeck(), svyimpute_nn() or svyimpute_mc()."
  )
  fail(
    "type",
    "svyimpute_",
    task$method,
    "() cannot impute ",
    tick(item),
    ", which has class ",
    class(values)[1],
    ". ",
    mend,
    if (type != "other") paste0(" ", task_advice(task))
  )
}

# Counts each class's respondents, and stops if a class with recipients has none.
count_respondents <- function(task, item, class = task$class, labels = task$class_labels) {
  lacks <- is.na(task$values[[item]])
  if (length(labels) == 1 && !all(lacks)) {
    return(length(lacks) - sum(lacks))
  }
  recipients <- tabulate(class[recipient_places(task, item)], length(labels))
  respondents <- tabulate(class[!lacks], length(labels))
  empty <- which(respondents == 0 & recipients > 0)
  if (length(empty) > 0) {
    report_notes(task)

    fail(
      "no_respondent",
      tick(item),
      " has no respondent in ",
      class_text(labels, empty),
      " (",
      rows_text(task$rows[class %in% empty]),
      "). Merge the class with another."
    )
  }
  respondents
}

# Puts every column with holes in the place of a `.` on the left, or every one `among` some.
with_holed_columns <- function(formula, design, among = NULL) {
  if (!"." %in% all.vars(formula[[2]])) {
    return(formula)
  }
  imp <- as_svyimputed(design)
  inside <- domain_rows(imp)
  is_holed <- function(column) {
    values <- plain_values(column)
    is.atomic(values) && anyNA(values) && any(has_missing(values)[inside])
  }
  holed <- names(Filter(is_holed, as.list(design_data(imp$design))))
  holed <- intersect(holed, among %||% holed)
  if (length(holed) == 0) {
    fail(
      "unknown_column",
      "No column has missing values, so `.` selects none. Use the design as it is."
    )
  }
  formula[[2]] <- do.call(substitute, list(formula[[2]], list(. = call("all_of", holed))))
  formula
}
