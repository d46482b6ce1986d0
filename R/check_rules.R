#' Rules for imputed rows, and a check of a file against them
#'
#' Edit rules say what a row must look like: parts add up to their total, pay lies in its bracket, a
#' child is not married. `check_rules()` counts the rows that pass, fail and cannot be judged.
#' [svyimpute_deduce()] imputes the missing values that the rules determine. With `rules =`,
#' [svyimpute_chained()], [svyimpute_pmm()], [svyimpute_nn()], [svyimpute_hotdeck()] and
#' [svyimpute_nnri()] do that first, and then impute the rest so that every row passes.
#'
#' @section Writing rules:
#' | Kind | Example |
#' |---|---|
#' | Linear equality | `~ costs + profit == revenue` |
#' | Linear inequality, or a bound from other columns | `~ wages >= 0`, `~ pay <= hours * rate` |
#' | Row sums and means | `~ rowSums(cbind(wages, goods)) == costs` |
#' | A distance, or the larger or smaller | `~ abs(a - b) <= 5`, `~ tax <= pmin(income, cap)` |
#' | A range | `~ between(age, 0, 110)`, `~ age %between% c(0, 110)` |
#' | A ratio, or product, with a known column | `~ wages / sales <= 0.9`, `~ pay == hours * rate` |
#' | Allowed values | `~ status %in% c("single", "married")` |
#' | Condition | `~ if (age < 16) married == "no"`, with or without `else` |
#' | A bracket that the respondent gave | `~ bracket(pay, low, high)` |
#'
#' Join them with `&`, `|`, `!` and `xor()`. A rule must be linear in the *items*, the variables
#' that are being imputed. They may be added and subtracted, chosen by `ifelse()`, and multiplied or
#' divided by variables that are not imputed. So if `b` is imputed too, and positive, write
#' `a / b <= 2` as `a <= 2 * b`. A part of a rule that uses no item may be any expression. Any other
#' rule is an error. So are rules that contradict each other, and a rule that relates an item to
#' values from an earlier chained or fractional imputation.
#'
#' A ratio is taken as R computes it: a negative divisor reverses the inequality, and a number
#' divided by 0 is infinite. 0 divided by 0 passes. The tolerance applies to the numerator.
#'
#' A comparison is ignored in a row where it uses a missing value that is not an item, or an item
#' that was not asked. The rest of its rule still applies. So a part that was skipped does not count
#' as 0: write `~ if (has_gas) power + gas == total else power == total`. Dates are compared in days
#' and times in seconds, and one comparison cannot mix units of time.
#'
#' A bracket includes both its ends, and a missing end means no limit. Unlike two inequalities, it
#' is also used as data when [svyimpute_chained()] fits the item's model.
#'
#' @section Rows that cannot pass:
#' No reported value is ever changed, and finding which one is wrong is up to you. A row whose
#' reported values break a rule is listed in a warning, and does not donate. The same goes for a row
#' that no imputed values could make pass, as when its reported parts exceed its total. It is
#' imputed to pass as many rules as it can, starting with those that have the fewest variables.
#'
#' `rule_tolerance` does not apply to the condition of an `if`, or to `<` and `>`. Imputed values
#' meet the rules exactly wherever they can. An item whose reported values are all whole numbers
#' gets whole numbers, unless the rules allow none.
#'
#' @section Limits:
#' Long lists of rules cost little, because only the missing values that rules link within one row
#' are solved together. The call is refused, before anything is imputed, beyond these limits:
#' * 4,096 combinations of conditions, or 20,000 implied inequalities, for one row's linked values.
#' * 16 million terms in the bounds of 2,000 rows, or of all rows if there are fewer. A sum of about
#'   250 parts reaches that when 15% of them are missing.
#' * 256 cases of one comparison, once its `abs()`, `pmax()`, `pmin()` and `ifelse()` are expanded.
#' * 4,096 combinations of the levels of the categories in one comparison: twelve logical items.
#'
#' If an inequality has so many items that hardly any row reported them all, the models of
#' [svyimpute_chained()] cannot allow for its bound, and the imputed values lie too far from it. A
#' warning says so, and every result repeats it.
#' `vignette("chained-methods")` describes how that method draws under rules.
#'
#' @section Donors under rules:
#' Items that are linked by rules are taken from one donor, who reported them all. The method makes
#' its usual choice, among the donors whose values let the recipient pass. If possible, the donor
#' also meets the same `if` conditions as the recipient. Predictive mean matching matches on the
#' predictions of all the linked items.
#'
#' Under an equality, the donor's values are prorated. Each part is first scaled by the ratio of the
#' recipient's total to the donor's, using the lowest total above that part which the recipient
#' reported. A missing total, or an item that can be negative such as a profit, then absorbs any
#' difference. If there is none, the missing parts are scaled to what is left of the total. If no
#' donor passes, the nearest one's values are adjusted to the rules, with a warning. The variance
#' compares each recipient's values with those that other passing donors would have given. This
#' prorating and its variance are our own, and rest on simulation.
#'
#' Donors are matched on the covariates, and not on the total that the recipient reported. If the
#' parts' shares depend on that total, small parts are biased: by up to half a standard error in two
#' real files. If everyone reported the total, make it a covariate.
#'
#' Rejecting the donors that do not pass is right for a bracket. For another bound that differs from
#' row to row, it biases the item unless the match uses that bound, and a warning says so. A row
#' does not donate values that could be deduced only because of its particular answers, such as the
#' zeros left when its other parts already reach the total.
#'
#' @param design A data frame, a survey design, or an imputed one. Where a row has several draws, it
#'   fails if any of them does.
#' @param rules A list of one-sided formulas that each row must pass. Names are used in messages.
#' @param rule_tolerance How far reported values may miss a rule, in the items' units.
#' @return A data frame with a row for each rule: the `rule`; the numbers of rows that `pass`,
#'   `fail` and are `unjudged` because a value is missing; and lists of the positions in the design
#'   of the last two, `fail_rows` and `unjudged_rows`. Rows with zero weight are not counted.
#' @references Fellegi, I. P. and Holt, D. (1976). A systematic approach to automatic edit and
#'   imputation. *Journal of the American Statistical Association*, 71, 17-35.
#'
#'   de Waal, T., Pannekoek, J. and Scholtus, S. (2011). *Handbook of Statistical Data Editing and
#'   Imputation*. Wiley.
#' @aliases bracket svyimpute_rules
#' @examples
#' library(survey)
#' data(api)
#' schools <- apistrat
#' schools$api00[seq(2, 200, by = 5)] <- NA
#' schools$growth[seq(2, 200, by = 10)] <- NA
#' design <- svydesign(~1, strata = ~stype, fpc = ~fpc, data = schools)
#' rules <- list(~ api99 + growth == api00, ~ api00 <= 1000)
#' check_rules(design, rules)
#' imp <- svyimpute_chained(api00 + growth ~ api99 + meals, design, rules = rules, seed = 1)
#' check_rules(imp, rules)
#' @export
check_rules <- function(design, rules, rule_tolerance = 1e-8) {
  check_number(rule_tolerance, "rule_tolerance", low = 0, high = largest_value)
  imp <- as_svyimputed(if (is.data.frame(design)) equally_weighted(design) else design)
  counts <- vapply(Filter(has_joint_draws, imp$steps), file_count, 0L)
  files <- lapply(seq_len(if (length(counts) > 0) min(counts) else 1), function(draw) {
    judged_file(with_draw(imp, draw), rules, rule_tolerance)
  })
  rows_where <- function(test) {
    lapply(seq_along(files[[1]]$truths), function(rule) {
      sort(unique(unlist(lapply(files, function(file) file$rows[test(file$truths[[rule]])]))))
    })
  }
  failed <- rows_where(function(truth) which(!truth))
  open <- Map(setdiff, rows_where(is.na), failed)
  table <- data.frame(
    rule = files[[1]]$labels,
    pass = length(unique(unlist(pluck(files, "rows")))) - lengths(failed) - lengths(open),
    fail = lengths(failed),
    unjudged = lengths(open)
  )
  table[c("fail_rows", "unjudged_rows")] <- list(failed, open)
  structure(table, class = c("svyimpute_rules", "data.frame"))
}

equally_weighted <- function(data) {
  if (nrow(data) == 0) {
    fail("argument", "`design` is a data frame with no rows, so there is nothing to check.")
  }
  # survey needs two rows. A copy without weight is not counted.
  rows <- c(seq_len(nrow(data)), if (nrow(data) == 1) 1L)
  data <- as.data.frame(data)[rows, , drop = FALSE]
  survey::svydesign(~1, weights = as.double(!duplicated(rows)), data = data)
}

judged_file <- function(imp, rules, tolerance) {
  data <- design_data(imp$design)
  holed <- names(Filter(function(column) anyNA(plain_values(column)), as.list(data)))
  rows <- which(domain_rows(imp))
  # Recipes hold the first draw, so the rules must read the data instead.
  imp$recipes <- list()
  file <- list(imp = imp, rows = rows, active = rows)
  reader <- new_rule_reader(file, union(holed, unlist(pluck(imp$fills, "item"))), tolerance, FALSE)
  rules <- read_rules(reader, rules)
  list(
    rows = rows,
    labels = as.character(pluck(rules, "label")),
    truths = judge_rules(reader, rules)
  )
}

#' @export
print.svyimpute_rules <- function(x, ...) {
  table <- as.data.frame(x)
  print(table[!vapply(table, is.list, NA)], right = FALSE, row.names = FALSE)
  failing <- which(lengths(x[["fail_rows"]]) > 0)
  rows <- vapply(x[["fail_rows"]][failing], rows_text, "")
  writeLines(paste0(tick(x[["rule"]][failing]), " fails in ", rows, ".", recycle0 = TRUE))
  invisible(x)
}
