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
  imp <- checked(design)
  dots <- list(...)
  request <- variance_request(imp, variance, dots, list(deff = FALSE), "return.replicates")
  arguments <- quantile_arguments(
    quantiles = quantiles,
    alpha = alpha,
    interval.type = interval.type,
    ci = as_flag(ci),
    se = as_flag(se),
    qrule = qrule,
    df = df,
    return.replicates = dots[["return.replicates"]] %||% FALSE
  )
  recipes <- formula_recipes(imp, x, request, backtick = FALSE)
  if (as_flag(na.rm)) {
    imp <- without_missing_by_draw(imp, recipes)
  }
  terms <- variable_terms(imp, recipes, na.rm, categories = FALSE)
  check_all(terms, function(term) {
    if (anyNA(term$evaluate(NULL))) {
      fail("incomplete", tick(term$label), " has missing values in this domain. Use na.rm = TRUE.")
    }
  })
  x <- frozen_formula(x, imp)
  estimate <- quantile_estimator(imp, x, recipes, terms, arguments, request)
  result <- estimate(alpha)
  attr(result, "imputation")$reestimate <- remember(estimate)
  result
}

# The quantiles as a function of `alpha`, since an interval at another level must be made afresh.
quantile_estimator <- function(imp, x, recipes, terms, arguments, request) {
  # Evaluates the arguments now, so that the function does not keep the caller's frame.
  list(imp, x, recipes, terms, arguments, request)
  function(alpha) {
    arguments$alpha <- alpha
    if (is_plain(imp, terms, request)) {
      plain_quantiles(imp, x, recipes, arguments, request)
    } else {
      imputed_quantiles(imp, terms, arguments, request)
    }
  }
}

# The arguments of survey's method, checked.
quantile_arguments <- function(...) {
  arguments <- list(...)
  if (arguments$se && !arguments$ci) {
    fail(
      "argument",
      "The standard error comes from the interval, so `se = TRUE` needs `ci = TRUE`."
    )
  }
  quantiles <- arguments$quantiles
  if (!is.numeric(quantiles) || !isTRUE(all(quantiles >= 0 & quantiles <= 1))) {
    fail("argument", "`quantiles` must lie between 0 and 1.")
  }
  check_number(arguments$alpha, "alpha", low = 0, high = 1)
  if (!is.null(arguments[["df"]])) {
    check_number(arguments[["df"]], "df", low = 0)
  }
  if (!is.function(arguments$qrule)) {
    rules <- c("math", "school", "shahvaish", paste0("hf", 1:9))
    arguments$qrule <- check_choice(arguments$qrule[1], "qrule", rules)
  }
  types <- c(woodruff_types, "score", "quantile")
  arguments$interval.type <- check_choice(arguments$interval.type, "interval.type", types)
  if (arguments$interval.type != "quantile") {
    check_neutral(arguments, list(return.replicates = FALSE), "Woodruff's interval has none")
  }
  arguments
}

plain_quantiles <- function(imp, x, recipes, arguments, request) {
  plain <- plain_analysis(imp, request, recipes)
  # What is still missing has no weight.
  result <- do.call(
    survey::svyquantile,
    c(list(x = x, design = plain$design, na.rm = TRUE), arguments),
    quote = TRUE
  )
  for (name in if (inherits(result, "newsvyquantile")) names(result)) {
    warn_open_interval(Filter(is.nan, result[[name]]), name)
  }
  plain_result(result, plain$about)
}

imputed_quantiles <- function(imp, terms, arguments, request) {
  if (!arguments$interval.type %in% woodruff_types) {
    fail(
      "refused",
      "Only Woodruff intervals can carry the imputation. Set `interval.type` to \"mean\", ",
      "\"beta\", \"xlogit\" or \"asin\"."
    )
  }
  interval <- list(
    wanted = arguments$ci,
    alpha = arguments$alpha,
    type = arguments$interval.type,
    df = arguments[["df"]] %||% domain_degf(imp, terms[[1]]$inside)
  )
  each <- gather_cautions(
    lapply(terms, term_quantiles, imp, arguments$quantiles, arguments$qrule, interval, request)
  )$value
  tables <- lapply(pluck(each, "table"), function(table) {
    if (arguments$ci) table else matrix(table[, 1], 1, dimnames = list(NULL, arguments$quantiles))
  })
  about <- combine_abouts(unlist(pluck(each, "abouts"), recursive = FALSE))
  annotate(structure(tables, hasci = arguments$ci, class = "newsvyquantile"), about)
}
