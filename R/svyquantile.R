#' @rdname svyimpute_estimators
#' @export
svyquantile.svyimputed <- function(
  x,
  design,
  quantiles,
  alpha = 0.05,
  interval.type = "mean",
  na.rm = FALSE,
  ci = TRUE,
  se = ci,
  qrule = "math",
  df = NULL,
  ...,
  variance = "auto"
) {
  design <- checked(design)
  dots <- list(...)
  request <- variance_request(design, variance, dots, list(deff = FALSE), "return.replicates")
  if (as_flag(se) && !as_flag(ci)) {
    fail(
      "argument",
      "The standard error comes from the interval, so `se = TRUE` needs `ci = TRUE`."
    )
  }
  check_number(alpha, "alpha", low = 0, high = 1)
  interval.type <- check_choice(
    interval.type,
    "interval.type",
    c(woodruff_types, "score", "quantile")
  )
  if (interval.type != "quantile") {
    check_neutral(dots, list(return.replicates = FALSE), "Woodruff's interval has none")
  }
  recipes <- formula_recipes(design, x, request, backtick = FALSE)
  if (as_flag(na.rm)) {
    design <- without_moving_gaps(design, recipes)
  }
  weights <- design_weights(design$design)
  terms <- variable_terms(design, recipes, weights, na.rm, categories = FALSE)
  for (term in terms) {
    if (anyNA(term$evaluate(NULL))) {
      fail("incomplete", tick(term$label), " has missing values in this domain. Use na.rm = TRUE.")
    }
  }
  if (is_plain(design, terms, request)) {
    plain <- plain_analysis(design, request, recipes)
    result <- survey::svyquantile(
      x = x,
      design = plain$design,
      quantiles = quantiles,
      alpha = alpha,
      interval.type = interval.type,
      # What is still missing has no weight.
      na.rm = TRUE,
      ci = ci,
      se = se,
      qrule = qrule,
      df = df,
      return.replicates = isTRUE(dots[["return.replicates"]])
    )
    for (name in if (inherits(result, "newsvyquantile")) names(result)) {
      warn_open_interval(Filter(is.nan, result[[name]]), name)
    }
    return(plain_result(result, plain$about))
  }
  if (!interval.type %in% woodruff_types) {
    refuse(
      "Only Woodruff intervals can carry the imputation. Set `interval.type` to \"mean\", ",
      "\"beta\", \"xlogit\" or \"asin\"."
    )
  }
  if (!is.numeric(quantiles) || !isTRUE(all(quantiles >= 0 & quantiles <= 1))) {
    fail("argument", "`quantiles` must lie between 0 and 1.")
  }
  interval <- list(
    wanted = ci,
    alpha = alpha,
    type = interval.type,
    df = df %||% domain_degf(design, terms[[1]]$inside)
  )
  gathered <- gather_cautions(lapply(
    terms,
    term_quantiles,
    design,
    weights,
    quantiles,
    qrule,
    interval,
    request
  ))
  tables <- lapply(gathered$value, function(one) {
    if (ci) one$table else t(one$table[, 1, drop = FALSE])
  })
  if (!ci) {
    tables <- lapply(tables, `dimnames<-`, list(NULL, quantiles))
  }
  abouts <- unlist(pluck(gathered$value, "abouts"), recursive = FALSE)
  about <- combine_abouts(abouts)
  annotate(structure(tables, hasci = ci, class = "newsvyquantile"), about)
}
