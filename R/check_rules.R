#' Rules for imputed rows, and a check of a file against them
#'
#' Rules say what a row must look like: parts add up to their total, pay lies in its bracket, a
#' child is not married. `check_rules()` counts the rows that pass, fail and cannot be judged.
#' [svyimpute_deduce()] fills the cells that the rules determine. With `rules =`,
#' [svyimpute_chained()], [svyimpute_pmm()], [svyimpute_nn()], [svyimpute_hotdeck()] and
#' [svyimpute_nnri()] do that first, and then impute values that pass, in every draw.
#'
#' @section Writing rules:
#' | Kind | Example |
#' |---|---|
#' | Linear equality | `~ costs + profit == revenue` |
#' | Linear inequality, or a bound from other columns | `~ wages >= 0`, `~ pay <= hours * rate` |
#' | Row sums and means | `~ rowSums(cbind(wages, goods)) == costs` |
#' | A distance, or the larger or smaller | `~ abs(a - b) <= 5`, `~ tax <= pmin(income, cap)` |
#' | A range | `~ between(age, 0, 110)`, `~ age %between% c(0, 110)` |
#' | A ratio to, or product with, a reported column | `~ wages / revenue <= 0.9`, `~ pay == hours * rate` |
#' | Allowed values | `~ status %in% c("single", "married")` |
#' | Condition | `~ if (age < 16) married == "no"`, with or without `else` |
#' | A bracket that the respondent gave | `~ bracket(pay, low, high)` |
#'
#' Join them with `&`, `|`, `!` and `xor()`. Items may be added and subtracted, chosen by `ifelse()`,
#' and multiplied or divided by what is not imputed. So if `b` is imputed too, and positive, write
#' `a / b <= 2` as `a <= 2 * b`. What reads no item may be any expression. A rule of another form is
#' an error, and so is a set that contradicts itself, or a rule that ties an item to an earlier
#' step's joint draws.
#'
#' A ratio is read as R computes it: a negative divisor turns the inequality, and a number over 0 is
#' infinite. 0 over 0 passes. The tolerance applies to the ratio's numerator.
#'
#' A comparison does not bind where it reads a missing value that is not an item, or an item that
#' was not asked; the rest of its rule still does. So a part that was skipped does not count as 0:
#' write `~ if (has_gas) power + gas == total else power == total`. Dates are compared in days and
#' times in seconds, and a comparison cannot mix units. A bracket holds both its ends, and a missing
#' end is open. Unlike two inequalities, it also counts as evidence in the chained method's model of
#' the item.
#'
#' @section Rows that cannot pass:
#' No reported value is ever changed, and finding which one is wrong is up to you. A row whose
#' reported values break a rule is listed in a warning, and does not donate. So is one that no
#' values could make pass, as when its known parts exceed its total. It then passes as many rules as
#' it can, those with the fewest variables first.
#'
#' `rule_tolerance` applies to what a rule demands, and never to its condition or to `<` and `>`.
#' Imputed values meet the rules exactly wherever they can. An item whose reported values are all
#' whole numbers gets whole numbers, unless the rules leave none.
#'
#' @section Limits:
#' Only the missing cells that rules join within one row are solved together, so long lists of rules
#' cost little. Those cells may have 4,096 combinations of conditions, and 20,000 derived
#' inequalities. The bounds of 2,000 rows, or of all if there are fewer, may hold 16 million terms,
#' which a sum of about 250 parts reaches when 15% of them are missing. One comparison may stand for
#' 256 through `abs()`, `pmax()`, `pmin()` and `ifelse()`. Past any of these, the call is refused
#' before anything is imputed.
#'
#' @section Long sums in a chain:
#' [svyimpute_chained()] gives an item an equation for each set of cells that are missing with it.
#' Where joined items would need over 200, and over 3 each (10 without a sum), the sets have
#' equations in common: one for a single later cell, and one for more. Both numbers grow with the
#' rows beyond 2,000. Each respondent is then treated as lacking what some recipient lacks, and the
#' model holds the usual size of those cells. The smallest parts are drawn first, as values where
#' the sum seldom binds them, and otherwise as shares of what is left. A part that nobody reported
#' below 0 stays at or above 0, if the rules let it. This is our own, and its evidence is
#' simulation.
#'
#' Where an inequality reads so many items that hardly any row reported them all, the models cannot
#' allow for the bound, and the items are pushed away from it.
#'
#' @section Donors under rules:
#' The items that rules join take one donor, who reported them all. It is the method's usual choice
#' among the donors whose values let the row pass, and for whom the same conditions hold, if there
#' are any. Predictive mean matching matches on the predictions of all those items.
#'
#' Under an equality, a donor's parts are first scaled by the nearest total that the recipient
#' reported. A missing total, or an item with negative values such as a profit, then takes up the
#' difference. Without one, the missing parts are scaled to what is left. Where no donor passes, the
#' nearest one's values are moved into what the rules allow, with a warning. The variance takes each
#' recipient's alternatives from other passing donors. This scaling and its variance are our own,
#' and their evidence is simulation.
#'
#' The match goes by the covariates, and not by the total that the recipient reported. Where the
#' shares depend on that total, small parts are biased: by up to half a standard error in two real
#' files. A total that everyone reported can go among the covariates.
#'
#' Turning donors away is right for a bracket. It biases an item whose bound differs from row to row
#' and is not matched on, which is warned of. A row whose holes were deduced only because of the
#' values that it has, such as parts that already reach their total, does not give to those items.
#'
#' @param design A data frame, a survey design, or an imputed one. Of that, every draw is checked,
#'   and a row fails if any of them does.
#' @param rules A list of one-sided formulas that each row must pass. Names are used in messages.
#' @param rule_tolerance How far reported values may miss a rule, in the items' units.
#' @return A data frame with a row for each rule: the `rule`; the numbers of rows that `pass`,
#'   `fail` and are `unjudged` because a value is missing; and lists of the positions in the design
#'   of the last two, `fail_rows` and `unjudged_rows`. Rows without weight are not counted.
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
  # These hold the first draw, whichever the data have.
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
