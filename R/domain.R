# A subset after imputing is a domain: no row is dropped, so the fit and the donors stay.
#
# `imp$conditions` holds the subsets as recipes. Those that read no imputed value are settled, and
# are folded into `imp$scope`. The others are computed again for each alternative value.

restrict <- function(imp, condition) {
  if (length(condition$parts) == 0) {
    imp$scope <- scope_rows(imp) & is_true(condition$values)
  }
  imp$conditions <- c(imp$conditions, list(condition))
  imp
}

is_true <- function(values) !is.na(values) & values

scope_rows <- function(imp) imp$scope %||% rep(TRUE, row_count(imp))

moving_conditions <- function(imp) {
  if (length(imp$conditions) > 0) {
    Filter(function(condition) length(condition$parts) > 0, imp$conditions)
  }
}

# The rows that count in an estimate.
domain_rows <- function(imp, weights = design_weights(imp$design)) {
  inside <- weights != 0
  if (length(imp$conditions) > 0 || !is.null(imp$scope)) inside & subset_rows(imp) else inside
}

subset_rows <- function(imp) {
  Reduce(
    function(inside, condition) inside & is_true(condition$values),
    moving_conditions(imp),
    scope_rows(imp)
  )
}

# The rows that survey's subset() would leave in the design.
visible_rows <- function(imp) {
  if (keeps_rows(imp$design)) rep(TRUE, row_count(imp)) else subset_rows(imp)
}

# Evaluates an analyst's expression on the rows that survey would use for it.
analysis_recipe <- function(imp, expression, env, where, strict = TRUE) {
  rows <- if (!is.null(imp$scope) && !keeps_rows(imp$design)) which(imp$scope)
  recipe <- expression_recipe(imp, expression, env, rows, where)
  moves <- length(recipe$parts) > 0 && strict || length(moving_conditions(imp)) > 0
  if (moves && !is.symbol(expression)) {
    check_row_wise(recipe, where)
  }
  recipe
}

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
  condition <- analysis_recipe(checked(x), substitute(subset), parent.frame(), "subset()")
  if (!is.logical(condition$values)) {
    fail("argument", "subset() needs a condition that is TRUE or FALSE for each row.")
  }
  restrict(x, c(condition, list(label = label_of(substitute(subset)))))
}

#' @rdname svyimputed_domains
#' @export
`[.svyimputed` <- function(x, i, ...) {
  if (missing(i)) {
    fail(
      "argument",
      "Only rows can be selected from an imputed design. Use as.data.frame() for its columns."
    )
  }
  visible <- which(visible_rows(checked(x)))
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
  restrict(x, list(values = seq_len(row_count(x)) %in% chosen, label = "the selected rows"))
}

#' @rdname svyimputed_domains
#' @export
update.svyimputed <- function(object, ...) {
  expressions <- as.list(substitute(list(...)))[-1]
  if (!rlang::is_named2(expressions)) {
    fail("argument", "update() needs name = expression pairs.")
  }
  for (position in seq_along(expressions)) {
    name <- names(expressions)[position]
    recipe <- analysis_recipe(checked(object), expressions[[position]], parent.frame(), "update()")
    if (!is.null(recipe$name)) {
      # A copy must not pass for the item itself, which a later step may go on to impute.
      recipe <- list(
        values = recipe$values,
        parts = recipe$parts,
        expression = quote(x),
        inputs = list(x = recipe)
      )
    }
    object <- set_column(object, name, recipe$values)
    object$recipes[[name]] <- c(recipe, list(name = name))
  }
  object
}

#' @rdname svyimputed_domains
#' @export
weights.svyimputed <- function(object, ...) stats::weights(completed_design(object), ...)

#' @rdname svyimputed_domains
#' @export
degf.svyimputed <- function(design, ...) survey::degf(completed_design(design), ...)

#' @rdname svyimputed_domains
#' @export
dim.svyimputed <- function(x) c(sum(visible_rows(checked(x))), length(design_data(x$design)))

#' @rdname svyimputed_domains
#' @export
dimnames.svyimputed <- function(x) dimnames(design_data(completed_design(x)))
