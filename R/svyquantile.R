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
  request <- variance_request(
    checked(design),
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
    return(plain_result(design, result, plain$about))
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
  found <- gather_cautions(lapply(
    terms,
    term_quantiles,
    design,
    weights,
    quantiles,
    qrule,
    interval,
    request
  ))
  tables <- lapply(found$value, function(one) {
    if (ci) one$table else t(one$table[, 1, drop = FALSE])
  })
  if (!ci) {
    tables <- lapply(tables, `dimnames<-`, list(NULL, quantiles))
  }
  abouts <- unlist(pluck(found$value, "abouts"), recursive = FALSE)
  about <- list(
    label = abouts[[1]]$label,
    notes = unique(unlist(pluck(abouts, "notes"))),
    share = unlist(pluck(abouts, "share"))
  )
  annotate(structure(tables, hasci = ci, class = "newsvyquantile"), about)
}

warn_open_interval <- function(limits, label) {
  if (anyNA(limits)) {
    caution(
      "interval",
      "An interval for a quantile of ",
      tick(label),
      " reaches beyond the data, so its ",
      "limit and standard error are NaN, as in survey. Choose a less extreme quantile."
    )
  }
}

plain_result <- function(imp, result, about) {
  if (!is.null(imp$caller)) {
    imp$caller$record(list(), about)
  }
  annotate(result, about)
}

domain_degf <- function(imp, inside) {
  survey::degf(design_rows(
    imp$design,
    (inside | design_weights(imp$design) == 0) & subset_rows(imp)
  ))
}

term_quantiles <- function(term, imp, weights, quantiles, qrule, interval, request) {
  recipe <- term$recipes[[1]]
  stacked <- stack_fractions(
    imp,
    fractional_parts(imp, term$parts),
    which(term$inside),
    character()
  )
  values <- as.double(unclass(evaluate_recipe(recipe, stacked$rows, stacked$override)))
  counted <- stacked$fraction > 0
  if (anyNA(values[counted])) {
    fail_fraction_domain(term$label, toString(top_variables(recipe)))
  }
  points <- independent_design(
    data.frame(x = values[counted]),
    (weights[stacked$rows] * stacked$fraction)[counted]
  )
  quantile_at <- function(shares) {
    valid <- is_true(shares >= 0 & shares <= 1)
    found <- if (any(valid)) {
      survey::svyquantile(
        x = ~x,
        design = points,
        quantiles = shares[valid],
        ci = FALSE,
        qrule = qrule,
        df = Inf
      )$x
    }
    replace(rep(NaN, length(shares)), valid, found)
  }
  estimates <- quantile_at(quantiles)
  shares <- lapply(estimates, function(estimate) {
    below <- new_term(
      imp,
      term$inside,
      list(recipe),
      function(values, rows) matrix(as.double(unclass(values[[1]]) <= estimate)),
      term$label
    )
    statistic <- c(
      mean_statistic(imp, list(c(below, list(names = term$label))), weights),
      list(tolerates_bias = TRUE)
    )
    found <- analyse(imp, statistic, request)
    list(
      limits = woodruff_limits(
        statistic$estimate[[1]],
        found$variance[[1]],
        interval,
        sum(term$inside & subset_rows(imp))
      ),
      about = found$about
    )
  })
  limits <- matrix(quantile_at(unlist(pluck(shares, "limits"))), ncol = 2, byrow = TRUE)
  warn_open_interval(c(limits, if (interval$df < 1) NaN), term$label)
  critical <- stats::qt(1 - interval$alpha / 2, interval$df)
  table <- cbind(estimates, limits, (limits[, 2] - limits[, 1]) / (2 * critical))
  percents <- round(100 * c(interval$alpha / 2, 1 - interval$alpha / 2), 2)
  dimnames(table) <- list(quantiles, c("quantile", paste0("ci.", percents), "se"))
  list(table = table, abouts = pluck(shares, "about"))
}

# An interval for the share of the population at or below the quantile.
woodruff_limits <- function(share, variance, interval, size) {
  tails <- c(interval$alpha / 2, 1 - interval$alpha / 2)
  margin <- stats::qt(tails, interval$df) * sqrt(variance)
  bernoulli <- share * (1 - share)
  switch(
    interval$type,
    mean = share + margin,
    xlogit = stats::plogis(stats::qlogis(share) + margin / bernoulli),
    asin = sin(asin(sqrt(share)) + margin / (2 * sqrt(bernoulli)))^2,
    beta = {
      effective <- bernoulli /
        variance *
        (stats::qt(tails[1], size - 1) / stats::qt(tails[1], interval$df))^2
      stats::qbeta(tails, effective * share + 0:1, effective * (1 - share) + 1:0)
    }
  )
}
