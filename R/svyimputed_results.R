# The methods of results.

#' Results of the estimators
#'
#' Results inherit from survey's own classes, so `coef()`, `SE()`, `vcov()`, `confint()`, `cv()`,
#' `svycontrast()` and `ftable()` work as usual. Printing one names the variance used.
#'
#' `summary()` and `tidy()` give a table with `nonresponse_share`: the variance that nonresponse and
#' imputation add to this sample's estimate, over the whole variance. It is 0 with nothing missing
#' and 1 in a census. The two are estimated separately, so the share is rough when there are few
#' PSUs, and it is capped at 1.
#'
#' After chained or fractional imputation, the table also has `simulation_share`, the share of the
#' variance that more draws would remove. Its `bias` is the estimated bias from a wrong imputation
#' model, in the estimate's units; see the bias check in [svyimpute_chained()]. A regression's
#' summary has the same figures, and prints the bias in standard errors.
#'
#' @param x,object,stat A result from one of the [svyimpute_estimators].
#' @param conf.int,conf.level Whether to add `confint()`'s interval, and its level. For a `svyby()`
#'   table that is a Wald interval, whatever limits the table itself shows. Quantiles keep the
#'   intervals for the `alpha` that they were computed with, unless a level is given, here or to
#'   `confint()`.
#' @param exponentiate Whether to give exponentials of the estimates and limits, such as odds
#'   ratios.
#' @param statistic For a table, the test, as in [survey::svychisq()].
#' @param contrasts As in [survey::svycontrast()].
#' @param ... Passed to survey's method. `tidy()` takes only the degrees of freedom, `df` or `ddf`.
#' @return `tidy()` returns a data frame with a row for each estimate. `summary()` returns that
#'   table, or for a regression survey's summary.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed ~ api00 + meals, design, seed = 1)
#' summary(svymean(~avg.ed + api00, imp))
#' @name svyimputed_results
NULL

#' @rdname svyimputed_results
#' @export
print.svyimputed_result <- function(x, ...) {
  plain <- unannotated(x)
  # survey prints a model's design, which would list every step again.
  if (is.list(plain) && inherits(.subset2(plain, "survey.design"), "svyimputed")) {
    attr(plain$survey.design, "brief") <- TRUE
  }
  print(plain, ...)
  about <- about_of(x)
  if (!is.null(about)) {
    writeLines(c(paste0("Variance: ", about_label(about)), strwrap(about$notes, exdent = 2)))
  }
  invisible(x)
}

#' @rdname svyimputed_results
#' @export
coef.svyimputed_result <- function(object, ...) stats::coef(unannotated(object), ...)

#' @export
confint.svyimputed_result <- function(object, parm, level, ...) {
  if (!missing(level) && inherits(object, "newsvyquantile")) {
    return(stats::confint(unannotated(with_interval_level(object, level))))
  }
  NextMethod()
}

#' @rdname svyimputed_results
#' @export
svycontrast.svyimputed_result <- function(stat, contrasts, ...) {
  plain <- unannotated(stat)
  if (isTRUE(about_of(stat)$beyond_replicates)) {
    # survey would recompute the variance from the replicates, which hold only part of it.
    if (inherits(plain, "svrepstat") && is.list(plain)) {
      plain <- structure(plain[[1]], class = "svrepstat")
    }
    if (inherits(plain, c("svyglm", "svyratio"))) plain$replicates <- NULL
  }
  contrast <- survey::svycontrast(plain, contrasts, ...)
  about <- about_of(stat)
  about[c(estimate_fields, "estimates", "fitted_design")] <- list(NULL)
  annotate(contrast, about)
}

#' @export
withReplicates.svyimputed_result <- function(design, theta, ...) {
  if (isTRUE(about_of(design)$beyond_replicates)) {
    fail(
      "unsupported",
      "These replicates lack the nonresponse variance that the finite population correction ",
      "removed. Use svycontrast() on this result, or withReplicates() on the imputed design."
    )
  }
  NextMethod()
}

#' @rdname svyimputed_results
#' @export
summary.svyimputed_result <- function(object, ...) {
  about <- about_of(object)
  if (!inherits(object, "svyglm")) {
    return(annotate(tidy.svyimputed_result(object, ...), about))
  }
  summarized <- summary(survey_fit(object), ...)
  summarized$dispersion[] <- c(summarized$dispersion) / (about$weight_scale %||% 1)
  if (about$imputed) {
    attr(summarized$dispersion, "var")[] <- NA
  }
  if (!is.null(about$predicted)) {
    summarized$dispersion <- NA_real_
    class(summarized) <- c("svyimputed_predicted", class(summarized))
  }
  summarized$survey.design$call <- object$survey.design[["call"]]
  summarized$nonresponse_share <- stats::setNames(
    about$nonresponse_share %||% numeric(nrow(summarized$coefficients)),
    rownames(summarized$coefficients)
  )
  line <- function(title, values) {
    paste(title, toString(paste(rownames(summarized$coefficients), round(values, 2))))
  }
  if (!is.null(about$relative_bias)) {
    summarized$simulation_share <- 0 * summarized$nonresponse_share + about$simulation_share
    summarized$bias <- about$relative_bias * summarized$coefficients[, 2]
    about$notes <- c(
      line("Share that more draws would remove:", about$simulation_share),
      line("Estimated bias, in standard errors:", about$relative_bias),
      about$notes
    )
  }
  about$notes <- c(line("Share due to nonresponse:", summarized$nonresponse_share), about$notes)
  annotate(summarized, replace(about, "fitted_design", list(NULL)))
}

# nolint start: object_name_linter. lintr does not see the generics of a suggested package.
#' @rdname svyimputed_results
#' @exportS3Method generics::tidy
tidy.svyimputed_result <- function(
  x,
  conf.int = FALSE,
  conf.level = 0.95,
  exponentiate = FALSE,
  ...
) {
  check_no_dots(list(...), c("ddf", "df"), "svyimputed_results")
  if (is.data.frame(x) && !inherits(x, "svyby")) {
    return(unannotated(x))
  }
  plain <- unannotated(x)
  if (inherits(plain, "svyvar")) {
    variance <- attr(x, "var")
    estimate <- stats::setNames(as.vector(plain), rownames(variance))
    plain <- structure(estimate, var = variance, class = "svystat")
  }
  estimate <- stats::coef(plain)
  # A parametric survival model has variances for its scales too.
  errors <- as.vector(as.matrix(survey::SE(plain)))[seq_along(estimate)]
  table <- data.frame(
    term = names(estimate) %||% as.character(seq_along(estimate)),
    estimate = as.vector(estimate),
    std.error = errors
  )
  given <- list(...)[["ddf"]] %||% list(...)[["df"]]
  if (inherits(x, c("svyglm", "svyimputed_model"))) {
    table$statistic <- table$estimate / errors
    # survey's own summary of any other model uses the normal distribution.
    freedom <- given %||% if (inherits(x, "svyglm")) x$df.residual else Inf
    table$p.value <- 2 * stats::pt(-abs(table$statistic), freedom)
  }
  if (conf.int) {
    check_number(conf.level, "conf.level", low = 0, high = 1)
    if (inherits(x, "newsvyquantile") && !missing(conf.level)) {
      plain <- unannotated(with_interval_level(x, conf.level))
    }
    table[c("conf.low", "conf.high")] <- tidy_limits(plain, table, conf.level, given)
  }
  if (as_flag(exponentiate)) {
    scaled <- names(table) %in% c("estimate", "conf.low", "conf.high")
    table[scaled] <- exp(table[scaled])
  }
  about <- about_of(x)
  # A table may have been cut or sorted since.
  own <- if (is.null(about$estimates)) {
    TRUE
  } else {
    match(estimate_keys(estimate), estimate_keys(about$estimates))
  }
  table$nonresponse_share <- about$nonresponse_share[own] %||% NA_real_
  if (!is.null(about$relative_bias)) {
    table$simulation_share <- about$simulation_share[own] %||% NA_real_
    table$bias <- about$relative_bias[own] * errors
  }
  table
}
# nolint end

# survey's methods each know the degrees of `freedom` by another name, or not at all.
tidy_limits <- function(plain, table, level, freedom) {
  if (is.null(freedom)) {
    return(unname(stats::confint(plain, level = level)))
  }
  if (inherits(plain, "newsvyquantile")) {
    fail("argument", "A quantile's interval is already made. Give `df` to svyquantile().")
  }
  check_number(freedom, "df", low = 0)
  table$estimate + outer(table$std.error, stats::qt(0.5 + c(-level, level) / 2, freedom))
}
