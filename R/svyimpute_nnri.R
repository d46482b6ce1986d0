#' Nearest neighbour ratio imputation of a total's parts
#'
#' Every unit reports a total, and some lack its breakdown. Each of these gets its own total times
#' the shares of the nearest complete unit in its class, so that the parts add up.
#'
#' @section When to use it:
#' Use it when nearly every unit gives a total, such as its revenue, and the breakdown is what goes
#' missing. Do not use it when the parts will be related to other imputed items, or when totals are
#' often missing too. Use [svyimpute_chained()] with `rules` there.
#'
#' @section Method:
#' * A donor's shares are its parts over their own sum. A complete row whose parts miss its total by
#'   more than `tolerance` does not donate, and is reported.
#' * `partial = "keep"` keeps reported parts, and splits the rest of the total by the donor's shares
#'   of the missing parts. The donor must have a positive amount in those parts. A single missing
#'   part is deduced. If the reported parts exceed the total within `tolerance`, the missing ones
#'   are zero; beyond it, that is an error.
#' * `partial = "replace"` is the paper's rule. It imputes every part of an incomplete row, and so
#'   **overwrites reported values**.
#' * Among tied donors, one is drawn with probability proportional to its design weight. If the
#'   weights predict the donors' shares, by a test at the 5% level, the nearest donor would bias the
#'   parts. The default then draws by weight among near donors, as [svyimpute_nn()] does, and
#'   compares totals by their ratio. `donors = 1` always takes the nearest, as the paper does.
#' * A zero total gives zero parts, and never donates. A missing or negative total and a negative
#'   part are errors, unless there are `rules`.
#'
#' @section With rules:
#' The parts then add up to their total within `rule_tolerance`, which takes the place of
#' `tolerance`, and pass the `rules` too. A part may be negative if some reported value of it is. A
#' missing total whose parts are known is deduced. Where parts and total are both missing, the donor
#' is found on `match`, and the total follows from its parts. See [check_rules()] for the donors and
#' their variance, which uses no working model. `rules = list()` gives this behaviour with no
#' further rules.
#'
#' @section Variance:
#' For a unit with the total \eqn{x}, a working model gives expected shares \eqn{R(x)}, expected
#' parts \eqn{m = x R(x)} and residuals \eqn{e = y - m}. With \eqn{z} the domain's indicator, a
#' domain total has the pseudo-value \eqn{z m + a e}, where a donor's \eqn{a} is its \eqn{z} plus
#' \eqn{\sum w_j x_j z_j / (w x)} over its recipients, and a recipient's is 0.
#'
#' * `"spline"` regresses each class's shares on a natural spline in \eqn{\log x}, with a degree of
#'   freedom for every 15 distinct totals, up to 4, and on any `match` variables. The variance is
#'   the design's for the pseudo-values, plus \eqn{\sum f w^2 (a - z)^2 s} for sampling fractions
#'   \eqn{f}. Here \eqn{s} is \eqn{x^2} times the mean, within each combination of class and
#'   stratum, of \eqn{e e' / \{x^2
#'   (1 - leverage)\}}.
#' * `"ratio"` is the paper's second parametric estimator: a weighted ratio in each combination of
#'   class and stratum. The variance is the design's for \eqn{z m}, plus
#'   \eqn{\sum \{(w a - z)^2 + (w - 1) z\} s}, where \eqn{s = e e'}, and a recipient has its donor's
#'   \eqn{s} times \eqn{x_j / x_d}. It is not for clustered designs, and is too small when totals
#'   have heavy tails.
#'
#' A combination with under three donors uses the estimates of its whole class. Partly reported
#' rows, and statistics that are not linear in the parts, use the variance for donor methods in
#' [svyimpute_variance].
#'
#' @section Limit:
#' When a very large unit with unusual shares lacks its breakdown, nothing in the sample shows how
#' far off its donor is. In the census of US public libraries, the largest has 42% of its revenue in
#' a part that is 4% for its peers, and intervals for that part covered under 80%. With the take-all
#' stratum fully reported they covered over 90%. Follow up the largest nonrespondents rather than
#' imputing them.
#'
#' @inheritParams svyimpute_pmm
#' @inheritParams svyimpute_regression
#' @param household Not for this method.
#' @param formula `part1 + part2 + part3 ~ total`.
#' @param match A one-sided formula of matching variables, which are standardized. The default is
#'   the total.
#' @param partial What to do with a row that reports only some parts.
#' @param tolerance How far the parts may miss the total, as a share of it.
#' @param working_model The model behind the variance. It does not change the imputed values.
#' @inherit svyimpute_mc return
#' @references Gao, C., Thompson, K. J., Kim, J. K. and Yang, S. (2022). Nearest neighbor ratio
#'   imputation with incomplete multinomial outcome in survey sampling. *Journal of the Royal
#'   Statistical Society, Series A*, 185, 1903-1930. \doi{10.1111/rssa.12841}
#' @family imputation functions
#' @examples
#' library(survey)
#' data(api)
#' schools <- transform(apistrat, subsidized = enroll * meals / 100)
#' schools$paying <- schools$enroll - schools$subsidized
#' schools[seq(3, 200, by = 4), c("subsidized", "paying")] <- NA
#' design <- svydesign(~1, strata = ~stype, fpc = ~fpc, data = schools)
#' imp <- svyimpute_nnri(subsidized + paying ~ enroll, design, by = ~stype, seed = 1)
#' svytotal(~subsidized + paying, imp)
#' @export
svyimpute_nnri <- function(
  formula,
  design,
  by = NULL,
  match = NULL,
  partial = c("keep", "replace"),
  tolerance = 0.01,
  working_model = c("spline", "ratio"),
  eligible = NULL,
  seed = NULL,
  donors = NULL,
  rules = NULL,
  rule_tolerance = 1e-8,
  household = NULL
) {
  check_donors(donors)
  refuse_constraints("nnri", household = household)
  partial <- choice_of(partial)
  working_model <- choice_of(working_model)
  check_number(tolerance, "tolerance", low = 0, high = 1)
  task <- start_task("nnri", formula, design, eligible, seed, "number", by)
  if (working_model == "ratio" && anyDuplicated(first_stage(task$imp$design)$psu) > 0) {
    fail("design", "working_model = \"ratio\" is not for clustered designs. Use \"spline\".")
  }
  if (!is.null(match)) {
    check_formula(match, "match", 1)
  }
  if (!is.null(rules)) {
    check_plain_ratios(partial, working_model, missing(tolerance))
    return(ratios_under_rules(task, formula, match, donors, rules, rule_tolerance))
  }
  breakdown <- read_breakdown(task, formula, partial, tolerance)
  task$certain <- which(breakdown$remainder == 0 & rowSums(breakdown$lacks) > 0)
  points <- if (is.null(match)) breakdown$total else read_points(task, match, "match", TRUE)

  pools <- share_pools(breakdown, task$class, length(task$class_labels))
  check_pools(
    task,
    pools,
    task$items,
    need = "a consistent breakdown with something in",
    mend = "Merge the class with another, or raise `tolerance`."
  )
  rule <- share_rule(task, donors, breakdown, if (!is.null(match)) points)
  matches <- match_pools(task, points, pools, task$items, rule, Inf, task$seed)
  matched <- which(!is.na(matches$donor))
  # Rows without a donor lack one part, or have nothing left to split.
  filled <- breakdown$lacks * breakdown$remainder
  filled[matched, ] <- split_remainder(breakdown, matched, matches$donor[matched])
  thin <- single_donor_rows(task, pools)
  fills <- lapply(seq_along(task$items), function(position) {
    item <- task$items[position]
    at <- which(breakdown$lacks[, position])
    task_fill(
      task,
      item,
      "shares",
      at,
      write_numbers(item_column(task, item), task$rows[at], filled[at, position]),
      donor = task$rows[matches$donor[at]],
      distance = matches$distance[at],
      rule = rule,
      thin = intersect(thin, task$rows[at]),
      bundle = 1L
    )
  })
  add_step(
    task,
    fills,
    paste0("nearest neighbour ratio imputation (", working_model, " working model)"),
    points = points,
    breakdown = c(breakdown, list(donor = matches$donor, working_model = working_model))
  )
}

read_total <- function(task, formula) {
  variables <- read_variables(task, formula, "formula", "covariate", "match")
  right_side <- variables$values
  if (
    length(task$items) < 2 ||
      length(right_side) != 1 ||
      !is.numeric(right_side[[1]]) ||
      NCOL(right_side[[1]]) > 1
  ) {
    fail(
      "argument",
      "`formula` must have two or more parts on the left and their numeric total on the right."
    )
  }
  columns <- c(right_side, task$values)
  negative <- Filter(length, lapply(columns, function(values) task$rows[which(values < 0)]))
  if (length(negative) > 0) {
    fail_with_mend(
      "negative",
      paste0(tick(names(negative)), " is negative in ", lapply(negative, rows_text), "."),
      paste(
        "Shares need amounts of at least 0. Correct those rows, or leave them out with `eligible`.",
        "With any `rules`, even rules = list(), parts may be negative."
      )
    )
  }
  task$total_recipe <- variables$recipes[[1]]
  as.double(right_side[[1]])
}

# Each row's `total` and its parts. `lacks` marks the cells to impute, `reported` holds the others,
# and `remainder` is left to split.
read_breakdown <- function(task, formula, partial, tolerance) {
  total <- read_total(task, formula)
  reported <- do.call(cbind, lapply(unname(task$values), as.double))
  lacks <- is.na(reported)
  incomplete <- rowSums(lacks) > 0
  if (partial == "replace") {
    lacks[incomplete, ] <- TRUE
  }
  reported[lacks] <- 0
  remainder <- total - rowSums(reported)
  slack <- (tolerance + 1e-12) * total
  excess <- which(incomplete & -remainder > slack)
  if (length(excess) > 0) {
    fail(
      "parts_exceed",
      "The reported parts exceed the total by more than `tolerance` in ",
      rows_text(task$rows[excess]),
      ". Correct them, raise `tolerance`, or use partial = \"replace\"."
    )
  }
  inconsistent <- !incomplete & abs(remainder) > slack
  if (any(inconsistent)) {
    note(
      task,
      "inconsistent",
      paste(
        "The parts miss the total by more than `tolerance` in these rows,",
        "which stay as they are and do not donate"
      ),
      as.character(sort(task$rows[inconsistent]))
    )
  }
  list(
    total = total,
    reported = reported,
    lacks = lacks,
    remainder = ifelse(remainder > 1e-12 * total, remainder, 0),
    can_donate = !incomplete & !inconsistent & rowSums(reported) > 0
  )
}
