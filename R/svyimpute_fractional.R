#' Fully efficient fractional imputation, and the fractional hot deck
#'
#' Gives each recipient the values of all the complete units that match what it reported, each with
#' a fraction of its weight. It is the method of SAS's `PROC SURVEYIMPUTE` and of the FHDI package.
#'
#' @section When to use it:
#' Use it for a few categorical items on a large file, when you want to assume no model, or must
#' agree with SAS. Do not use it with many items, since few complete units then agree with a
#' recipient, or for relations between numbers, since it groups numbers into bins. Use
#' [svyimpute_chained()] for those.
#'
#' @section Method:
#' Within a class, the *cells* are the combinations of the items' and covariates' values that
#' complete units have. A recipient gets every cell that agrees with what it reported, in proportion
#' to the cells' weights. A cell's weight is that of its complete units, plus the fractions of
#' recipients' weights that it is given. Cell weights and fractions are iterated to convergence. A
#' recipient that no cell agrees with gets the nearest cells, with a warning.
#'
#' A number or date with more than `bins` distinct values is grouped at its weighted quantiles.
#' Within a cell, a recipient then takes the values of every complete unit, with fractions in
#' proportion to their weights. If there are more such units than `donors`, they are sorted, and
#' that many are selected by systematic sampling in proportion to weight.
#'
#' Each donor supplies all of a recipient's missing items. The result is a set of draws like those
#' of [svyimpute_chained()], and can be analysed and released in the same ways. The completed file
#' holds one draw, selected with its fraction as the probability.
#'
#' @section Variances:
#' Each replicate repeats the iteration under its own weights, and linearization is the derivative
#' of that. If a replicate deletes all of a cell's donors, they keep their full-sample shares of the
#' cell. If only some donors were selected, a replicate shifts weight among them and leaves the
#' cell's fraction as it is. The shifts are multiplied by `donors / (donors - 1)`. That adjustment
#' is our own.
#'
#' @section Limits:
#' An item is related to a number only through that number's bins, which weakens their association:
#' with four bins and a third missing, a slope was up to 1.5 standard errors too flat. A statistic
#' that relates the two warns of this. Every statistic is also checked for a bias as in
#' [svyimpute_chained()], by imputing the complete units' values as if they were missing.
#'
#' The number of cells grows quickly with the items, and the variance is too small where recipients
#' have few donors. A statistic warns if that may hide over a tenth of its variance. There may be at
#' most 50 million draws, so lower `donors` for a numeric item on a large file.
#'
#' @inheritParams svyimpute_mc
#' @inheritParams svyimpute_regression
#' @param formula The items on the left, as in [svyimpute_mc()]. On the right, complete variables
#'   that also form the cells, or `1` for none.
#' @param bins The number of quantile bins for a number.
#' @param donors The most donors that a recipient gets in one cell: 2 or more, or `Inf` for fully
#'   efficient imputation.
#' @inherit svyimpute_mc return
#' @references Kim, J. K. and Fuller, W. (2004). Fractional hot deck imputation. *Biometrika*, 91,
#'   559-578.
#'
#'   Im, J., Cho, I. H. and Kim, J. K. (2018). FHDI: an R package for fractional hot deck
#'   imputation. *The R Journal*, 10, 140-154.
#' @family imputation functions
#' @examples
#' library(survey)
#' data(nhanes)
#' design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE,
#'                     data = nhanes)
#' imp <- svyimpute_fractional(HI_CHOL ~ agecat + RIAGENDR + race, design, seed = 1)
#' svymean(~HI_CHOL, imp)
#' head(imputations(imp))
#' @export
svyimpute_fractional <- function(
  formula,
  design,
  by = NULL,
  bins = 4,
  donors = Inf,
  eligible = NULL,
  seed = NULL,
  rules = NULL,
  rule_tolerance = NULL,
  household = NULL
) {
  refuse_constraints("fractional", c(rules, rule_tolerance), household)
  check_number(bins, "bins", low = 1, high = 1e6, whole = TRUE)
  check_number(donors, "donors", low = 2, whole = TRUE)
  task <- start_task("fractional", formula, design, eligible, seed, all_types, by)
  covariates <- read_variables(task, formula, "formula", "covariate", "fixed")
  if (any(vapply(covariates$values, NCOL, 0) > 1)) {
    fail("argument", "`formula` must form cells from plain columns, not from a matrix.")
  }
  for (item in task$items) {
    count_respondents(task, item)
    add_complete_item(task, item)
  }
  check_levels_respond(task, Filter(is_categorical, covariates$values))
  model <- fit_cells(task, covariates$recipes, bins, donors)
  complete <- tabulate(task$class[model$counts == 0], length(task$class_labels))
  fills <- lapply(task$items, function(item) {
    at <- which(is.na(task$values[[item]]))
    first <- task$rows[model$draws$donor[model$starts[at] + 1]]
    column <- copy_cells(item_column(task, item), task$rows[at], first)
    task_fill(task, item, "draws", at, column, thin = task$rows[at][complete[task$class[at]] < 2])
  })
  description <- if (any(model$draws$stretch > 0)) {
    paste("fractional hot deck with", donors, "donors in a cell")
  } else {
    "fully efficient fractional imputation"
  }
  add_step(task, fills, description, redraws = FALSE, model = model)
}
