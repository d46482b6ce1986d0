# Results: survey's own classes, with a note of the variance used.

annotate <- function(result, about) {
  attr(result, "imputation") <- about
  class(result) <- c("svyimputed_result", class(result))
  result
}

unannotated <- function(result) {
  attr(result, "imputation") <- NULL
  class(result) <- setdiff(class(result), "svyimputed_result")
  result
}

known_estimate <- function(statistic) replace(statistic$estimate, statistic$unknown, NA)

# The replicate estimates, as survey returns them.
returned_replicates <- function(found) {
  replicates <- found$plan$replicates
  if (is.null(found$replicates) || replicates$type == "berger") {
    fail(
      "argument",
      "`return.replicates` needs replicates. Use variance = \"BRR\", ",
      "\"jackknife\" or \"bootstrap\"."
    )
  }
  structure(
    drop(found$replicates),
    scale = replicates$scale,
    rscales = replicates$rscales,
    mse = replicates$mse
  )
}

# The variance over that of a simple random sample of the completed file.
design_effects <- function(imp, statistic, variance, deff) {
  if (isFALSE(deff)) {
    return(NULL)
  }
  rows <- which(statistic$terms[[1]]$inside & subset_rows(imp))
  weights <- design_weights(imp$design)[rows]
  influence <- tcrossprod(statistic$values[rows, , drop = FALSE], statistic$jacobian)
  spread <- stats::cov.wt(influence, weights / sum(weights), method = "ML")$cov / (length(rows) - 1)
  population <- sum(weights)
  if (identical(deff, "replace")) {
    return(variance / (spread * population^2))
  }
  if (population < length(rows)) {
    caution("deff", "The weights sum to less than the sample's size, so there is no design effect.")
  }
  variance /
    (spread * population * if (population >= length(rows)) population - length(rows) else NA)
}

#' Results of the estimators
#'
#' Results inherit from survey's own classes, so `coef()`, `SE()`, `vcov()`, `confint()`, `cv()`,
#' `svycontrast()` and `ftable()` work as usual. Printing one names the variance used.
#'
#' `summary()` and `tidy()` give a table with `nonresponse_share`: the variance that nonresponse and
#' imputation add to this sample's estimate, over the whole variance. It is 0 with nothing missing
#' and 1 in a census. The two are estimated separately, so the share is rough when there are few
#' PSUs, and it is cut at 1.
#'
#' @param x,object,stat A result from one of the [svyimpute_estimators].
#' @param conf.int,conf.level Whether to add a confidence interval, and its level.
#' @param contrasts As in [survey::svycontrast()].
#' @param ... Passed to survey's method.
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
  print(unannotated(x), ...)
  about <- attr(x, "imputation")
  if (!is.null(about)) {
    writeLines(c(paste0("Variance: ", about$label), strwrap(about$notes, exdent = 2)))
  }
  invisible(x)
}

#' @rdname svyimputed_results
#' @export
coef.svyimputed_result <- function(object, ...) stats::coef(unannotated(object), ...)

#' @rdname svyimputed_results
#' @export
svycontrast.svyimputed_result <- function(stat, contrasts, ...) {
  plain <- unannotated(stat)
  if (isTRUE(attr(stat, "imputation")$beyond_replicates)) {
    # survey would recompute the variance from the replicates, which hold only part of it.
    if (inherits(plain, "svrepstat") && is.list(plain)) {
      plain <- structure(plain[[1]], class = "svrepstat")
    }
    if (inherits(plain, c("svyglm", "svyratio"))) plain$replicates <- NULL
  }
  survey::svycontrast(plain, contrasts, ...)
}

#' @rdname svyimputed_results
#' @export
summary.svyimputed_result <- function(object, ...) {
  about <- attr(object, "imputation")
  if (!inherits(object, "svyglm")) {
    return(annotate(tidy.svyimputed_result(object), about))
  }
  plain <- unannotated(object)
  # survey estimates the dispersion on a plain design.
  plain$survey.design <- about$fitted_design %||% plain$survey.design
  found <- summary(plain, ...)
  found$survey.design$call <- object$survey.design[["call"]]
  found$nonresponse_share <- stats::setNames(
    about$share %||% numeric(nrow(found$coefficients)),
    rownames(found$coefficients)
  )
  about$notes <- c(
    paste(
      "Share due to nonresponse:",
      toString(paste(names(found$nonresponse_share), round(found$nonresponse_share, 2)))
    ),
    about$notes
  )
  annotate(found, about[c("label", "notes")])
}

# nolint start: object_name_linter. lintr does not see the generics of a suggested package.
#' @rdname svyimputed_results
#' @exportS3Method generics::tidy
tidy.svyimputed_result <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  plain <- unannotated(x)
  estimate <- stats::coef(plain)
  errors <- as.vector(as.matrix(survey::SE(plain)))
  table <- data.frame(
    term = names(estimate) %||% as.character(seq_along(estimate)),
    estimate = as.vector(estimate),
    std.error = errors
  )
  if (inherits(x, "svyglm")) {
    table$statistic <- table$estimate / errors
    table$p.value <- 2 * stats::pt(-abs(table$statistic), x$df.residual)
  }
  if (conf.int) {
    table[c("conf.low", "conf.high")] <- unname(stats::confint(plain, level = conf.level))
  }
  table$nonresponse_share <- attr(x, "imputation")$share %||% NA_real_
  table
}
# nolint end
