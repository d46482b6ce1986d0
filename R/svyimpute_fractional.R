#' Fully efficient fractional imputation, and the fractional hot deck
#'
#' Gives each recipient every value that complete units like it have, each with a fraction of its
#' weight. It is the method of SAS's `PROC SURVEYIMPUTE` and of the FHDI package.
#'
#' @section When to use it:
#' Use it for a few categorical items on a large file, when you want to assume no model, or must
#' agree with SAS. Do not use it with many items, since few complete units then agree with a
#' recipient, or for relations between numbers, which it knows only by their bins.
#' [svyimpute_chained()] serves there.
#'
#' @section Method:
#' Within a class, the *cells* are the combinations of the items' and covariates' values that
#' complete units have. A recipient gets every cell that agrees with what it reported, in proportion
#' to the cells' weights. A cell's weight is that of its complete units and of the fractions that it
#' is given, so the two are iterated until they settle. A recipient that no cell agrees with gets
#' the nearest cells, with a warning.
#'
#' A number or date with more than `bins` distinct values enters by its weighted quantile bins.
#' Within a cell a recipient then takes the values of every complete unit, by weight. If those are
#' more than `donors`, they are sorted, and that many are drawn systematically by weight. All that a
#' recipient lacks comes from one donor, so it has joint draws as after [svyimpute_chained()], and
#' everything that works there works here. The completed file holds one of them, drawn by its
#' fraction.
#'
#' @section Variances:
#' Each replicate iterates again under its own weights, and linearization is the derivative of that.
#' A cell whose donors a replicate deletes keeps their full-sample parts. Where only some donors
#' were drawn, their parts move against each other, stretched by `donors / (donors - 1)`, so that
#' each cell keeps its share. That rule is our own.
#'
#' @section Limits:
#' An item is related to a number only through that number's bins, which weakens their association:
#' with four bins and a third missing, a slope was up to 1.5 standard errors too flat. A statistic
#' that relates the two warns of this. Every statistic is also checked for a bias as in
#' [svyimpute_chained()], by imputing the complete units from each other.
#'
#' Cells multiply quickly, and a recipient with few donors shows too little of its uncertainty. A
#' statistic warns where that may hide over a tenth of its variance. The draws may number 50
#' million; lower `donors` for a number on a large file.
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
    if (!anyNA(task$values[[item]])) {
      add_source(task, variable_recipe(task$imp, item), "fixed", predictor = TRUE)
    }
  }
  check_levels_respond(task, Filter(is_categorical, covariates$values))
  model <- fit_cells(task, covariates$recipes, bins, donors)
  complete <- tabulate(task$class[model$counts == 0], length(task$class_labels))
  fills <- lapply(task$items, function(item) {
    at <- which(is.na(task$values[[item]]))
    first <- task$rows[model$draws$donor[model$starts[at] + 1]]
    task_fill(
      task,
      item,
      "draws",
      at,
      copy_cells(item_column(task, item), task$rows[at], first),
      thin = task$rows[at][complete[task$class[at]] < 2]
    )
  })
  description <- if (any(model$draws$stretch > 0)) {
    paste("fractional hot deck with", donors, "donors in a cell")
  } else {
    "fully efficient fractional imputation"
  }
  add_step(
    task,
    fills,
    description,
    redraws = FALSE,
    model = model
  )
}
