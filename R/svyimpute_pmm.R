#' Predictive mean matching, with one outcome model or several
#'
#' Gives each recipient the value of a respondent whose predicted mean is near to its own. With
#' several outcome models, the estimate is consistent if any one of them is right.
#'
#' @section When to use it:
#' Use it for one number, or a few that will not be related to each other, when there are many
#' predictors and every imputed value must be one that somebody reported. Do not use it where
#' recipients lie beyond the range of the respondents, since no donor is near them;
#' [svyimpute_balanced()] extrapolates. For items that are missing in different rows and will be
#' related, use [svyimpute_chained()].
#'
#' @section Method:
#' Each model is fitted on the respondents with the design weights. The item is then regressed, with
#' no intercept, on the models' predictions, of which redundant ones are dropped. Recipients and
#' donors are matched on that regression's prediction. Dates, logicals and factors of two levels
#' are modelled as numbers.
#'
#' By default the candidates are the 51 nearest respondents, less those whose predictions are over
#' 0.1 residual standard deviations from the recipient's. One is drawn, with a probability based on
#' its design weight. If there is no candidate, or the class's weights are all equal, the nearest
#' respondent is taken. Ties are always broken at random, in proportion to weight.
#'
#' @section Departures from the paper:
#' The paper takes the nearest donor, which is `donors = 1`. That donor represents the sample and
#' not the population, so it biases a mean if the weights are related to the item, even when values
#' are missing completely at random. A draw in proportion to weight among a few candidates keeps
#' some of that bias, as a ratio estimator does in a small sample. So if a candidate has the share
#' \eqn{p} of the candidates' weight, the default draws it with probability
#' \eqn{p (1 + p - \sum p^2)}, which removes the bias to first order.
#'
#' The paper's variance matches again in each replicate, which overstates it two to four times. Here
#' the matches are held fixed, and each imputed value's residual is attributed to its donor; see
#' [svyimpute_variance].
#'
#' @inheritParams svyimpute_mr
#' @param rules A list of one-sided formulas that each completed row must pass. [check_rules()] says
#'   how to write them, and what the method then does.
#' @param rule_tolerance How far reported values may miss a rule, in the items' units.
#' @param household A one-sided formula for the household's identifier. An item that is constant
#'   within households wherever it is reported is copied to the members who lack it. If they all
#'   lack it, they get one donor household, matched on the members' mean covariates. A household has
#'   its first member's weight, and must lie in one class. Other items are imputed for each member
#'   separately.
#' @param formula A formula, or a list of them with the same left side: the outcome models.
#' @param max_uses How often a donor may be used for each item. With a limit, recipients are matched
#'   in random order, and donors with large weights cannot be used in proportion to them.
#' @param donors The number of nearest respondents from which the donor is drawn, by design weight,
#'   however far off they are. `NULL` takes only those that are close; see the method.
#' @inherit svyimpute_mc return
#' @references Chen, S., Haziza, D. and Stubblefield, A. (2021). A note on multiply robust
#'   predictive mean matching imputation with complex survey data. *Survey Methodology*, 47,
#'   215-222.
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
  donors = NULL,
  rules = NULL,
  rule_tolerance = 1e-8,
  household = NULL
) {
  check_donors(donors)
  check_number(max_uses, "max_uses", low = 1, whole = TRUE)
  formulas <- outcome_formulas(formula)
  model <- list(
    method = "predictive_mean",
    outcomes = outcome_families(family, length(formulas)),
    labels = paste("outcome model", seq_along(formulas))
  )
  types <- c("number", "date", "binary")
  task <- start_task("pmm", formulas[[1]], design, eligible, seed, types, by)
  description <- paste0(if (length(formulas) > 1) "multiply robust ", "predictive mean matching")
  with_rules(task, rules, rule_tolerance, household, function(task) {
    inputs <- lapply(formulas, read_covariates, task = task, argument = "formula")
    names(inputs) <- model_input_names(model)
    fit <- function(item) {
      y <- as_numbers(task$values[[item]])
      check_outcome_range(y, item, model$outcomes)
      fit <- fit_smooth(task, item, model, inputs, y)
      note_unweighted(task, item, fit$residuals, donors, max_uses)
      c(fit, list(spreads = sqrt(residual_variances(task, fit))[task$class]))
    }
    fill <- if (isTRUE(task$is_constrained)) constrained_pmm_fills else pmm_fills
    fills <- check_all(donor_sets(task, FALSE), fill, task, fit, donors, max_uses)
    add_step(task, in_item_order(task, fills), description, inputs, model = model)
  })
}

pmm_fills <- function(item, task, fit_item, donors, max_uses) {
  fit <- fit_item(item)
  lacks <- is.na(task$values[[item]])
  pools <- pattern_pools(list(lacks), task$class, length(task$class_labels))
  rule <- donor_rule(task, donors, close_enough * fit$spreads)
  seed <- stream_seed(task$seed, match(item, task$items))
  matches <- match_pools(task, fit$values, pools, item, rule, max_uses, seed)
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
  )
}

# Items that share a donor are matched on all their predictions, in residual standard deviations.
constrained_pmm_fills <- function(items, task, fit_item, donors, max_uses) {
  incomplete <- Filter(function(item) anyNA(task$values[[item]]), items)
  fits <- lapply(rlang::set_names(incomplete), fit_item)
  scores <- lapply(fits, function(fit) {
    missing_to_zero(fit$values / ifelse(fit$spreads > 0, fit$spreads, 1))
  })
  points <- principal_points(do.call(cbind, c(list(numeric(length(task$rows))), scores)))
  rule <- donor_rule(task, donors, close_enough, beyond_nearest = ncol(points) > 1)
  fields <- lapply(fits, function(fit) {
    list(score = fit$values, residuals = fit$residuals, fits = fit$classes)
  })
  passing_fills(task, new_passing(task, items, points, rule), max_uses, fits = fields)
}

# Points with the same distances in the fewest dimensions, which are few if the covariates are.
principal_points <- function(points) {
  axes <- eigen(stats::cov(rbind(points, points[1, ])), symmetric = TRUE)
  points %*%
    axes$vectors[, seq_len(max(sum(axes$values > 1e-12 * axes$values[1]), 1)), drop = FALSE]
}
