#' Pictures of an imputation
#'
#' Draws one of three pictures with ggplot2.
#'
#' * `"distribution"`: the weighted distributions of observed and imputed values, a panel for each
#'   item. After chained or fractional imputation it uses all draws, and otherwise the completed
#'   file. A histogram's two end bars include the tails. A value that over a quarter of units have,
#'   such as 0, is left out of the bars, and the panel's title gives its share of the observed and
#'   of the imputed values.
#' * `"pattern"`: which values were imputed, in the rows that have any, with similar rows together.
#' * `"diagnostic"`: depends on the method.
#'   * Chained imputation: each item's imputed mean, or its commonest level's share, at each sweep.
#'     The title has its largest drift in any class; see [svyimpute_chained()].
#'   * Fractional imputation: how many donors the recipients have.
#'   * Matrix completion: the singular values, and the cross-validation error of each penalty tried.
#'   * Multiply robust imputation: the response probabilities and calibrated weights.
#'   * Regression: residuals against predictions.
#'   * Donor methods: how often each donor was used, and its distance from the recipient.
#'
#' @param x An object from one of the imputation functions.
#' @param type The picture.
#' @param items Names of the items to show. By default the pattern shows all, the distributions and
#'   traces the 12 with most imputed values, and other diagnostics the first such item.
#' @param ... Not used.
#' @return A ggplot.
#' @examplesIf requireNamespace("ggplot2", quietly = TRUE)
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed + target ~ api00 + meals, design, seed = 1)
#' plot(imp)
#' plot(imp, "pattern")
#' plot(imp, "diagnostic")
#' @export
plot.svyimputed <- function(
  x,
  type = c("distribution", "pattern", "diagnostic"),
  items = NULL,
  ...
) {
  x <- checked(x)
  type <- choice_of(type)
  if (!rlang::is_installed("ggplot2")) {
    fail("package", "Plots need ggplot2. Run install.packages(\"ggplot2\").")
  }
  is_wanted <- function(fill) length(fill$rows) > 0 && (is.null(items) || fill$item %in% items)
  fills <- Filter(is_wanted, x$fills)
  if (length(fills) == 0) {
    fail("argument", "There is nothing to plot: none of these items has an imputed value.")
  }
  absent <- setdiff(items, unlist(pluck(fills, "item")))
  if (length(absent) > 0) {
    caution("argument", "Left out, as nothing was imputed in them: ", listing(tick(absent)), ".")
  }
  if (...length() > 0) {
    caution("argument", "plot() takes only `type` and `items`. Add ggplot2's layers to its result.")
  }
  is_deduced <- vapply(fills, function(fill) kind_of(fill)$known, NA)
  fills <- fills[order(is_deduced, -lengths(pluck(fills, "rows")))]
  leading <- function(fills) utils::head(fills, if (is.null(items)) 12 else Inf)
  drawn <- Filter(function(fill) is_chain(step_of(x, fill)), fills)
  picture <- switch(
    type,
    distribution = plot_distributions(x, leading(fills), length(fills)),
    pattern = plot_pattern(x, fills),
    diagnostic = if (is_chain(step_of(x, fills[[1]]))) {
      plot_traces(x, leading(drawn), length(drawn))
    } else {
      plot_diagnostic(x, fills[[1]])
    }
  )
  if (utils::packageVersion("ggplot2") >= "3.4.0") {
    picture <- picture + ggplot2::theme(strip.clip = "off")
  }
  picture + ggplot2::theme(legend.position = "bottom", panel.grid.minor = ggplot2::element_blank())
}
