#' Domains and derived variables
#'
#' These work as they do on a survey design. A subset taken after imputing is a domain: the fitted
#' models and the donors stay, even donors outside it. To impute within a subset, take it before
#' imputing, or use `eligible`.
#'
#' An expression gives what it gives in survey. If it uses an imputed item, it is stored, and
#' computed again for the other values that the item could have taken, as the variance requires. So
#' its value in a row must depend only on that row. `log(y)` and `cut(y, c(0, 10, Inf))` are
#' allowed, but `y - mean(y)` and `rank(y)` are not. A function of your own is applied to random
#' groups of rows, and is refused if that changes any row's value. The variables and functions that
#' an expression uses are copied, so changing them later changes nothing.
#'
#' Every formula and expression can use an item's flag, such as `income_imp`, which is `TRUE` where
#' the item was imputed. If the data already have a column of that name, the flag is `income_imp.1`.
#' An imputed value is not missing, so `is.na()` and `complete.cases()` of an item warn, unless it
#' still has missing values, as where a question was not asked.
#'
#' Write expressions in the design's own columns. A vector from outside counts as observed, and
#' results say so. An exact copy of a column, as from `as.data.frame()`, is treated as that column.
#' A vector that is clearly computed from an imputed item, or comes from a data frame that holds the
#' item, is an error. Other vectors that were made from imputed values cannot be detected, and give
#' naive standard errors.
#'
#' `imp$variables` is an error, since functions would treat the imputed values in it as observed.
#' Use [as.data.frame()][imputations] to read the data, and `update()` to change it.
#'
#' @param x,object,design,_data An object from one of the imputation functions.
#' @param subset A logical expression. `NA` counts as `FALSE`.
#' @param i Rows, as a logical vector or as positions without repeats.
#' @param j Not allowed: columns cannot be selected.
#' @param drop Changes nothing, since a domain keeps every row for its variance.
#' @param ... For `update()` and `transform()`, `name = expression` pairs. For `weights()` and
#'   `degf()`, the arguments of survey's methods.
#' @return `dim()`, `dimnames()`, `weights()` and `degf()` return what they do for
#'   [completed_design()]. The others return a `svyimputed` object.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed ~ api00 + meals + stype, design, seed = 1)
#' imp <- update(imp, college = avg.ed > 3)
#' svymean(~college, subset(imp, stype == "E"))
#' svymean(~avg.ed_imp, imp)
#' @name svyimputed_domains
NULL

#' @rdname svyimputed_domains
#' @export
subset.svyimputed <- function(x, subset, ...) {
  check_no_dots(as.list(substitute(list(...)))[-1], page = "svyimputed_domains")
  imp <- checked(x)
  restriction <- analysis_recipe(imp, substitute(subset), parent.frame(), "subset()")
  values <- restriction$values
  if (!is.logical(values) || is.matrix(values) && ncol(values) > 1) {
    fail("argument", "subset() needs a condition that is TRUE or FALSE for each row.")
  }
  with_class(restrict(imp, replace(restriction, "label", label_of(substitute(subset)))))
}

#' @rdname svyimputed_domains
#' @export
`[.svyimputed` <- function(x, i, j, ..., drop = TRUE) {
  if (missing(i) || !missing(j) || ...length() > 0) {
    fail(
      "argument",
      "Only rows can be selected from an imputed design. Use as.data.frame() for its columns."
    )
  }
  with_class(select_positions(checked(x), i, label_of(substitute(i))))
}

#' @rdname svyimputed_domains
#' @export
update.svyimputed <- function(object, ...) {
  with_columns(checked(object), as.list(substitute(list(...)))[-1], parent.frame())
}

# nolint start: object_name_linter. The generic sets these names.
#' @rdname svyimputed_domains
#' @export
transform.svyimputed <- function(`_data`, ...) {
  with_columns(checked(`_data`), as.list(substitute(list(...)))[-1], parent.frame())
}
# nolint end

with_columns <- function(imp, expressions, env) {
  if (!rlang::is_named2(expressions)) {
    fail("argument", "update() needs name = expression pairs.")
  }
  gather_cautions(
    for (position in seq_along(expressions)) {
      name <- names(expressions)[position]
      if (is.null(expressions[[position]])) {
        imp <- set_column(imp, name, NULL)
        imp$recipes[[name]] <- NULL
      } else {
        recipe <- analysis_recipe(imp, expressions[[position]], env, "update()")
        imp <- with_variable(imp, name, recipe)
      }
    }
  )
  with_class(imp)
}

#' @rdname svyimputed_domains
#' @export
na.omit.svyimputed <- function(object, ...) {
  imp <- checked(object)
  recipes <- lapply(names(design_data(imp$design)), variable_recipe, imp = imp)
  fixed <- Filter(function(recipe) !is_missing_by_draw(imp, recipe), recipes)
  complete <- !Reduce(`|`, lapply(pluck(fixed, "values"), has_missing), logical(row_count(imp)))
  imp <- restrict(imp, new_recipe(complete, label = "the complete rows"))
  with_class(without_missing_by_draw(imp, recipes))
}

#' @rdname svyimputed_domains
#' @export
na.exclude.svyimputed <- na.omit.svyimputed

#' @rdname svyimputed_domains
#' @export
na.fail.svyimputed <- function(object, ...) {
  stats::na.fail(design_data(domain_design(checked(object))), ...)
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

# Through these fields, survey's functions would take imputed values for answers, or change what
# the imputation rests on.
check_field <- function(name) {
  if (is.character(name) && (name[1] %in% design_fields || name[1] == "var")) {
    check_not_raking()
    fail(
      "unsupported",
      "An imputed design has no ",
      tick(name[1]),
      " to read or change, since a function that used it would treat imputed values as observed. ",
      "Use as.data.frame() for the data, update() to change it, and completed_design() for ",
      "a plain design."
    )
  }
}

check_not_raking <- function() {
  frame <- frame_of(survey::rake)
  if (!is.null(frame)) {
    call <- match.call(survey::rake, frame$call)
    code <- function(name) label_of(call[[name]], backtick = TRUE)
    fail(
      "unsupported",
      "rake() is not generic, and cannot take an imputed design. This gives the same weights: ",
      "calibrate(",
      if (is.language(call$design)) code("design") else "imp",
      ", ",
      code("sample.margins"),
      ", ",
      code("population.margins"),
      ", calfun = \"raking\")."
    )
  }
}

#' @export
`$.svyimputed` <- function(x, name) {
  check_field(name)
  NextMethod()
}

#' @export
`[[.svyimputed` <- function(x, i, ...) {
  check_field(i)
  NextMethod()
}

# nolint start: object_name_linter. The generic sets these names.
#' @export
`$<-.svyimputed` <- function(x, name, value) {
  check_field(name)
  NextMethod()
}
# nolint end

#' @export
`[[<-.svyimputed` <- function(x, i, ..., value) {
  check_field(i)
  NextMethod()
}

#' @export
`[<-.svyimputed` <- function(x, ..., value) check_field("variables")
