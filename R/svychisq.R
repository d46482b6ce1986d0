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
  design <- checked(design)
  request <- variance_request(design, variance, list(...))
  recipes <- formula_recipes(design, formula, request, "formula", backtick = FALSE)
  if (length(recipes) != 2) {
    fail("argument", "`formula` must name two variables, as in ~ a + b.")
  }
  complete <- without_moving_gaps(design, recipes)
  weights <- design_weights(design$design)
  inside <- settled_rows(complete, weights, recipes, drop_missing = TRUE)
  if (is_plain(design, list(new_term(design, inside, recipes, NULL, "the table")), request)) {
    return(plain_chisq(design, recipes, request, statistic %||% "F", as_flag(na.rm), formula))
  }
  statistic <- check_choice(
    statistic %||% "Wald",
    "statistic",
    c("Wald", "adjWald", "F", "Chisq", "lincom", "saddlepoint", "wls-score")
  )
  if (!isTRUE(statistic %in% c("Wald", "adjWald"))) {
    refuse(
      "Only the Wald tests can carry the imputation. Set `statistic` to \"Wald\" or \"adjWald\"."
    )
  }
  if (!as_flag(na.rm) && any((inside & subset_rows(complete)) != domain_rows(design))) {
    fail("incomplete", "The table's variables have missing values. Use na.rm = TRUE.")
  }
  term <- cell_term(complete, recipes, inside)
  cells <- mean_statistic(complete, list(term), weights, "total")
  analysis <- analyse(complete, cells, request)
  test <- wald_independence(
    matrix(cells$estimate, term$sizes[1]),
    analysis$variance,
    survey::degf(domain_design(design)),
    statistic == "adjWald"
  )
  label_test(
    structure(c(test, list(data.name = label_of(formula))), class = "htest"),
    analysis$about
  )
}

# survey's test takes only plain columns, so it is given the variables' values under their labels.
plain_chisq <- function(imp, recipes, request, statistic, drop_missing, formula) {
  names <- make.names(names(recipes), unique = TRUE)
  imp <- Reduce(function(imp, one) with_variable(imp, names[one], recipes[[one]]), 1:2, imp)
  plain <- plain_analysis(imp, request, imp$recipes[names])
  test <- survey::svychisq(
    formula = stats::reformulate(names),
    design = plain$design,
    statistic = statistic,
    na.rm = drop_missing
  )
  label_test(replace(test, "data.name", label_of(formula)), plain$about)
}

# Tests the gaps between the counts and their expectation under independence.
wald_independence <- function(counts, variance, freedom, adjusted) {
  if (any(dim(counts) < 2)) {
    fail("argument", "A test of association needs two values of each variable in the domain.")
  }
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
  scaled <- tryCatch(solve(covariance, gaps), error = function(error) {
    fail(
      "singular",
      "The table has too many cells for the design's PSUs, or empty ones. Merge levels."
    )
  })
  denominator <- if (adjusted) freedom - length(free) + 1 else freedom
  statistic <- sum(gaps * scaled) / length(free) * denominator / freedom
  list(
    statistic = c(F = statistic),
    parameter = c(ndf = length(free), ddf = denominator),
    p.value = stats::pf(statistic, length(free), denominator, lower.tail = FALSE),
    method = "Design-based Wald test of association"
  )
}
