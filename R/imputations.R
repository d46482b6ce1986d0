#' The completed file, the imputed values, and a plain design
#'
#' @description
#' `as.data.frame()` gives the design's rows in their order, completed, with a logical column
#' `<item>_imp` for each item.
#'
#' `imputations()` lists the imputed values.
#'
#' `completed_design()` gives a plain survey design on the completed data. Its standard errors are
#' naive: they treat the imputed values as observed.
#'
#' @details
#' After `subset()`, all three cover the domain, in the way that survey's `subset()` does. The
#' positions in `imputations()` still count rows of the design that was imputed.
#'
#' Some methods give a recipient several values, each with a fraction of its weight. The completed
#' file has one value for it, and `imputations()` has a row for each fraction.
#'
#' * After [svyimpute_chained()] or [svyimpute_fractional()], the file holds one draw of all the
#'   unit's missing items. Estimates use every draw, and so differ a little from those on any one
#'   file. Where the fractions are unequal, each of the files 2 to 20 selects a draw at random, with
#'   its fraction as the probability.
#' * After [svyimpute_mc()], or the deterministic and fractional types of [svyimpute_mr()], the file
#'   holds a prediction, or for a category one level.
#' * [svyimpute_balanced()] can give a recipient a mixture of two donors' residuals. It then has a
#'   row for each donor, both with the mixture as their value.
#'
#' @param x,imp An object from one of the imputation functions.
#' @param draw After chained or fractional imputation, which draw the file holds.
#' @param row.names,optional,... Not used.
#' @return `imputations()` returns a data frame with these columns:
#'   * `row`: the recipient's position in the design.
#'   * `item`, `method` and `class`, which is `NA` without classes.
#'   * `value`: in the items' own type if they share one, and otherwise as text.
#'   * `donor`: the position of the row that gave the value or residual, or `NA`.
#'   * `fraction`: 1, or this value's share of the recipient's weight.
#'   * `draw`: the draw's number; only after chained or fractional imputation.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_nn(avg.ed ~ api00 + meals, design, seed = 1)
#' table(as.data.frame(imp)$avg.ed_imp)
#' head(imputations(imp))
#' svyvar(~avg.ed, completed_design(imp))
#' @export
imputations <- function(imp) {
  imp <- checked(imp)
  visible <- keeps_rows(imp$design) | reachable_rows(imp)
  tables <- lapply(imp$fills, fill_imputations, imp, visible)
  values <- pluck(tables, "value")
  if (any(lengths(values) > 0)) {
    values <- values[lengths(values) > 0]
  }
  kinds <- unique(lapply(values, function(one) if (is.numeric(one)) "numeric" else class(one)))
  column <- function(name) unlist(pluck(tables, name), use.names = FALSE)
  table <- data.frame(
    row = column("row"),
    item = column("item"),
    value = do.call(c, if (length(kinds) > 1) lapply(values, as.character) else values),
    method = column("method"),
    class = column("class"),
    donor = column("donor"),
    fraction = column("fraction")
  )
  if (any(vapply(imp$steps, has_joint_draws, NA))) {
    table$draw <- column("draw")
  }
  table
}

fill_imputations <- function(fill, imp, visible) {
  shown <- which(visible[fill$rows])
  table <- if (!has_fractions(fill) || length(shown) == 0) {
    whole_imputations(fill, shown)
  } else {
    fraction_table(imp, fill, shown)
  }
  sorted <- order(fill$rows[table$recipient])
  recipient <- table$recipient[sorted]
  classes <- fill_classes(imp, fill)
  list(
    row = fill$rows[recipient],
    item = rep(fill$item, length(sorted)),
    value = unname(table$value[sorted]),
    method = rep(step_of(imp, fill)$method, length(sorted)),
    class = classes$labels[classes$codes[fill$at[recipient]]],
    donor = table$donor[sorted] %||% rep(NA_integer_, length(sorted)),
    fraction = table$fraction[sorted],
    draw = table[["draw"]][sorted] %||% rep(NA_integer_, length(sorted))
  )
}

whole_imputations <- function(fill, shown) {
  mixed <- which(fill$mixed$at %in% shown)
  recipient <- c(shown, fill$mixed$at[mixed])
  fraction <- replace(rep(1, length(fill$rows)), fill$mixed$at, 1 - fill$mixed$fraction)
  list(
    recipient = recipient,
    value = fill$column[fill$rows[recipient]],
    donor = if (!is.null(fill$donor)) c(fill$donor[shown], fill$mixed$donor[mixed]),
    fraction = c(fraction[shown], fill$mixed$fraction[mixed])
  )
}

#' @rdname imputations
#' @export
completed_design <- function(imp, draw = 1) domain_design(with_draw(checked(imp), draw))

#' @rdname imputations
#' @export
as.data.frame.svyimputed <- function(x, row.names = NULL, optional = FALSE, ..., draw = 1) {
  x <- with_draw(checked(x), draw)
  data <- flagged_data(x)
  if (is.null(x$order) && all(visible_rows(x))) data else data[shown_rows(x), , drop = FALSE]
}
