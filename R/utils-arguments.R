# Checks of single arguments.

check_flag <- function(value, argument) {
  if (!rlang::is_bool(value)) fail("argument", tick(argument), " must be TRUE or FALSE.")
}

check_number <- function(value, argument, low = -Inf, high = Inf, whole = FALSE) {
  is_number <- is.numeric(value) && length(value) == 1 && !is.na(value)
  if (!is_number || any(value < low, value > high, whole & value != round(value))) {
    range <- if (high >= 1e15) {
      paste("of at least", low)
    } else {
      paste("from", big(low), "to", big(high))
    }
    fail("argument", tick(argument), " must be one ", if (whole) "whole ", "number ", range, ".")
  }
}

# Like match.arg(), with a classed error.
check_choice <- function(value, argument, choices) {
  if (identical(value, choices)) {
    return(choices[1])
  }
  position <- if (rlang::is_string(value)) pmatch(value, choices) else NA
  if (is.na(position)) {
    fail("argument", tick(argument), " must be one of ", listing(quoted(choices), Inf), ".")
  }
  choices[position]
}

# Checks an argument of the calling function against the choices that are its default.
choice_of <- function(value) {
  argument <- as.character(substitute(value))
  check_choice(value, argument, eval(formals(function_in(parent.frame()))[[argument]]))
}

# `sides` are the numbers of sides that it may have.
check_formula <- function(value, argument, sides) {
  if (!inherits(value, "formula") || !(length(value) - 1) %in% sides) {
    example <- if (identical(sides, 2)) "y ~ x, with the items on the left" else "~ x"
    fail("argument", tick(argument), " must be a formula such as ", example, ".")
  }
}

# Stops at any of `dots` whose name is not `allowed`, and points to the help `page`.
check_no_dots <- function(dots, allowed = character(), page = "svyimpute_estimators") {
  given <- rlang::names2(dots)
  unknown <- given[!given %in% allowed]
  if (length(unknown) > 0) {
    fail(
      "argument",
      "Unknown arguments: ",
      listing(ifelse(nzchar(unknown), tick(unknown), "unnamed")),
      ". Check their spelling against ?",
      page,
      "."
    )
  }
}

# Some of survey's arguments are accepted only at their `neutral` values, which ask for nothing.
check_neutral <- function(dots, neutral, reason) {
  for (name in intersect(names(dots), names(neutral))) {
    if (!identical(dots[[name]], neutral[[name]])) {
      fail("argument", tick(name), " must be ", deparse(neutral[[name]]), " here: ", reason, ".")
    }
  }
}

# Like match.fun(), with a classed error.
as_function <- function(value, argument, example, env) {
  found <- if (rlang::is_string(value) && nzchar(value)) get0(value, env, "function") else value
  if (!is.function(found)) {
    fail("argument", tick(argument), " must be a function such as ", example, ", or its name.")
  }
  found
}

check_deff <- function(deff) {
  if (!rlang::is_bool(deff) && !identical(deff, "replace")) {
    fail("argument", "`deff` must be TRUE, FALSE or \"replace\".")
  }
}

# survey takes 0 and 1 for its switches too.
as_flag <- function(value) {
  argument <- as.character(substitute(value))
  if (is.numeric(value) && isTRUE(value %in% 0:1)) {
    return(value == 1)
  }
  check_flag(value, argument)
  value
}

# For a method that cannot take `rules` or `household`.
refuse_constraints <- function(method, rules = NULL, household = NULL) {
  if (!is.null(rules) || !is.null(household)) {
    given <- c("`rules` or `rule_tolerance`"[!is.null(rules)], "`household`"[!is.null(household)])
    fail(
      "argument",
      paste0("svyimpute_", method, "() cannot take ", paste(given, collapse = ", nor ")),
      ". Use svyimpute_chained(), svyimpute_pmm(), svyimpute_nn() or svyimpute_hotdeck()",
      if (is.null(household)) ", or for a total's parts svyimpute_nnri()." else "."
    )
  }
}

# For an argument that was given, but that nothing reads unless another one is too.
warn_idle <- function(argument, needs) {
  caution("argument", tick(argument), " has no effect without ", needs, ".")
}
