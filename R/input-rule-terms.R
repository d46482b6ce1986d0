# The variables of rules.

# The state of reading rules on the `rows` of a task. `items` are the columns with values to impute,
# in which a rule must be linear. `imputes` is FALSE if the rules are only checked. The `variables`
# that rules read are collected by key, each with:
#
# values  numbers, or for a category its codes from 0
# levels  the values that the codes stand for
# code    what they were computed from, and its `recipe`
# outside the objects other than columns that it reads
#
# Its `terms` are described at linear_form().
new_rule_reader <- function(task, items = task$items, tolerance = 0, imputes = TRUE) {
  fields <- list(task = task, items = items, tolerance = tolerance, imputes = imputes)
  list2env(c(fields, list(variables = list(), terms = list())), parent = emptyenv())
}

fail_rule <- function(reader, ...) {
  fail(
    "rule",
    toupper(substr(reader$place, 1, 1)),
    substring(reader$place, 2),
    " cannot be handled: ",
    ...
  )
}

columns_in <- function(reader, code) {
  intersect(all.vars(code), readable_names(reader$task$imp))
}

reads_items <- function(reader, code) any(all.vars(code) %in% reader$items)

# The key of a column, or of an expression that reads no item, which is added to the variables.
rule_variable <- function(reader, code) {
  key <- label_of(code)
  # Rules that a loop wrote have the same text, and their own values for its other names.
  outside <- lapply(setdiff(all.names(code), columns_in(reader, code)), get0, reader$env)
  while (!identical(reader$variables[[key]]$outside %||% outside, outside)) {
    key <- paste0(key, "'")
  }
  if (is.null(reader$variables[[key]])) {
    task <- reader$task
    recipe <- expression_recipe(task$imp, code, reader$env, task$active, reader$place)
    values <- on_rows(task, recipe$values)
    if (column_type(values) == "other") {
      fail_rule(reader, tick(key), " is not a plain column.")
    }
    is_item <- is.symbol(code) && key %in% names(task$values)
    is_codes <- is_categorical(values) || is_item && is_nominal(task, key)
    levels <- if (is_codes) rule_levels(values)
    values <- if (is_codes) match(values, levels) - 1 else as.double(unclass(values))
    reader$variables[[key]] <-
      list(values = values, levels = levels, code = code, recipe = recipe, outside = outside)
  }
  key
}

# Every value that a category could have. Without an order the commonest comes first, so that the
# order of the levels changes nothing.
rule_levels <- function(values) {
  levels <- if (is.factor(values)) {
    like_column(seq_len(nlevels(values)), values)
  } else if (is.logical(values)) {
    c(FALSE, TRUE)
  } else {
    unique(values[!is.na(values)])
  }
  codes <- match(values, levels)
  if (is.ordered(values)) {
    levels
  } else {
    levels[order(-tabulate(codes, length(levels)), match(seq_along(levels), codes))]
  }
}

# Checks the other columns that rules read: a misspelt level would pass for a no, and a refusal code
# for a bound. Bounds may be infinite.
check_rule_columns <- function(reader) {
  task <- reader$task
  columns <- intersect(names(reader$variables), names(design_data(task$imp$design)))
  check_all(setdiff(columns, task$items), function(name) {
    values <- on_rows(task, reader$variables[[name]]$recipe$values)
    if (is.numeric(values)) {
      values <- values[abs(values) <= largest_value]
    }
    check_column(task, values, name, if (is.numeric(values)) "covariate" else "class")
  })
}

variable_of <- function(reader, code) {
  key <- rule_variable(reader, code)
  reader$variables[[key]]
}

is_category <- function(reader, name) !is.null(variable_of(reader, as.symbol(name))$levels)

evaluate_in_rule <- function(reader, code, data = NULL) {
  stop_at <- function(condition) fail_rule(reader, conditionMessage(condition), ".")
  tryCatch(eval(code, data, reader$env), error = stop_at, warning = stop_at)
}

# Sums are of bare numbers, so all the times in a comparison must have one unit.
check_time_unit <- function(reader, values) {
  unit <- c(
    if (inherits(values, "Date")) "days",
    if (inherits(values, "POSIXt")) "secs",
    if (inherits(values, "difftime")) units(values)
  )
  reader$time_units <- union(reader$time_units, unit)
  if (length(reader$time_units) > 1) {
    fail_rule(
      reader,
      "it compares times in ",
      paste(reader$time_units, collapse = " with times in "),
      ". Convert one with as.Date(), or with `units<-`."
    )
  }
}

checked_flag <- function(reader, code) {
  if (!is.logical(variable_of(reader, code)$levels)) {
    fail_rule(reader, tick(label_of(code)), " is a category, and a number is needed.")
  }
  code
}

rule_number <- function(reader, value) {
  if (is.na(value) || !column_type(value) %in% c("number", "date") && !is.logical(value)) {
    fail_rule(
      reader,
      label_of(value),
      " is not a number. Write a date with as.Date(), and a skip pattern with `eligible`."
    )
  }
  as.double(unclass(value))
}
