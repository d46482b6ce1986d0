# Nearest neighbour ratio imputation under rules.

check_plain_ratios <- function(partial, working_model, is_default_tolerance) {
  if (partial != "keep" || working_model != "spline" || !is_default_tolerance) {
    fail(
      "argument",
      "With `rules`, reported parts are kept, the variance needs no working model, and ",
      "`rule_tolerance` says how far parts may miss their total. Leave out `partial`, ",
      "`working_model` and `tolerance`."
    )
  }
}

ratios_under_rules <- function(task, formula, match, donors, rules, tolerance) {
  parts <- task$items
  total <- as.character(formula[[3]])
  if (
    length(parts) < 2 || !is.symbol(formula[[3]]) || !is_column(task$imp, total) || total %in% parts
  ) {
    fail(
      "argument",
      "`formula` must have two or more parts on the left, ",
      "and the column of their total on the right."
    )
  }
  check_reported(task, total)
  values <- read_item(total, task, "number")
  if (anyNA(values)) {
    task$items <- c(parts, total)
    task$values[[total]] <- values
  }
  rules <- if (is.list(rules)) rules else list(rules)
  implied <- implied_rules(task, parts, total)
  implied <- implied[!lapply(implied, deparse) %in% lapply(rules, deparse)]
  with_rules(task, c(rules, implied), tolerance, NULL, function(task) {
    values <- as.double(task$values[[total]] %||% values)
    add_source(task, variable_recipe(task$imp, total), "match", predictor = TRUE)
    points <- if (is.null(match)) {
      known_totals(task, total, values)
    } else {
      read_points(task, match, "match", TRUE)
    }
    reported <- do.call(cbind, lapply(unname(task$values[parts]), as.double))
    breakdown <- list(
      total = pmax(abs(missing_to_zero(values)), .Machine$double.xmin),
      reported = reported,
      can_donate = replace(is_true(rowSums(reported) > 0 & values > 0), task$non_donors, FALSE)
    )
    rule <- share_rule(task, donors, breakdown, if (!is.null(match)) points)
    fills <- passing_fills(task, new_passing(task, task$items, points, rule))
    add_step(task, fills, "nearest neighbour ratio imputation", points = points)
  })
}

# The parts add up, and those that are never negative stay so.
implied_rules <- function(task, parts, total) {
  unsigned <- Filter(function(part) !is_signed(task$values[[part]]), parts)
  calls <- c(
    call("==", Reduce(plus, lapply(parts, as.symbol)), as.symbol(total)),
    lapply(unsigned, function(part) call(">=", as.symbol(part), 0))
  )
  lapply(calls, function(code) stats::as.formula(call("~", code), baseenv()))
}

known_totals <- function(task, total, values) {
  if (anyNA(values)) {
    fail_unasked(
      task,
      "incomplete",
      paste0(
        tick(total),
        " and some of its parts are both missing in ",
        rows_text(task$rows[is.na(values)]),
        ", so there is nothing to match on."
      ),
      "Give complete variables in `match`, or use svyimpute_chained() with the sum among its rules."
    )
  }
  values
}
