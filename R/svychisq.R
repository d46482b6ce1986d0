#' @rdname svyimpute_estimators
#' @export
svychisq.svyimputed <- function(
  formula,
  design,
  statistic = NULL,
  na.rm = TRUE,
  ...,
  variance = "auto"
) {
  imp <- checked(design)
  request <- variance_request(imp, variance, list(...))
  recipes <- formula_recipes(imp, formula, request, "formula", backtick = FALSE)
  if (length(recipes) != 2) {
    fail("argument", "`formula` must name two variables, as in ~ a + b.")
  }
  complete <- without_missing_by_draw(imp, recipes)
  inside <- settled_rows(complete, recipes, drop_missing = TRUE)
  plain <- is_plain(imp, list(new_term(imp, inside, recipes, NULL, "the table")), request)
  statistic <- check_choice(
    (statistic %||% if (plain) "F" else "Wald")[1],
    "statistic",
    c("Wald", "adjWald", "F", "Chisq", "lincom", "saddlepoint", "wls-score")
  )
  if (plain) {
    return(plain_chisq(imp, recipes, request, statistic, as_flag(na.rm), formula))
  }
  if (!as_flag(na.rm) && any((inside & subset_rows(complete)) != domain_rows(imp))) {
    fail("incomplete", "The table's variables have missing values. Use na.rm = TRUE.")
  }
  if (!statistic %in% c("Wald", "adjWald")) {
    table <- table_cell_design(imp, recipes, make.names(names(recipes), unique = TRUE), request)
    check_two_levels(vapply(design_data(table$design), nlevels, 0L))
    return(survey_chisq(table, statistic, TRUE, formula))
  }
  term <- table_term(complete, recipes, inside)
  cells <- mean_statistic(complete, list(term), "total")
  analysis <- analyse(complete, cells, request)
  test <- wald_independence(
    matrix(cells$estimate, length(term$levels[[1]])),
    analysis$variance,
    survey::degf(domain_design(imp)),
    statistic == "adjWald"
  )
  test <- structure(c(test, list(data.name = label_of(formula))), class = "htest")
  label_test(test, analysis$about)
}

# survey's test takes only plain columns, so it is given the variables' values under their labels.
plain_chisq <- function(imp, recipes, request, statistic, drop_missing, formula) {
  names <- make.names(names(recipes), unique = TRUE)
  imp <- Reduce(function(imp, one) with_variable(imp, names[one], recipes[[one]]), 1:2, imp)
  plain <- plain_analysis(imp, request, imp$recipes[names])
  survey_chisq(plain, statistic, drop_missing, formula, names)
}

# `plain` has a `design` with the variables `names`, and what to say `about` its variance.
survey_chisq <- function(plain, statistic, drop_missing, formula, names = colnames(plain$design)) {
  test <- survey::svychisq(
    formula = stats::reformulate(names),
    design = plain$design,
    statistic = statistic,
    na.rm = drop_missing
  )
  label_test(replace(test, "data.name", label_of(formula)), plain$about)
}

check_two_levels <- function(counts) {
  if (any(counts < 2)) {
    fail("argument", "A test of association needs two values of each variable in the domain.")
  }
}

# Tests the gaps between the counts and their expectation under independence.
wald_independence <- function(counts, variance, freedom, adjusted) {
  check_two_levels(dim(counts))
  total <- sum(counts)
  rows <- rowSums(counts)[row(counts)] / total
  columns <- colSums(counts)[col(counts)] / total
  same <- function(index) outer(as.vector(index), as.vector(index), "==")
  jacobian <- diag(length(counts)) -
    same(row(counts)) * columns -
    same(col(counts)) * rows +
    rows * columns
  free <- which(row(counts) > 1 & col(counts) > 1)
  gaps <- (counts - total * rows * columns)[free]
  covariance <- (jacobian %*% tcrossprod(variance, jacobian))[free, free]
  denominator <- if (adjusted) freedom - length(free) + 1 else freedom
  statistic <- wald_statistic(gaps, covariance) / length(free) * denominator / freedom
  list(
    statistic = c(F = statistic),
    parameter = c(ndf = length(free), ddf = denominator),
    p.value = stats::pf(statistic, length(free), denominator, lower.tail = FALSE),
    method = "Design-based Wald test of association"
  )
}
