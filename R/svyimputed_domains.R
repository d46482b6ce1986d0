#' Domains and derived variables
#'
#' These work as they do on a survey design. A subset taken after imputing is a domain: the fitted
#' models and the donors stay, even donors outside it. To impute within a subset, take it before
#' imputing, or use `eligible`.
#'
#' An expression that reads an imputed item is kept, and is computed again wherever a variance needs
#' other values of the item. It must therefore be row-wise: `log(y)` and `cut(y, c(0, 10, Inf))`
#' are, but `y - mean(y)` and `rank(y)` are not. A logical vector given to `[` counts as fixed, so
#' use `subset()` for a domain that an imputed item defines.
#'
#' @param x,object,design An object from one of the imputation functions.
#' @param subset A logical expression. `NA` counts as `FALSE`.
#' @param i Rows, as a logical vector or as positions without repeats.
#' @param ... For `update()`, `name = expression` pairs. For `weights()` and `degf()`, the
#'   arguments of survey's methods.
#' @return `subset()`, `update()` and `[` return a `svyimputed` object. The others return what they
#'   do for [completed_design()].
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed ~ api00 + meals + stype, design, seed = 1)
#' imp <- update(imp, college = avg.ed > 3)
#' svymean(~college, subset(imp, stype == "E"))
#' @name svyimputed_domains
NULL

#' @rdname svyimputed_domains
#' @export
subset.svyimputed <- function(x, subset, ...) {
  x <- checked(x)
  restriction <- analysis_recipe(x, substitute(subset), parent.frame(), "subset()")
  if (!is.logical(restriction$values)) {
    fail("argument", "subset() needs a condition that is TRUE or FALSE for each row.")
  }
  restrict(x, replace(restriction, "label", label_of(substitute(subset))))
}

#' @rdname svyimputed_domains
#' @export
`[.svyimputed` <- function(x, i, ...) {
  x <- checked(x)
  if (missing(i)) {
    fail(
      "argument",
      "Only rows can be selected from an imputed design. Use as.data.frame() for its columns."
    )
  }
  visible <- which(visible_rows(x))
  chosen <- if (is.logical(i)) {
    visible[is_true(i)]
  } else if (is.numeric(i)) {
    visible[i]
  } else {
    NA
  }
  if (anyNA(chosen) || anyDuplicated(chosen) > 0) {
    fail(
      "argument",
      "Select rows with a logical vector, or with positions that exist and do not repeat."
    )
  }
  restrict(x, new_recipe(seq_len(row_count(x)) %in% chosen, label = "the selected rows"))
}

#' @rdname svyimputed_domains
#' @export
update.svyimputed <- function(object, ...) {
  object <- checked(object)
  expressions <- as.list(substitute(list(...)))[-1]
  if (!rlang::is_named2(expressions)) {
    fail("argument", "update() needs name = expression pairs.")
  }
  for (position in seq_along(expressions)) {
    name <- names(expressions)[position]
    recipe <- analysis_recipe(object, expressions[[position]], parent.frame(), "update()")
    if (!is.null(recipe$name)) {
      # A copy must not pass for the item itself, which a later step may go on to impute.
      recipe <- new_recipe(
        values = recipe$values,
        fills = recipe$fills,
        expression = quote(x),
        inputs = list(x = recipe)
      )
    }
    object <- set_column(object, name, recipe$values)
    object$recipes[[name]] <- replace(recipe, "name", name)
  }
  object
}

#' @rdname svyimputed_domains
#' @export
weights.svyimputed <- function(object, ...) stats::weights(domain_design(checked(object)), ...)

#' @rdname svyimputed_domains
#' @export
degf.svyimputed <- function(design, ...) survey::degf(domain_design(checked(design)), ...)

#' @rdname svyimputed_domains
#' @export
dim.svyimputed <- function(x) {
  x <- checked(x)
  c(sum(visible_rows(x)), length(design_data(x$design)))
}

#' @rdname svyimputed_domains
#' @export
dimnames.svyimputed <- function(x) dimnames(design_data(domain_design(checked(x))))
