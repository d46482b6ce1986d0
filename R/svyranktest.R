#' @rdname svyimputed_tests
#' @export
svyranktest.svyimputed <- function(
  formula,
  design,
  test = c("wilcoxon", "vanderWaerden", "median", "KruskalWallis"),
  ...,
  variance = "auto"
) {
  imp <- checked(design)
  check_formula(formula, "formula", 2)
  request <- variance_request(imp, variance, list(...))
  test <- if (is.function(test)) test else choice_of(test)
  recipes <- formula_recipes(imp, formula, request, "formula", backtick = FALSE)
  if (
    length(recipes) != 2 ||
      is.character(recipes[[1]]$values) ||
      any(vapply(pluck(recipes, "values"), NCOL, 0) > 1)
  ) {
    fail("argument", "`formula` must name an ordered variable and a group, as in y ~ group.")
  }
  complete <- without_missing_by_draw(imp, recipes)
  term <- opaque_term(complete, recipes, "the test", drop_missing = TRUE)
  if (is_plain(imp, list(term), request)) {
    plain <- plain_term_analysis(complete, term, request)
    # survey has no test of several groups under replicates.
    if (!has_replicates(plain$design) || length(unique(recipes[[2]]$values[term$inside])) == 2) {
      return(label_test(survey::svyranktest(formula, plain$design, test), plain$about))
    }
  }
  statistic <- rank_statistic(complete, term, rank_scorer(test))
  analysis <- analyse(complete, statistic, request)
  result <- rank_test(statistic$estimate, analysis$variance, domain_degf(complete, term$inside))
  name <- if (is.function(test)) {
    attr(test, "name") %||% "rank"
  } else {
    sub("wilcoxon", "KruskalWallis", test)
  }
  result[c("method", "data.name")] <- list(paste("Design-based", name, "test"), label_of(formula))
  label_test(structure(result, class = "htest"), analysis$about)
}

rank_scorer <- function(test) {
  if (is.function(test)) {
    return(test)
  }
  switch(
    test,
    vanderWaerden = function(rank, total) stats::qnorm(rank / total),
    median = function(rank, total) as.numeric(rank > total / 2),
    function(rank, total) rank / total
  )
}

# Each group's mean score, less the first group's. As in survey the scores are held fixed, which
# changes nothing where the groups do not differ.
rank_statistic <- function(imp, term, scorer) {
  file <- fractional_file(imp, term)
  values <- as.double(unclass(file$values[[1]]))
  codes <- category_codes(values)
  sorted <- order(values)
  masses <- sum_by(file$weights, codes$codes, length(codes$first))[, 1]
  ranks <- if (file$is_stacked) {
    cumsum(masses) - masses / 2
  } else {
    middles <- cumsum(file$weights[sorted]) - file$weights[sorted] / 2
    mean_by(middles, rep(1, length(sorted)), codes$codes[sorted], length(masses))[, 1]
  }
  scores <- scorer(ranks, sum(masses))
  groups <- file$values[[2]][category_codes(file$values[[2]])$first]
  if (length(groups) < 2) {
    fail("argument", "A rank test needs two groups in the domain.")
  }
  check_column_limit(length(groups), names(term$recipes)[2])
  columns <- function(own, rows) {
    member <- outer(match(own[[2]], groups, 0L), seq_along(groups), "==")
    cbind(member * scores[pmax(findInterval(unclass(own[[1]]), values[codes$first]), 1)], member)
  }
  scored <- scored_term(imp, term, columns, "the ranks")
  count <- length(groups)
  means <- ratio_statistic(imp, list(scored), seq_len(count), count + seq_len(count), NULL)
  gap <- if (count == 2 && is.numeric(groups)) diff(groups) else 1
  contrast_statistic(means, cbind(-1, diag(count - 1)) / gap, paste("the mean rank of", groups[-1]))
}

# The fields of survey's result, which for several groups has the statistic as its `parameter`.
rank_test <- function(differences, variance, degf) {
  count <- length(differences)
  if (count > 1) {
    chisq <- wald_statistic(differences, variance)
    return(list(
      parameter = c(Chisq = chisq),
      statistic = c(df = count),
      ddf = degf - count,
      p.value = stats::pf(chisq / count, count, degf - count, lower.tail = FALSE)
    ))
  }
  t <- differences[[1]] / sqrt(variance[[1]])
  list(
    statistic = c(t = t),
    parameter = c(df = degf - 1),
    estimate = c(`difference in mean rank score` = differences[[1]]),
    null.value = c(`difference in mean rank score` = 0),
    alternative = "two.sided",
    p.value = 2 * stats::pt(-abs(t), degf - 1)
  )
}
