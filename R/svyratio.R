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
  design <- checked(design)
  request <- variance_request(design, variance, list(...), allowed = "influence")
  # The covariances come whatever it says.
  as_flag(covmat)
  formulas <- list(numerator = numerator, denominator = denominator)
  sides <- check_each(names(formulas), function(side) {
    formula_recipes(design, formulas[[side]], request, side, backtick = FALSE)
  })
  recipes <- c(sides[[1]], sides[[2]])
  if (as_flag(na.rm)) {
    design <- without_moving_gaps(design, recipes)
  }
  weights <- design_weights(design$design)
  terms <- variable_terms(design, recipes, weights, na.rm, categories = FALSE)
  if (as_flag(separate)) {
    others <- list(
      covmat = covmat,
      deff = deff,
      return.replicates = return.replicates,
      influence = request$influence
    )
    check_neutral(others, lapply(others, function(value) FALSE), "separate ratios do not have it")
    return(separate_ratios(numerator, denominator, design, terms, na.rm, request))
  }
  names <- lapply(split(terms, rep(1:2, lengths(sides))), function(side) {
    unlist(pluck(side, "names"), use.names = FALSE)
  })
  shape <- function(values) matrix(values, length(names[[1]]), dimnames = unname(names))
  pairs <- expand.grid(
    top = seq_along(names[[1]]),
    bottom = length(names[[1]]) + seq_along(names[[2]])
  )
  statistic <- ratio_statistic(
    design,
    terms,
    weights,
    pairs$top,
    pairs$bottom,
    outer(names[[1]], names[[2]], paste, sep = "/")
  )
  analysis <- analyse(design, statistic, request)
  result <- list(
    ratio = shape(known_estimate(statistic)),
    var = shape(diag(analysis$variance)),
    vcov = analysis$variance
  )
  if (as_flag(return.replicates)) {
    result$replicates <- returned_replicates(analysis)
  }
  effects <- design_effects(design, statistic, analysis$variance, deff)
  annotate(
    structure(
      result,
      call = sys.call(-1),
      deff = if (!is.null(effects)) shape(diag(effects)),
      influence = analysis$influence,
      class = "svyratio"
    ),
    analysis$about
  )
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
