#' Impute a whole questionnaire by matrix completion
#'
#' Imputes many items at once, each from the covariates and from the other items, so that each
#' completed item's weighted mean is its augmented inverse probability weighted (AIPW) estimate.
#'
#' @section When to use it:
#' Use it for the means and totals of many correlated items, each with some missing values, when
#' speed matters. Its values are predictions, with less spread than answers have. So do not use it
#' for quantiles, thresholds, or relations between the items, or for a file that others will
#' analyse: use [svyimpute_chained()] for those.
#'
#' @section Method:
#' The items' matrix is modelled as \eqn{Y = X \beta + B + \epsilon}, where \eqn{B} has low rank.
#' With \eqn{W} the diagonal matrix of weights, \eqn{N} their sum and \eqn{L} the number of columns,
#' the fit minimizes
#' \deqn{\frac{loss}{N L} + \tau_1 \|\beta\|_F^2 +
#'   \tau_2 \{\alpha \|W^{1/2} B\|_* + (1 - \alpha) \|W^{1/2} B\|_F^2\}.}
#' For `"iterative"` the loss is the weighted sum of squares over the observed cells. For
#' `"closed_form"` it is taken over all cells of \eqn{r y / p}, where \eqn{r} marks response and
#' \eqn{p} comes from a weighted logistic model for each item, floored at 0.02.
#'
#' With predictions \eqn{m}, each mean is estimated by \eqn{\sum w \{m + r (y - m) / p\} / N}. The
#' imputed value is \eqn{m + d}, with the one constant \eqn{d} for each item that gives the
#' completed column that mean. With `clamp = TRUE`, values inside the observed range may be unable
#' to give that mean. They then stay inside the range, and a warning says that the column's mean
#' differs from the estimate.
#'
#' A factor, character or logical item enters as an indicator for each level. Its predictions are
#' projected on the simplex, so that they are probabilities. Estimates use these probabilities as
#' fractions of the weight, and [imputations()] lists them. The completed file gets one level, drawn
#' so that each level's weighted count stays close to its estimate.
#'
#' Cross-validation holds out observed cells, and searches over one penalty at a time. The penalty
#' on the nuclear norm, \eqn{\alpha \tau_2}, acts as a threshold that is subtracted from each
#' singular value of \eqn{B}. It is lowered until the error rises or falls by under 0.5%, but not
#' below 0.03 of the largest singular value. The folds are fitted even when `tuning` is given, since
#' linearization needs out-of-fold residuals.
#'
#' The iterative solver stops at a relative change of \eqn{10^{-5}}, and sooner in folds and
#' replicates. With cross-validated penalties, stopping early changes a standard error by under 1%.
#' With a far smaller \eqn{\tau_2}, convergence is so slow that a standard error can be 3% too
#' small. With 50,000 cells or more and `standardize = TRUE`, folds and replicates run in single
#' precision, which changes a standard error by about \eqn{10^{-5}} of itself.
#'
#' @section Departures from the paper:
#' The paper's estimator is `method = "closed_form", standardize = FALSE, clamp = FALSE`. It is not
#' the default, because items of large scale swamp the others, and because \eqn{r y / p} adds noise
#' that a loss over the observed cells avoids. Fay's BRR uses the factor \eqn{1 / (1 - \rho)^2} and
#' opposite signs for a stratum's two units, and the plug-in formula for PPS sampling has
#' \eqn{N^{-2}} on both terms; the paper's appendices omit these.
#'
#' @section Variance:
#' Means and totals of the whole population, and their ratios, are linearized with
#' \eqn{m + r (y - m) / p} as each unit's value. Domains and regressions need replicates, in which
#' everything but the tuning is fitted again. There is no `by`: put domains in the formula.
#' Statistics that are not linear in an imputed item are refused; see [svyimpute_variance].
#'
#' @param formula The items on the left, as `y`, `a + b` or tidyselect terms such as `first:last`,
#'   `starts_with("q")` and `all_of(names)`, or `.` for every column with missing values. An
#'   ordinary model formula on the right.
#' @param design A design from [survey::svydesign()], [survey::svrepdesign()] or srvyr, or the
#'   result of an earlier imputation.
#' @param response A formula whose right side is the response model.
#' @param method `"iterative"` takes the loss over the observed cells. `"closed_form"` is the
#'   paper's estimator.
#' @param standardize Whether to centre and scale the items and covariates, scale the weights to sum
#'   to 1, and add an intercept that is not penalized. The result then does not depend on the units
#'   of measurement.
#' @param clamp Whether to keep imputed values inside each item's observed range.
#' @param tuning `NULL` for cross-validation, or `list(tau1 =, tau2 =, alpha =)`, as
#'   `summary(imp)$tuning` gives it.
#' @param folds The number of folds, from 2 to 100.
#' @param eligible A one-sided formula for a skip pattern. Rows where it is false are neither
#'   imputed nor used to impute. It may use an item that an earlier call imputed. A likely skip
#'   pattern that it does not cover gives a warning, unless it is `~ TRUE`; see [svyimpute-package].
#' @param rules,rule_tolerance,household Not for this method; see [check_rules()] for those that
#'   take them.
#' @param seed `NULL` to take a seed from R's generator, or a whole number, which leaves R's
#'   generator untouched. Successive imputations of one design use different random streams, so they
#'   can all be given the same seed.
#' @return An object of class `svyimputed`, for [svyimpute_estimators] and [imputations()].
#' @references Mao, X., Wang, Z. and Yang, S. (2023). Matrix completion under complex survey
#'   sampling. *Annals of the Institute of Statistical Mathematics*, 75, 463-492.
#'   \doi{10.1007/s10463-022-00851-5}
#' @family imputation functions
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_mc(avg.ed + target + api99 + ell + full ~ meals + api00, design, seed = 1)
#' svymean(~avg.ed + target, imp)
#' summary(imp)$tuning
#' @export
svyimpute_mc <- function(
  formula,
  design,
  response = formula,
  method = c("iterative", "closed_form"),
  standardize = TRUE,
  clamp = TRUE,
  tuning = NULL,
  folds = 5,
  eligible = NULL,
  seed = NULL,
  rules = NULL,
  rule_tolerance = NULL,
  household = NULL
) {
  refuse_constraints("mc", c(rules, rule_tolerance), household)
  method <- choice_of(method)
  check_flag(standardize, "standardize")
  check_flag(clamp, "clamp")
  check_number(folds, "folds", low = 2, high = 100, whole = TRUE)
  tuning <- check_tuning(tuning)
  task <- start_task("mc", formula, design, eligible, seed, c("number", "binary", "category"))
  check_formula(response, "response", 1:2)
  intercept <- if (standardize) TRUE else NA
  inputs <- list(covariates = read_covariates(task, formula, "formula", intercept))
  inputs$response <- if (standardize && identical(response, formula)) {
    inputs$covariates
  } else {
    read_covariates(task, response, "response")
  }
  check_completion_size(task, ncol(inputs$covariates$matrix))

  model <- list(
    method = "completion",
    algorithm = method,
    standardize = standardize,
    clamp = clamp,
    tuning = tuning,
    replicate_tolerance = replicate_tolerance
  )
  problem <- completion_problem(model, pluck(inputs, "matrix"), task$weights, task$values)
  work <- 20 * sum(as.double(lengths(problem$items)))
  fit <- call_rust(
    wrap__completion_fit,
    problem,
    as.integer(folds),
    task$seed,
    work = work,
    task = "Completing"
  )
  note_completion(task, fit, inputs)

  offsets <- cumsum(c(0, lengths(pluck(fit$items, "values"))))
  fills <- Map(completion_fill, task$items, fit$items, offsets[seq_along(task$items)], list(task))
  lapply(task$items, add_complete_item, task = task)
  kept <- c("tuning", "warm_start", "floor")
  model[kept] <- fit[kept]
  add_step(
    task,
    unname(fills),
    paste0("matrix completion (", sub("_", " ", method), ")"),
    inputs,
    redraws = FALSE,
    model = model,
    diagnostics = fit[c("trials", "iterations", "gap", "converged", "singular_values")]
  )
}

check_tuning <- function(tuning) {
  if (is.null(tuning)) {
    return(NULL)
  }
  penalties <- c("tau1", "tau2", "alpha")
  if (length(tuning) != 3 || !setequal(names(tuning), penalties)) {
    fail("argument", "`tuning` must be NULL or list(tau1 =, tau2 =, alpha =).")
  }
  lapply(rlang::set_names(penalties), function(name) {
    high <- if (name == "alpha") 1 else 1e300
    check_number(tuning[[name]], paste0("tuning$", name), low = 0, high = high)
    as.double(tuning[[name]])
  })
}

check_completion_size <- function(task, covariates) {
  widths <- vapply(task$values, column_count, 0)
  check_column_limit(max(widths), task$items[which.max(widths)])
  # Each item column keeps its own cross products of the covariates, in every fold.
  if (sum(widths) * covariates^2 > 5e7) {
    fail(
      "limit",
      big(covariates),
      " covariate columns are too many for ",
      count_of(sum(widths), "item column"),
      ": the limit is ",
      floor(sqrt(5e7 / sum(widths))),
      ". Use fewer covariates, or merge their levels."
    )
  }
}

note_completion <- function(task, fit, inputs) {
  for (input in names(inputs)) {
    note_dropped(task, colnames(inputs[[input]]$matrix)[fit$dropped[[input]]])
  }
  field <- function(name) unlist(pluck(fit$items, name))
  floored <- field("floored")
  note(
    task,
    "floored",
    paste("Response probabilities below", fit$floor, "were raised to it for"),
    paste0(tick(task$items), " (", floored, ifelse(floored == 1, " row)", " rows)"))[floored > 0],
    "Those rows rest mostly on the outcome model."
  )
  note(
    task,
    "range",
    "The observed range keeps these items' means from their AIPW estimates",
    tick(task$items)[!field("reached")],
    "The file's means are used."
  )
  response_models <- paste("the response model of", tick(task$items))[!field("response_converged")]
  note_unconverged(task, c(response_models, "the completion"[!fit$converged]))
}

completion_fill <- function(item, fit, offset, task) {
  values <- task$values[[item]]
  at <- which(is.na(values))
  fields <- list(
    offset = offset,
    response_coefficients = fit$response_coefficients,
    residuals = fit$residuals,
    plugin = fit$plugin,
    thin = if (length(values) - length(at) == 1) task$rows[at]
  )
  fill <- if (is_categorical(values)) {
    levels_fill(task, item, at, fit$values, stream_seed(task$seed, match(item, task$items)))
  } else {
    weights <- replace(task$weights, at, 0)
    column <- write_numbers(item_column(task, item), task$rows[at], as.vector(fit$values))
    variance <- if (length(at) > 0) sum(fit$residuals^2 * weights) / sum(weights)
    task_fill(task, item, "value", at, column, variance = variance)
  }
  replace(fill, names(fields), fields)
}
