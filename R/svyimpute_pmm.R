#' Predictive mean matching, with one outcome model or several
#'
#' Gives each recipient the value of a respondent whose predicted mean is near to its own. With
#' several outcome models, the estimate is consistent if any one of them is right.
#'
#' @section Method:
#' Each model is fitted on the respondents with the design weights. The item is then regressed, with
#' no intercept, on the models' predictions, of which redundant ones are dropped. Recipients and
#' donors are matched on that regression's prediction. Dates, logicals and factors of two levels
#' are modelled as numbers.
#'
#' By default the donor is drawn, by design weight, among the 51 nearest that lie within 0.1
#' residual standard deviations, or is the nearest if none does. In a class whose weights are all
#' equal it is the nearest. Tied donors are always drawn among by weight.
#'
#' @section Departures from the paper:
#' The paper takes the nearest donor, which is `donors = 1`. That is a draw from the sample and not
#' from the population, so it biases a mean wherever the weights are related to the item, even if
#' values are missing completely at random. A draw among a few donors still leans that way, as any
#' ratio does. So the default raises a donor's chance from its proportion \eqn{p} of their weight to
#' \eqn{p (1 + p - \sum p^2)}, which removes that to first order.
#'
#' The paper's variance matches again in each replicate, which overstates it two to four times. Here
#' matches stay fixed, and each recipient's noise is handed back to its donor; see
#' [svyimpute_variance].
#'
#' @inheritParams svyimpute_mr
#' @param formula A formula, or a list of them with the same left side: the outcome models.
#' @param max_uses How often a donor may give each item. With a cap, recipients choose in random
#'   order, and heavy donors cannot give in proportion to their weight.
#' @param donors How many of the nearest to draw among, by design weight, however far off they are.
#'   `NULL` chooses for each recipient.
#' @inherit svyimpute_mc return
#' @references Chen, S., Haziza, D. and Stubblefield, A. (2021). A note on multiply robust
#'   predictive mean matching imputation with complex survey data. *Survey Methodology*.
#' @family imputation functions
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(list(avg.ed ~ api00 + meals, avg.ed ~ poly(ell, 2)), design, seed = 1)
#' svymean(~avg.ed + I(avg.ed > 3), imp)
#' head(imputations(imp))
#' @export
svyimpute_pmm <- function(
  formula,
  design,
  by = NULL,
  family = gaussian(),
  max_uses = Inf,
  eligible = NULL,
  seed = NULL,
  donors = NULL
) {
  check_donors(donors)
  check_number(max_uses, "max_uses", low = 1, whole = TRUE)
  formulas <- outcome_formulas(formula)
  model <- list(
    method = "predictive_mean",
    outcomes = outcome_families(family, length(formulas)),
    labels = paste("outcome model", seq_along(formulas))
  )
  task <- start_task(
    "pmm",
    formulas[[1]],
    design,
    eligible,
    seed,
    c("number", "date", "binary"),
    by
  )
  inputs <- lapply(formulas, read_covariates, task = task, argument = "formula")
  names(inputs) <- model_input_names(model)
  fills <- lapply(task$items, function(item) {
    y <- as_numbers(task$values[[item]])
    check_outcome_range(y, item, model$outcomes)
    fit <- fit_smooth(task, item, model, inputs, y)
    pools <- pattern_pools(list(is.na(y)), task$class, length(task$class_labels))
    rule <- donor_rule(task, donors, close_enough * sqrt(residual_variances(task, fit))[task$class])
    note_unweighted(task, item, fit$residuals, donors, max_uses)
    matches <- match_pools(
      task,
      fit$values,
      pools,
      item,
      rule,
      max_uses,
      stream_seed(task$seed, match(item, task$items))
    )
    donated_fills(
      task,
      item,
      "neighbour",
      matches$donor,
      pools,
      rule = rule,
      score = fit$values,
      residuals = fit$residuals,
      distance = matches$distance[fit$at],
      fits = fit$classes
    )[[1]]
  })
  add_step(
    task,
    fills,
    paste0(if (length(formulas) > 1) "multiply robust ", "predictive mean matching"),
    inputs,
    model = model
  )
}
