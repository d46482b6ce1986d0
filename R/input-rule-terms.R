# The variables of rules, and the sums that they stand in.

# Reads rules on the `rows` of a task. `items` are the columns that have values to fill, in which a
# rule must be linear; `fills` says whether that will be done. Its `variables` gather by key, each
# with:
#
# values  numbers, or for a category its codes from 0
# levels  the values that the codes stand for
# recipe  where they come from
# outside the objects other than columns that they were computed from
new_rule_reader <- function(task, items = task$items, tolerance = 0, fills = TRUE) {
  fields <- list(task = task, items = items, tolerance = tolerance, fills = fills)
  list2env(c(fields, list(variables = list())), parent = emptyenv())
}

fail_rule <- function(reader, ...) {
  fail("rule", reader$subject, " cannot be handled: ", ...)
}

columns_in <- function(reader, code) {
  intersect(all.vars(code), names(design_data(reader$task$imp$design)))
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
    variable <- list(values = values, levels = levels, recipe = recipe, outside = outside)
    reader$variables[[key]] <- variable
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

# A misspelt filter would pass for a no, and a refusal code for a bound. Bounds may be infinite.
check_rule_columns <- function(reader) {
  task <- reader$task
  columns <- intersect(names(reader$variables), names(design_data(task$imp$design)))
  for (name in setdiff(columns, task$items)) {
    values <- on_rows(task, reader$variables[[name]]$recipe$values)
    if (is.numeric(values)) {
      values <- values[abs(values) <= largest_value]
    }
    check_column(task, values, name, if (is.numeric(values)) "covariate" else "class")
  }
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

# `code` as `coefficients`, by variable, and a `constant`.
linear_form <- function(reader, code) {
  if (length(columns_in(reader, code)) == 0) {
    value <- evaluate_in_rule(reader, code)
    if (length(value) == 1) {
      check_time_unit(reader, value)
      return(list(coefficients = numeric(), constant = rule_number(reader, value)))
    }
  }
  form <- if (is.call(code)) combined_form(reader, code)
  if (!is.null(form)) {
    return(form)
  }
  if (is.call(code) && reads_items(reader, code)) {
    fail_rule(
      reader,
      tick(label_of(code)),
      " is not linear in ",
      listing(tick(intersect(all.vars(code), reader$items))),
      ". Add and subtract items, and multiply them only by constants: write a / b <= 2 as ",
      "a <= 2 * b, and abs(a) <= 2 as a >= -2 & a <= 2."
    )
  }
  check_time_unit(reader, variable_of(reader, code)$recipe$values)
  if (!is.null(variable_of(reader, code)$levels)) {
    code <- call("as.double", checked_flag(reader, code))
  }
  list(coefficients = rlang::set_names(1, rule_variable(reader, code)), constant = 0)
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

scaled_form <- function(form, factor) lapply(form, `*`, factor)

added_forms <- function(first, second) {
  all <- c(first$coefficients, second$coefficients)
  keys <- as.character(unique(names(all)))
  list(
    coefficients = vapply(keys, function(key) sum(all[names(all) == key]), 0),
    constant = first$constant + second$constant
  )
}

# NULL unless the call is a sum, or a multiple by a constant.
combined_form <- function(reader, call) {
  if (!rlang::is_call(call, c("(", "I", "+", "-", "*", "/"))) {
    return(NULL)
  }
  if (length(call) == 3 && rlang::is_call(call, c("+", "-"))) {
    return(Reduce(added_forms, lapply(summands(call), linear_form, reader = reader)))
  }
  forms <- lapply(as.list(call)[-1], linear_form, reader = reader)
  if (length(forms) == 1) {
    return(scaled_form(forms[[1]], if (rlang::is_call(call, "-")) -1 else 1))
  }
  constants <- vapply(
    forms,
    function(form) c(form$constant, NA)[1 + any(form$coefficients != 0)],
    0
  )
  factors <- if (rlang::is_call(call, "*")) rev(constants) else c(1 / constants[2], NA)
  scaled <- which(is.finite(factors))[1]
  if (!is.na(scaled)) scaled_form(forms[[scaled]], factors[scaled])
}
