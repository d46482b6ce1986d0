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
  weights <- design_weights(design$design)
  inside <- settled_rows(design, weights, recipes, drop_missing = TRUE)
  if (is_plain(design, list(new_term(design, inside, recipes, NULL, "the table")), request)) {
    plain <- plain_analysis(design, request, all.vars(formula))
    test <- survey::svychisq(
      formula = formula,
      design = plain$design,
      statistic = statistic %||% "F",
      na.rm = na.rm
    )
    return(label_test(test, plain$about))
  }
  statistic <- statistic %||% "Wald"
  if (!isTRUE(statistic %in% c("Wald", "adjWald"))) {
    refuse(
      "Only the Wald tests can carry the imputation. Set `statistic` to \"Wald\" or \"adjWald\"."
    )
  }
  if (!na.rm && any(inside != settled_rows(design, weights))) {
    fail("incomplete", "The table's variables have missing values. Use na.rm = TRUE.")
  }
  term <- cell_term(design, recipes, inside, "the table")
  cells <- mean_statistic(design, list(term), weights, "total")
  cells$factors <- c(cells$factors, recipes)
  analysis <- analyse(design, cells, request)
  test <- wald_independence(
    matrix(cells$estimate, term$sizes[1]),
    analysis$variance,
    survey::degf(design),
    statistic == "adjWald"
  )
  label_test(
    structure(c(test, list(data.name = label_of(formula))), class = "htest"),
    analysis$about
  )
}

# A term with an indicator for each combination of the values that the variables take.
cell_term <- function(imp, recipes, inside, label) {
  levels <- lapply(recipes, function(recipe) {
    values <- recipe$values[inside & subset_rows(imp)]
    values[category_codes(values)$first]
  })
  check_column_limit(prod(lengths(levels)), label)
  strides <- cumprod(c(1, lengths(levels)))
  columns <- function(values, rows) {
    cell <- 1 +
      Reduce(
        `+`,
        Map(
          function(one, known, stride) (match(one, known) - 1) * stride,
          values,
          levels,
          utils::head(strides, -1)
        )
      )
    known_or_zero(indicators(cell, prod(lengths(levels))))
  }
  c(
    new_term(imp, inside, recipes, columns, label),
    list(sizes = lengths(levels), names = seq_len(prod(lengths(levels))))
  )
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
