# Reading rules into trees.

# Each rule's `label` and `tree`, and for a bracket its `item` and the keys of its `ends`.
read_rules <- function(reader, rules) {
  if (!is.list(rules) && !inherits(rules, "formula")) {
    fail("argument", "`rules` must be a list of formulas, such as list(~ a + b == total).")
  }
  names <- if (is.list(rules)) rlang::names2(rules) else ""
  rules <- as_formula_list(rules, "rules", 1)
  read_one <- function(position) {
    formula <- rules[[position]]
    name <- names[position]
    code <- formula[[2]]
    label <- gsub("\\s+", " ", label_of(code, backtick = TRUE))
    label <- if (nzchar(name)) paste0(name, ": ", label) else label
    start_reading(reader, formula, paste("the rule", tick(label)))
    check_each_row(reader, code)
    rule <- if (is_bracket(code)) {
      read_bracket(reader, code)
    } else {
      list(tree = read_logic(reader, code, FALSE))
    }
    if (length(columns_in(reader, code)) == 0 && length(tree_variables(rule$tree)) > 0) {
      fail_rule(reader, "it names no column of the design. Write columns by their bare names.")
    }
    c(list(label = label), rule)
  }
  check_all(seq_along(rules), read_one)
}

# `place` names the formula in errors, as in "the rule `a > 0`".
start_reading <- function(reader, formula, place) {
  reader$env <- environment(formula) %||% baseenv()
  reader$place <- place
}

# Refuses functions that give one value for the whole file, where each row's own was surely meant.
check_each_row <- function(reader, code) {
  if (!is.call(code) || length(columns_in(reader, code)) == 0) {
    return(invisible())
  }
  is_pooled <- rlang::is_call(code, c("max", "min", "sum", "prod", "mean")) &&
    sum(rlang::names2(code)[-1] == "") > 1
  if (is_pooled || rlang::is_call(code, c("isTRUE", "isFALSE", "identical", "any", "all"))) {
    fail_rule(
      reader,
      tick(label_of(code)),
      " gives one value for all rows. Use `+`, rowSums(cbind()), pmax(), pmin(), `&`, `|` or ",
      "`%in% TRUE`."
    )
  }
  lapply(inner_calls(code), check_each_row, reader = reader)
}

# The calls among a call's arguments. A sum gives those among its terms, however deep it nests.
inner_calls <- function(call) {
  is_sum <- rlang::is_call(call, c("+", "-"), 2)
  Filter(is.call, if (is_sum) summands(call) else as.list(call)[-1])
}

is_bracket <- function(code) rlang::is_call(code, "bracket")

read_bracket <- function(reader, call) {
  call <- unless_it_fails(match.call(function(item, low, high) NULL, call))
  is_well_formed <- length(call) == 4 && is.symbol(call$item)
  if (!is_well_formed || reads_items(reader, call[-2]) && reader$imputes) {
    fail_rule(
      reader,
      "a bracket is written bracket(item, low, high), and its ends are not imputed."
    )
  }
  reader$time_units <- NULL
  item <- linear_form(reader, call$item)
  # A missing end is an open one. The upper end is stored negated, so that both are lower bounds.
  end <- function(code, sign) {
    check_numeric_end(reader, code)
    code <- bquote(base::pmax(.(sign) * base::as.double(.(code)), -Inf, na.rm = TRUE))
    rlang::set_names(1, rule_variable(reader, code))
  }
  ends <- c(end(call$low, 1), end(call$high, -1))
  bound <- function(side, sign) {
    limit <- list(coefficients = ends[side], constant = 0)
    linear_comparison(added_forms(scaled_form(item, sign), limit), "<=", FALSE)
  }
  list(tree = all_parts(bound(1, -1), bound(2, 1)), item = label_of(call$item), ends = names(ends))
}

check_numeric_end <- function(reader, code) {
  variable <- variable_of(reader, code)
  check_time_unit(reader, variable$recipe$values)
  if (!is.null(variable$levels) && !is.logical(variable$levels)) {
    fail_rule(reader, tick(label_of(code)), " is a category, and a bracket's ends are numbers.")
  }
}

# The tree of a logical expression. `is_condition` marks one that says when a rule applies.
read_logic <- function(reader, code, is_condition) {
  part <- function(position, condition = is_condition) {
    read_logic(reader, code[[position + 1]], condition)
  }
  branches <- function() {
    condition <- part(1, TRUE)
    rule <- any_part(negated(condition), part(2))
    if (length(code) == 3) rule else all_parts(rule, any_part(condition, part(3)))
  }
  code <- unnamed_between(code)
  is_plain_call <- is.call(code) && is.null(names(code))
  switch(
    if (is_plain_call) paste(rlang::call_name(code), length(code) - 1) else "other",
    `( 1` = ,
    `{ 1` = ,
    `I 1` = part(1),
    `! 1` = negated(part(1)),
    `& 2` = ,
    `&& 2` = all_parts(part(1), part(2)),
    `| 2` = ,
    `|| 2` = any_part(part(1), part(2)),
    `if 2` = ,
    `if 3` = ,
    `if_else 3` = ,
    `ifelse 3` = branches(),
    `xor 2` = all_parts(any_part(part(1), part(2)), negated(all_parts(part(1), part(2)))),
    `between 3` = read_logic(
      reader,
      bquote(.(code[[2]]) >= .(code[[3]]) & .(code[[2]]) <= .(code[[4]])),
      is_condition
    ),
    read_comparison(reader, code, is_condition)
  )
}

# Rewrites dplyr's and data.table's forms of between(x, low, high) as just that.
unnamed_between <- function(code) {
  if (rlang::is_call(code, "%between%") && rlang::is_call(code[[3]], c("c", "list"), 2)) {
    return(call("between", code[[2]], code[[3]][[2]], code[[3]][[3]]))
  }
  if (rlang::is_call(code, "%between%")) {
    return(bquote(between(.(code[[2]]), .(code[[3]])[[1]], .(code[[3]])[[2]])))
  }
  names <- if (rlang::is_call(code, "between", 3)) names(code)[-1]
  is_in_place <- names == "" | names == c("x", "left", "right") | names == c("x", "lower", "upper")
  if (length(names) > 0 && all(is_in_place)) unname(code) else code
}

read_comparison <- function(reader, code, is_condition) {
  columns <- columns_in(reader, code)
  if (length(columns) == 0 && !is_bracket(code)) {
    evaluate_in_rule(reader, code)
  }
  if (tests_missingness(reader, code) || "bracket" %in% setdiff(all.names(code), all.vars(code))) {
    return(read_flag(reader, code, is_condition))
  }
  categories <- Filter(function(name) is_category(reader, name), columns)
  if (length(categories) == 1 && length(columns) == 1) {
    return(read_category(reader, code, categories, is_condition))
  }
  open <- intersect(categories, reader$items)
  if (length(open) > 0) {
    check_level_combinations(reader, open)
    return(read_by_level(reader, code, open[1], is_condition))
  }
  tree <- if (compares_numbers(reader, code, categories)) read_relation(reader, code, is_condition)
  tree %||% read_flag(reader, code, is_condition)
}

# Code that reads one of its `categories` and no item is computed once for each row instead.
compares_numbers <- function(reader, code, categories) {
  length(columns_in(reader, code)) > 0 && (length(categories) == 0 || reads_items(reader, code))
}

# Whether `code` tests an item for a missing value, or reads no item and tests any column for one.
tests_missingness <- function(reader, code, inside = code) {
  if (rlang::is_call(inside, c("is.na", "complete.cases"))) {
    return(reads_items(reader, inside) || !reads_items(reader, code))
  }
  parts <- if (is.call(inside)) inner_calls(inside)
  any(vapply(parts, tests_missingness, NA, reader = reader, code = code))
}

# NULL unless the code compares numbers.
read_relation <- function(reader, code, is_condition) {
  if (rlang::is_call(code, "%in%") && reads_items(reader, code[[2]])) {
    if (length(columns_in(reader, code[[3]])) == 0) {
      equal <- function(value) read_relation(reader, call("==", code[[2]], value), is_condition)
      return(do.call(any_part, lapply(unique(evaluate_in_rule(reader, code[[3]])), equal)))
    }
  }
  if (!rlang::is_call(code, c("==", "!=", "<", "<=", ">", ">=")) || is_text_test(reader, code)) {
    return(NULL)
  }
  operator <- as.character(code[[1]])
  reader$time_units <- NULL
  sides <- lapply(as.list(code)[2:3], linear_form, reader = reader)
  form <- added_forms(sides[[1]], scaled_form(sides[[2]], -1))
  relation <- switch(operator, `!=` = "==", `>` = "<=", `>=` = "<", operator)
  reader$comparisons <- 0
  tree <- read_form(reader, form, relation, is_condition)
  if (operator %in% c("!=", ">", ">=")) negated(tree) else tree
}

# Each abs() in a sum doubles its comparisons.
most_comparisons <- 256

# The tree that says that a form stands in a `relation` to 0.
read_form <- function(reader, form, relation, is_condition) {
  keys <- names(which(form$coefficients != 0))
  terms <- reader$terms[intersect(keys, names(reader$terms))]
  # A quotient multiplies all the rest, and so comes last.
  stages <- match(pluck(terms, "kind"), c("choice", "largest", "quotient"))
  key <- names(terms)[which.min(stages)][1]
  if (length(terms) == 0 || is.na(key)) {
    return(form_comparison(reader, form, terms, relation, is_condition))
  }
  term <- terms[[key]]
  coefficient <- form$coefficients[[key]]
  rest <- added_forms(form, scaled_form(single_form(key), -coefficient))
  with_term <- function(own, others = rest) {
    read_form(reader, added_forms(others, scaled_form(own, coefficient)), relation, is_condition)
  }
  switch(
    term$kind,
    choice = {
      counted <- reader$comparisons
      condition <- read_logic(reader, term$condition, TRUE)
      reader$comparisons <- counted
      trees <- lapply(term$forms, with_term)
      all_parts(any_part(negated(condition), trees[[1]]), any_part(condition, trees[[2]]))
    },
    largest = if (relation == "==") {
      at_most <- function(sign) read_form(reader, scaled_form(form, sign), "<=", is_condition)
      all_parts(at_most(1), at_most(-1))
    } else {
      do.call(if (coefficient > 0) all_parts else any_part, unname(lapply(term$forms, with_term)))
    },
    # Both sides are multiplied by the divisor's absolute value. Division by 0 keeps the sign, as in
    # R.
    quotient = {
      divisor <- bquote(base::as.double(.(term$divisor)))
      tree <- with_term(
        multiplied(reader, term$form, bquote(1 - 2 * (.(divisor) < 0))),
        multiplied(reader, rest, bquote(base::abs(.(divisor))))
      )
      if (any(variable_of(reader, divisor)$values == 0, na.rm = TRUE)) {
        is_zero <- function(form) read_form(reader, form, "==", TRUE)
        zero_divisor <- is_zero(single_form(rule_variable(reader, divisor)))
        tree <- unless(tree, all_parts(zero_divisor, is_zero(term$form)))
      }
      tree
    }
  )
}

# For a form whose only `terms` are products.
form_comparison <- function(reader, form, terms, relation, is_condition) {
  reader$comparisons <- reader$comparisons + 1
  if (reader$comparisons > most_comparisons) {
    fail_rule(
      reader,
      "its abs(), pmax(), pmin() and ifelse() make over ",
      most_comparisons,
      " comparisons. Split it into rules with fewer of them."
    )
  }
  comparison <- linear_comparison(form, relation, is_condition)
  if (length(comparison$variables) == 0 || !is.finite(comparison$constant)) {
    constant <- linear_comparison(constant_form(form$constant), relation, TRUE)
    return(if (isTRUE(truth_of(constant, list(), 1))) all_parts() else any_part())
  }
  if (length(terms) > 0) {
    at <- match(names(terms), comparison$variables)
    added <- length(comparison$variables) + seq_along(terms)
    comparison$variables[at] <- unlist(pluck(terms, "variable"))
    comparison$variables[added] <- unlist(pluck(terms, "factor"))
    comparison$coefficients[added] <- 0
    comparison$factors <- replace(integer(length(comparison$variables)), at, added)
  }
  comparison
}

# Whether it compares text and reads no item, as format(day, "%Y") == "2020" does.
is_text_test <- function(reader, code) {
  !reads_items(reader, code) && any(vapply(as.list(code)[-1], is.character, NA))
}

# A test of one category, which is tried on each level.
read_category <- function(reader, code, name, is_condition) {
  levels <- reader$variables[[name]]$levels
  named <- if (rlang::is_call(code, c("==", "!=", "%in%")) && is.symbol(code[[2]])) {
    evaluate_in_rule(reader, code[[3]], rlang::set_names(list(levels), name))
  }
  if (is.character(named) && !any(named %in% as.character(levels))) {
    fail_rule(
      reader,
      tick(name),
      " has no level ",
      listing(quoted(named)),
      ". It has ",
      listing(quoted(levels)),
      "."
    )
  }
  allowed <- evaluate_in_rule(reader, code, rlang::set_names(list(levels), name))
  if (!is.logical(allowed) || length(allowed) != length(levels) || anyNA(allowed)) {
    fail_rule(
      reader,
      tick(label_of(code)),
      " is not TRUE or FALSE for each level of ",
      tick(name),
      "."
    )
  }
  level_comparison(name, allowed, is_condition)
}

# A comparison is read once for each combination of the levels of its categories.
most_level_combinations <- 4096

check_level_combinations <- function(reader, names) {
  if (prod(lengths(pluck(reader$variables[names], "levels"))) > most_level_combinations) {
    first <- names_as_code(names[1])
    fail_rule(
      reader,
      "its categories have over 4,096 combinations of levels. To count them, make each a number, ",
      sprintf("as in update(design, %s = as.integer(%s)), ", first, first),
      sprintf("and bound each by a rule such as ~ between(%s, 0, 1).", first)
    )
  }
}

# A comparison that reads the category `name` among other things: a case for each of its levels.
read_by_level <- function(reader, code, name, is_condition) {
  levels <- reader$variables[[name]]$levels
  by_level <- lapply(seq_along(levels), function(position) {
    level <- levels[position]
    level <- if (is.factor(level) && !is.ordered(level)) as.character(level) else level
    all_parts(
      level_comparison(name, seq_along(levels) == position, is_condition),
      read_flag_or_logic(reader, code, rlang::set_names(list(level), name), is_condition)
    )
  })
  do.call(any_part, by_level)
}

# Reads `code` with the `known` level in the place of its category.
read_flag_or_logic <- function(reader, code, known, is_condition) {
  code <- do.call(substitute, list(code, known))
  if (!reads_items(reader, code)) {
    return(read_flag(reader, code, is_condition))
  }
  columns <- columns_in(reader, code)
  if (length(columns) == 1 && is_category(reader, columns)) {
    levels <- rlang::set_names(list(reader$variables[[columns]]$levels), columns)
    return(level_comparison(columns, evaluate_in_rule(reader, code, levels), is_condition))
  }
  read_comparison(reader, code, is_condition)
}

# Any test that reads no item is computed once for each row.
read_flag <- function(reader, code, is_condition) {
  if ("bracket" %in% setdiff(all.names(code), all.vars(code))) {
    fail_rule(
      reader,
      "a bracket must be a rule of its own. Where it does not apply, make its ends NA."
    )
  }
  is_missingness_test <- "is.na" %in% all.names(code)
  if (reads_items(reader, code) && (reader$imputes || !is_missingness_test)) {
    fail_rule(
      reader,
      tick(label_of(code)),
      if (is_missingness_test) {
        " asks whether an item is missing. Leave that out: `eligible` says who is asked an item."
      } else {
        " is not a comparison of sums, such as a + b <= 2 * c, or of one category."
      }
    )
  }
  key <- rule_variable(reader, code)
  levels <- reader$variables[[key]]$levels
  if (!is.logical(levels)) {
    fail_rule(reader, tick(label_of(code)), " is not TRUE or FALSE. Compare it, as in x > 0.")
  }
  level_comparison(key, levels, is_condition)
}
