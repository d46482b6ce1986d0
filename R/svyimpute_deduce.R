#' Deductive imputation of the values that the rules determine
#'
#' Imputes each missing value that the rules leave only one possibility for: the last part of a
#' total, parts that must be 0 because the others reach the total, or a level that a condition
#' forces. These values are flagged as imputed, but are treated as reported in models and variances.
#' Other missing values stay missing.
#'
#' @section When to use it:
#' The methods that take `rules` do this first. Call it yourself only to see how much can be
#' deduced, or before a method that takes no rules. Do not use it to correct reported values: it
#' changes none.
#'
#' @section Method:
#' An item's possible values are found by eliminating the row's other missing items from all the
#' rules together. The deduction does not use the fact that an item takes only whole numbers.
#' Nothing is deduced from an imputed value.
#'
#' @inheritParams svyimpute_mc
#' @param rules A list of one-sided formulas that each completed row must pass. [check_rules()] says
#'   how to write them, and what the method then does.
#' @param rule_tolerance How far reported values may miss a rule, in the items' units.
#' @param formula The items, as in `a + b + total ~ 1`. A `.` on the left is every column in the
#'   rules that has missing values.
#' @param seed Nothing is drawn, so this changes nothing.
#' @param household A one-sided formula for the household's identifier. An item that is constant
#'   within households wherever it is reported is copied to the members who lack it.
#' @inherit svyimpute_mc return
#' @inherit check_rules references
#' @family imputation functions
#' @examples
#' library(survey)
#' firms <- data.frame(wages = c(5, NA, 9, NA), other = c(3, 2, NA, NA), costs = c(NA, 8, 9, 0))
#' design <- svydesign(~1, weights = rep(10, 4), data = firms)
#' rules <- list(~ wages + other == costs, ~ wages >= 0, ~ other >= 0)
#' as.data.frame(svyimpute_deduce(wages + other + costs ~ 1, design, rules))
#' @export
svyimpute_deduce <- function(
  formula,
  design,
  rules,
  eligible = NULL,
  seed = NULL,
  rule_tolerance = 1e-8,
  household = NULL
) {
  check_formula(formula, "formula", 1:2)
  if (missing(rules) && is.null(household)) {
    fail("argument", "`rules` is missing. Give a list of formulas, such as list(~ a + b == total).")
  }
  rules <- if (!missing(rules)) rules
  if (length(formula) == 2) {
    formula[[3]] <- 1
  }
  read <- unlist(lapply(if (is.list(rules)) rules else list(rules), all.vars))
  unread <- setdiff(all.vars(formula[[3]]), read)
  if (length(unread) > 0) {
    fail(
      "argument",
      "Deduction uses the rules alone, and none reads ",
      listing(tick(unread)),
      ". Write 1 on the right of `formula`."
    )
  }
  formula <- with_incomplete_columns(formula, design, if (is.null(household)) read)
  task <- start_task(
    "deduce",
    formula,
    design,
    eligible,
    seed %||% 0,
    all_types,
    negative_weights = TRUE
  )
  if (!is.null(household)) {
    read_households(task, household)
  }
  settle_task(task, rules, rule_tolerance, always = TRUE)
  with_class(task$imp)
}
