#' Calibrate, post-stratify or trim after imputing
#'
#' These change the weights of an imputed design as they do those of a plain one. The models, the
#' donors and the imputed values stay as they are. [survey::svystandardize()] works through them.
#' [survey::rake()] is not generic, so it stops and gives the same raking as a call of
#' `calibrate()`.
#'
#' @section Variances:
#' Calibration reduces the sampling error of the completed file's totals. It does not reduce the
#' error of the imputation models, which were fitted with the old weights. So linearization replaces
#' a unit's own value by its calibration residual, but not the unit's effect on other units' imputed
#' values. Replicates keep both sets of weights: the old ones fit the models, and the new ones give
#' the statistic. This variance is our own, and was checked by numerical derivatives and simulation.
#'
#' Replicates cannot be built from a calibrated design. If you will need them, as for [svyapply()],
#' a Cox model or a release, call `as.svrepdesign()` before you impute.
#'
#' `trimWeights()` treats the trimmed weights as fixed. On a replicate design it trims the
#' full-sample weights, and multiplies each row's replicate weights by the same factor.
#'
#' @section Limits:
#' * The calibration variables, and any subset that was taken, must not depend on imputed values.
#'   After chained or fractional imputation, you can calibrate the
#'   [released design][svyimputed_release] on such variables:
#'   `calibrate(as.svrepdesign(imp), ..., compress = FALSE)`.
#' * Nothing can be imputed afterwards.
#' * Calibration within clusters, with `stage`, is refused, as is a calibration that gives a row
#'   zero weight.
#' * On a subset, the rows outside it stay in the data with zero weight, as they do in any subset of
#'   a calibrated design.
#'
#' @param design An object from one of the imputation functions.
#' @param formula,population,strata,partial,upper,lower,... As in survey.
#' @return A `svyimputed` object.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed ~ api00 + meals, design, seed = 1)
#' margins <- list(xtabs(~stype, apipop), xtabs(~sch.wide, apipop))
#' raked <- calibrate(imp, list(~stype, ~sch.wide), margins, calfun = "raking")
#' svymean(~avg.ed, raked)
#' @name svyimputed_weights
#' @importFrom survey calibrate postStratify trimWeights
NULL

#' @rdname svyimputed_weights
#' @export
calibrate.svyimputed <- function(design, formula, population, ...) {
  imp <- checked(design)
  arguments <- list(...)
  is_within_clusters <- is.list(population) && !is.list(formula) && !has_replicates(imp$design)
  if ((arguments[["stage"]] %||% is_within_clusters) != 0) {
    fail(
      "unsupported",
      "Calibration within clusters must come before imputing. Call it on the design."
    )
  }
  check_all(as_formula_list(formula, "formula", 1:2), function(margin) {
    check_observed(imp, margin[c(1, length(margin))])
  })
  if (inherits(arguments[["aggregate.index"]], "formula")) {
    check_observed(imp, arguments[["aggregate.index"]])
  }
  if (has_replicates(imp$design)) {
    # survey's default fails on a plain table of replicate weights.
    arguments$compress <- arguments[["compress"]] %||% FALSE
  }
  by_row <- names(arguments) %in% c("variance", "bounds", "aggregate.index")
  arguments[by_row] <- lapply(arguments[by_row], of_weighted_rows, imp)
  reweighted(imp, sys.call(-1), function(plain) {
    do.call(function(...) survey::calibrate(plain, formula, population, ...), arguments)
  })
}

#' @rdname svyimputed_weights
#' @export
postStratify.svyimputed <- function(design, strata, population, partial = FALSE, ...) {
  imp <- checked(design)
  check_observed(imp, strata)
  strata <- of_weighted_rows(strata, imp)
  reweighted(imp, sys.call(-1), function(plain) {
    survey::postStratify(plain, strata, population, partial = partial, ...)
  })
}

#' @rdname svyimputed_weights
#' @export
trimWeights.svyimputed <- function(design, upper = Inf, lower = -Inf, ...) {
  dots <- list(...)
  check_no_dots(dots, c("strict", "compress"), "svyimputed_weights")
  reweighted(checked(design), sys.call(-1), function(plain) {
    weights <- design_weights(plain)
    # survey's method for replicates leaves the full-sample weights untrimmed.
    trimmed <- survey::trimWeights(
      independent_design(NULL, weights),
      upper = upper,
      lower = lower,
      strict = dots[["strict"]] %||% FALSE
    )
    scaled_design(plain, design_weights(trimmed) / weights)
  })
}

# The design with the weights that `adjust(plain)` gives to a plain design of its weighted rows.
reweighted <- function(imp, call, adjust) {
  if (length(moving_restrictions(imp)) > 0) {
    fail(
      "refused",
      "Imputed values define this domain, so its weights cannot be adjusted. Adjust those of the ",
      "whole sample, and take the subset afterwards."
    )
  }
  rows <- weighted_rows(imp)
  if (length(rows) < 2) {
    fail_one_row("A change of weights")
  }
  imp$original <- imp$original %||% without_data(imp$design)
  adjusted <- withCallingHandlers(
    reweighted_design(flagged_design(imp), rows, adjust),
    simpleError = function(error) {
      fail("weights", "survey could not adjust the weights: ", conditionMessage(error))
    }
  )
  imp$design <- with_call(with_design_data(adjusted, as.list(design_data(imp$design))), call)
  weights <- design_weights(imp$design)[rows]
  if (!all(is.finite(weights) & weights != 0)) {
    fail(
      "weights",
      "The new weight is 0 or missing in ",
      rows_text(rows[!is.finite(weights) | weights == 0]),
      ". Set `bounds` or `lower` above 0, and give a total for every group."
    )
  }
  # A calibrated design's rows cannot be reordered.
  with_class(if (keeps_rows(imp$design)) replace(imp, "order", list(NULL)) else imp)
}

weighted_rows <- function(imp) intersect(shown_rows(imp), which(domain_rows(imp)))

# An argument that has a value for each row that the analyst sees, for the rows with weight.
of_weighted_rows <- function(values, imp) {
  shown <- shown_rows(imp)
  if (is.list(values) && !is.data.frame(values)) {
    return(lapply(values, of_weighted_rows, imp))
  }
  is_by_row <- !inherits(values, "formula") && NROW(values) == length(shown)
  if (is_by_row) take(values, match(weighted_rows(imp), shown)) else values
}

# `variables` are a formula, or values for each row.
check_observed <- function(imp, variables) {
  if (inherits(variables, "formula") && length(all.vars(variables)) == 0) {
    return(invisible())
  }
  recipes <- grouping_recipes(imp, variables, list(variance = "naive"))
  inside <- domain_rows(imp)
  fills <- Filter(function(fill) any(inside[fill$rows]), imp$fills[recipe_fills(recipes)])
  if (length(fills) > 0) {
    fail(
      "refused",
      "The weights cannot be calibrated on ",
      listing(tick(unique(unlist(pluck(fills, "item"))))),
      ", whose imputed values would pass for answers. Impute with svyimpute_chained(), and ",
      "calibrate the released design, as.svrepdesign(imp), with compress = FALSE."
    )
  }
}
