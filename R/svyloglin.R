#' Rank tests, loglinear models and agreement on an imputed design
#'
#' Each of these is a function of a few weighted totals, whose covariance here includes the
#' imputation. So they accept the same values of `variance` as the [svyimpute_estimators], and have
#' the same refusals.
#'
#' @details
#' * Where a unit has several rows, `svyranktest()` gives tied values their weighted midrank, which
#'   does not depend on how rows are split. The log-rank test then treats ties as
#'   [svyimputed_models] says of a Cox model.
#' * `svylogrank()` takes no `strata()`, and its methods `"small"` and `"large"` are the same test.
#'   For `"score"` or strata, test the term in `svycoxph()`.
#' * `svyloglin()` and `svykappa()` take column names, and not expressions. `update()` and `anova()`
#'   of a loglinear model keep the imputation's variance.
#'
#' @param formula,test,rho,gamma,method As in survey.
#' @inheritParams svyimpute_estimators
#' @return survey's result, with a note of the variance used.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, data = apiclus1)
#' imp <- svyimpute_chained(avg.ed ~ api00 + meals + stype, design, seed = 1)
#' svyranktest(avg.ed ~ stype, imp)
#' svyloglin(~ college + stype, update(imp, college = avg.ed > 3))
#' @name svyimputed_tests
#' @importFrom survey svykappa svyloglin svylogrank svyranktest
NULL

#' @rdname svyimputed_tests
#' @export
svyloglin.svyimputed <- function(formula, design, ..., variance = "auto") {
  table <- table_analysis(formula, design, list(...), variance)
  fit <- survey::svyloglin(formula, table$design)
  fit$call <- match.call()
  fit$call[[1]] <- quote(svyloglin)
  as_model(fit, table$about)
}

#' @rdname svyimputed_tests
#' @export
svykappa.svyimputed <- function(formula, design, ..., variance = "auto") {
  table <- table_analysis(formula, design, list(...), variance)
  annotate(survey::svykappa(formula, table$design), table$about)
}

# The `design` to hand to survey for a table, and what to say `about` its variance.
table_analysis <- function(formula, design, dots, variance) {
  imp <- checked(design)
  check_formula(formula, "formula", 1)
  request <- variance_request(imp, variance, dots, list(na.rm = TRUE, deff = FALSE))
  recipes <- formula_recipes(imp, formula, request, "formula", backtick = FALSE)
  if (!all(names(recipes) %in% readable_names(imp))) {
    fail("argument", "`formula` must name columns. Add other variables with update() first.")
  }
  complete <- without_missing_by_draw(imp, recipes)
  term <- opaque_term(complete, recipes, "the table", drop_missing = TRUE)
  if (is_plain(imp, list(term), request)) {
    return(plain_term_analysis(complete, term, request))
  }
  table <- table_cell_design(imp, recipes, names(recipes), request)
  # These are the cells', and not those of what survey makes from them.
  table$about[estimate_fields] <- list(NULL)
  table
}
