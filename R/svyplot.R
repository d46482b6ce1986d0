#' Curves and plots on an imputed design
#'
#' survey draws these from the completed file, or, where a unit has several imputed values, from all
#' of them with their fractions of its weight. A plot of a biased imputation would mislead, so the
#' refusals and checks of [svyimpute_variance] are applied first, to the ranks of the plotted
#' variables.
#'
#' @details
#' * `svykm(se = TRUE)` needs replicates, and has the refusals of [svyapply()]. As in survey, its
#'   curve is then the exponential of the cumulative hazard. It has a point for each distinct event
#'   time.
#' * `svysmooth()` chooses its bandwidth on the completed file, so that a unit counts once.
#' * `svyhist()` works too. It takes its breaks from the completed file.
#'
#' @param formula,se,na.rm,all.outliers,style,basecol,alpha,hexscale As in survey.
#' @param ... As in survey. For `svykm()`, the settings of the replicates.
#' @param variance `"naive"` skips the refusals. For `svykm()`, as in [svyapply()].
#' @inheritParams svyimpute_estimators
#' @return What survey's function returns.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, data = apiclus1)
#' imp <- svyimpute_chained(avg.ed ~ api00 + meals + stype, design, seed = 1)
#' plot(svycdf(~avg.ed, imp))
#' svyboxplot(avg.ed ~ stype, imp)
#' @name svyimputed_plots
#' @importFrom survey svyboxplot svycdf svycoplot svykm svyplot svysmooth
NULL

#' @rdname svyimputed_plots
#' @export
svycdf.svyimputed <- function(formula, design, na.rm = TRUE, ..., variance = "auto") {
  check_no_dots(list(...), page = "svyimputed_plots")
  check_neutral(list(na.rm = as_flag(na.rm)), list(na.rm = TRUE), "survey has no other way")
  shown <- shown_design(formula, checked(design), variance, is_joint = FALSE)
  structure(survey::svycdf(shown$formula, shown$design), call = sys.call(-1))
}

#' @rdname svyimputed_plots
#' @export
svyplot.svyimputed <- function(formula, design, ..., variance = "auto") {
  draw_with(survey::svyplot, formula, design, rlang::enquos(...), variance)
}

#' @rdname svyimputed_plots
#' @export
svyboxplot.svyimputed <- function(formula, design, all.outliers = FALSE, ..., variance = "auto") {
  arguments <- rlang::quos(all.outliers = all.outliers, ...)
  draw_with(survey::svyboxplot, formula, design, arguments, variance)
}

#' @rdname svyimputed_plots
#' @export
svycoplot.svyimputed <- function(
  formula,
  design,
  style = c("hexbin", "transparent"),
  basecol = "black",
  alpha = c(0, 0.8),
  hexscale = c("relative", "absolute"),
  ...,
  variance = "auto"
) {
  arguments <- rlang::quos(
    style = style,
    basecol = basecol,
    alpha = alpha,
    hexscale = hexscale,
    ...
  )
  draw_with(survey::svycoplot, formula, design, arguments, variance)
}

#' @rdname svyimputed_plots
#' @export
svysmooth.svyimputed <- function(formula, design, ..., variance = "auto") {
  imp <- checked(design)
  shown <- shown_design(formula, imp, variance, is_joint = length(formula) == 3)
  arguments <- list(...)
  is_kernel <- !is.na(pmatch(arguments[["method"]] %||% "locpoly", "locpoly"))
  if (shown$is_stacked && is_kernel && is.null(arguments[["bandwidth"]])) {
    arguments$bandwidth <- file_bandwidths(formula, imp, arguments[["ngrid"]] %||% 401)
  }
  smooth <- do.call(function(...) survey::svysmooth(shown$formula, shown$design, ...), arguments)
  structure(smooth, call = sys.call(-1))
}

file_bandwidths <- function(formula, imp, points) {
  frame <- stats::model.frame(formula, take_frame(flagged_data(imp), which(domain_rows(imp))))
  outcome <- stats::model.response(frame)
  if (is.null(outcome)) {
    vapply(frame, KernSmooth::dpik, 0, gridsize = points)
  } else {
    vapply(frame[-1], KernSmooth::dpill, 0, outcome, gridsize = points)
  }
}

# `arguments` are quosures.
draw_with <- function(draw, formula, design, arguments, variance) {
  imp <- checked(design)
  domain <- arguments[["subset"]]
  if (!is.null(domain)) {
    imp <- subset_domain(imp, rlang::quo_get_expr(domain), rlang::quo_get_env(domain))
  }
  # survey's scatterplots cannot find a name that needs backticks.
  shown <- shown_design(formula, imp, variance, as_name = function(labels) make.names(labels, TRUE))
  # A colour or a size for each unit goes to all its rows.
  units <- shown_rows(imp)
  of_rows <- function(argument) {
    value <- rlang::eval_tidy(argument)
    is_by_unit <- is.atomic(value) && length(value) == length(units) && length(value) > 4
    if (is_by_unit) value[match(shown$rows, units)] else value
  }
  arguments <- lapply(arguments[rlang::names2(arguments) != "subset"], of_rows)
  if (!identical(shown$formula, formula) && !identical(draw, survey::svyboxplot)) {
    labels <- list(
      ylab = label_of(formula[[2]]),
      xlab = label_of(summands(without_bar(formula)[[3]])[[1]])
    )
    arguments <- c(arguments, labels[!names(labels) %in% names(arguments)])
  }
  do.call(function(...) draw(shown$formula, shown$design, ...), arguments)
}

# A plain `design` with weights alone, once its variables have passed; the `formula` to draw from
# it; its `rows`, and whether it `is_stacked`.
# Unless they are `joint`, the variables are drawn one by one.
shown_design <- function(formula, imp, variance, is_joint = TRUE, as_name = identity) {
  check_formula(formula, "formula", 1:2)
  request <- variance_request(imp, variance, list())
  recipes <- formula_recipes(imp, without_bar(formula), request, "formula")
  imp <- without_missing_by_draw(imp, recipes)
  for (own in if (is_joint) list(recipes) else split(recipes, seq_along(recipes))) {
    term <- opaque_term(imp, own, listing(names(own), sep = " by "), drop_missing = TRUE)
    review_shape(imp, term, request)
  }
  file <- fractional_file(imp, opaque_term(imp, recipes, "the plot", drop_missing = TRUE))
  variables <- stacked_variables(imp, formula, recipes, file, as_name)
  c(
    file[c("rows", "is_stacked")],
    list(design = independent_design(variables$data, file$weights), formula = variables$formula)
  )
}
