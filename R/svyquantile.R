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
  request <- variance_request(
    design,
    variance,
    list(...),
    c("deff", "influence", "multicore")
  )
  recipes <- formula_recipes(design, x, request, backtick = FALSE)
  weights <- design_weights(design$design)
  terms <- variable_terms(design, recipes, weights, na.rm, categories = FALSE)
  for (term in terms) {
    if (anyNA(term$evaluate(NULL))) {
      fail("incomplete", tick(term$label), " has missing values in this domain. Use na.rm = TRUE.")
    }
  }
  if (is_plain(design, terms, request)) {
    plain <- plain_analysis(design, request, all.vars(x))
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
      df = df
    )
    for (name in names(result)) {
      warn_open_interval(Filter(is.nan, result[[name]]), name)
    }
    return(plain_result(result, plain$about))
  }
  if (!isTRUE(interval.type %in% c("mean", "beta", "xlogit", "asin"))) {
    refuse(
      "Only Woodruff intervals can carry the imputation. Set `interval.type` to \"mean\", ",
      "\"beta\", \"xlogit\" or \"asin\"."
    )
  }
  if (!is.numeric(quantiles) || !isTRUE(all(quantiles >= 0 & quantiles <= 1))) {
    fail("argument", "`quantiles` must lie between 0 and 1.")
  }
  interval <- list(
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
