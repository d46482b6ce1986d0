#' Exact balanced random imputation
#'
#' Adds a respondent's residual to each prediction, as random regression imputation does, but draws
#' the residuals so that they add nothing to the total. The item keeps its distribution, and its
#' total has no variance from the random draws.
#'
#' @section When to use it:
#' Use it for a numeric item that a linear model predicts well, when you will publish both its total
#' and its distribution. Do not use it where values must be ones that could have been reported,
#' since a prediction plus a residual can be negative or fractional: use [svyimpute_pmm()] there.
#' For several items that will be related to each other, use [svyimpute_chained()].
#'
#' @section Method:
#' The model and the donors' probabilities are those of [svyimpute_regression()]: the item is
#' \eqn{x'b + \sqrt{v} e}, where \eqn{v} is `model_variance`, and a donor's probability is
#' proportional to its imputation weight \eqn{\omega}. The drawn residuals \eqn{e^*} satisfy
#' \eqn{\sum w \sqrt{v} e^* = \bar{e} \sum w \sqrt{v}} over the recipients of each class and each
#' cell of `balance`, where \eqn{\bar{e}} is the mean residual, or 0 with `center`. At most one
#' recipient in a cell gets a mixture of two donors' residuals.
#'
#' @section Departures from the paper:
#' The paper runs the cube method on a table of recipients by respondents, which is quadratic in
#' size. Here each recipient starts with two donors, one with a residual below the mean and one
#' above it, in the proportions that give that mean. Pairs of recipients then shift their
#' proportions at random, keeping the total fixed, until each has one donor. Balance and donor
#' probabilities are the same, and the time is nearly linear.
#'
#' By default the residuals are centred, so that the total equals that of deterministic imputation,
#' as the paper's simulation needs. `center = FALSE` is its equation 4.2 as printed.
#'
#' @inheritParams svyimpute_regression
#' @param balance A one-sided formula of domains, in each of which the total is balanced.
#' @inherit svyimpute_mc return
#' @references Chauvet, G. and Do Paco, W. (2018). Exact balanced random imputation for sample
#'   survey data. *Computational Statistics and Data Analysis*, 128, 1-16.
#' @family imputation functions
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_balanced(avg.ed ~ api00 + meals + stype, design, balance = ~stype, seed = 1)
#' svyby(~avg.ed, ~stype, imp, svymean)
#' svyquantile(~avg.ed, imp, 0.5)
#' @export
svyimpute_balanced <- function(
  formula,
  design,
  by = NULL,
  model_variance = NULL,
  imputation_weights = NULL,
  balance = NULL,
  center = TRUE,
  regularize = NULL,
  eligible = NULL,
  seed = NULL,
  rules = NULL,
  rule_tolerance = NULL,
  household = NULL
) {
  refuse_constraints("balanced", c(rules, rule_tolerance), household)
  task <- start_task("balanced", formula, design, eligible, seed, "number", by)
  cells <- task$class
  if (!is.null(balance)) {
    # Balancing on a domain does not put it in the model.
    domains <- read_classes(task, balance, "balance", use = NULL)$codes %||% 1L
    cells <- combine_codes(list(cells, domains))
  }
  impute_linear(
    task,
    formula,
    model_variance,
    imputation_weights,
    NULL,
    "balanced",
    center,
    regularize,
    "exact balanced imputation",
    cells
  )
}
