#' Nearest neighbour imputation
#'
#' Gives each recipient the values of a near respondent in its class. Items may be of any type.
#'
#' @section When to use it:
#' Use it when one to three variables say which units are alike, as size does for firms, and when a
#' recipient should get a whole block of items from one donor. Do not use it with many covariates,
#' for the reason given below.
#'
#' @section Method:
#' The distance is Euclidean. A factor gives an indicator for each of its levels. Among tied donors,
#' one is drawn with probability proportional to its design weight, and distances that differ only
#' by rounding count as tied.
#'
#' `donors = 1` takes the nearest, as does the default in a class whose weights are all equal. With
#' unequal weights, the nearest donor biases a mean if the weights are related to the item. So the
#' default draws among the donors that are almost as near, with probabilities based on their
#' weights, as in [svyimpute_pmm()]. These are those of the 51 nearest whose squared distance
#' exceeds the smallest by at most \eqn{r^2}. To find \eqn{r}, the item is regressed on the matching
#' variables and their squares, among the respondents. Then \eqn{r} is the distance over which that
#' regression's prediction typically changes by 0.1 residual standard deviations, and at most half a
#' standard deviation of the covariates. This rule is our own.
#'
#' With many covariates the nearest donor is still far away, and estimates are biased towards the
#' respondents. The standard error does not include that bias; [svyimpute_pmm()] avoids most of it.
#'
#' @section Variance:
#' The matches are held fixed, and each imputed value's residual is attributed to its donor; see
#' [svyimpute_variance].
#'
#' @inheritParams svyimpute_pmm
#' @inheritParams svyimpute_regression
#' @param formula The items on the left, as in [svyimpute_mc()], and the matching variables on the
#'   right.
#' @param max_uses How many recipients a donor may serve, counted for each item if `joint = FALSE`.
#'   With a limit, recipients are matched in random order.
#' @param standardize Whether to divide each variable by its weighted standard deviation over all
#'   eligible rows.
#' @param joint Whether one donor supplies all of a recipient's missing items.
#' @inherit svyimpute_mc return
#' @references Chen, J. and Shao, J. (2000). Nearest neighbor imputation for survey data. *Journal
#'   of Official Statistics*, 16, 113-131.
#' @family imputation functions
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_nn(avg.ed + target ~ api99 + meals, design, by = ~stype, seed = 1)
#' svymean(~avg.ed + target, imp)
#' @export
svyimpute_nn <- function(
  formula,
  design,
  by = NULL,
  max_uses = Inf,
  standardize = TRUE,
  joint = TRUE,
  eligible = NULL,
  seed = NULL,
  donors = NULL,
  rules = NULL,
  rule_tolerance = 1e-8,
  household = NULL
) {
  check_donors(donors)
  check_number(max_uses, "max_uses", low = 1, whole = TRUE)
  check_flag(standardize, "standardize")
  check_flag(joint, "joint")
  task <- start_task("nn", formula, design, eligible, seed, all_types, by, negative_weights = TRUE)
  with_rules(task, rules, rule_tolerance, household, function(task) {
    points <- read_points(task, formula, "formula", standardize)
    fills <- check_all(donor_sets(task, joint), neighbour_fills, task, points, donors, max_uses)
    add_step(task, in_item_order(task, fills), "nearest neighbour", points = points)
  })
}

neighbour_fills <- function(items, task, points, donors, max_uses) {
  for (item in items) {
    count_respondents(task, item)
    note_unweighted(task, item, neighbour_residuals(task, item, points), donors, max_uses)
  }
  reach_of <- function(values) {
    working_reach(task, item_columns(values), points, which(!is.na(values)))
  }
  reach <- function() min(vapply(task$values[items], reach_of, 0))
  rule <- donor_rule(task, donors, reach(), beyond_nearest = TRUE)
  if (isTRUE(task$is_constrained)) {
    return(passing_fills(task, new_passing(task, items, points, rule), max_uses))
  }
  pools <- pattern_pools(lapply(task$values[items], is.na), task$class, length(task$class_labels))
  check_pools(task, pools, items)
  seed <- stream_seed(task$seed, match(items[1], task$items))
  matches <- match_pools(task, points, pools, items, rule, max_uses, seed)
  fills <- donated_fills(task, items, "neighbour", matches$donor, pools, rule = rule)
  lapply(fills, function(fill) replace(fill, "distance", list(matches$distance[fill$at])))
}

neighbour_residuals <- function(task, item, points) {
  at <- which(!is.na(task$values[[item]]))
  fit <- working_fit(
    item_columns(task$values[[item]])[at, 1, drop = FALSE],
    take(points, at),
    abs(task$weights[at]),
    task$class[at],
    length(task$class_labels)
  )
  scatter_rows(fit$residuals[, 1], at, length(task$rows))
}
