#' @rdname svyimpute_estimators
#' @export
svyratio.svyimputed <- function(
  numerator = formula,
  denominator,
  design,
  separate = FALSE,
  na.rm = FALSE,
  formula,
  covmat = FALSE,
  deff = FALSE,
  return.replicates = FALSE,
  ...,
  variance = "auto"
) {
  imp <- checked(design)
  request <- variance_request(imp, variance, list(...), allowed = "influence")
  # Only checked, since the covariances are always returned.
  as_flag(covmat)
  described <- describe_ratios(imp, numerator, denominator, as_flag(na.rm), request)
  imp <- described$imp
  if (as_flag(separate)) {
    others <- list(
      covmat = covmat,
      deff = deff,
      return.replicates = return.replicates,
      influence = request$influence
    )
    check_neutral(others, lapply(others, function(value) FALSE), "separate ratios do not have it")
    return(separate_ratios(numerator, denominator, imp, described$terms, na.rm, request))
  }
  shape <- function(values) ratio_matrix(values, described$sides)
  statistic <- laid_out_statistic(imp, described)
  analysis <- analyse(imp, statistic, request)
  result <- list(
    ratio = shape(known_estimate(statistic)),
    var = shape(diag(analysis$variance)),
    vcov = analysis$variance
  )
  if (as_flag(return.replicates)) {
    result$replicates <- returned_replicates(analysis)
  }
  effects <- design_effects(imp, statistic, analysis$variance, deff)
  result <- structure(
    result,
    call = sys.call(-1),
    deff = if (!is.null(effects)) shape(diag(effects)),
    influence = analysis$influence,
    class = "svyratio"
  )
  annotate(result, analysis$about)
}

separate_ratios <- function(numerator, denominator, imp, terms, drop_missing, request) {
  if (!is_plain(imp, terms, request)) {
    fail(
      "refused",
      "Separate ratios are taken to be independent, but the imputation ties the strata together. ",
      "Use svyby(y, ~stratum, imp, svyratio, denominator = x, covmat = TRUE)."
    )
  }
  if (drop_missing) {
    imp <- restrict(imp, new_recipe(terms[[1]]$inside))
  }
  plain <- plain_analysis(imp, request, unlist(pluck(terms, "recipes"), recursive = FALSE))
  if (has_replicates(plain$design)) {
    fail("argument", "Separate ratios need strata, which replicates do not have. Use svyby().")
  }
  survey::svyratio(
    numerator = numerator,
    denominator = denominator,
    design = plain$design,
    separate = TRUE,
    na.rm = drop_missing
  )
}
