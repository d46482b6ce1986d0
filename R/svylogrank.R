#' @rdname svyimputed_tests
#' @export
svylogrank.svyimputed <- function(
  formula,
  design,
  rho = 0,
  gamma = 0,
  method = c("small", "large", "score"),
  ...,
  variance = "auto"
) {
  imp <- checked(design)
  check_formula(formula, "formula", 2)
  method <- choice_of(method)
  check_number(rho, "rho")
  check_number(gamma, "gamma")
  request <- variance_request(imp, variance, list(...))
  recipes <- formula_recipes(imp, formula, request, "formula", backtick = FALSE)
  check_right_censored(recipes[[1]])
  complete <- without_missing_by_draw(imp, recipes)
  term <- opaque_term(complete, recipes, "the test", drop_missing = TRUE)
  if (is_plain(imp, list(term), request)) {
    plain <- plain_term_analysis(complete, term, request)
    return(plain_result(survey::svylogrank(formula, plain$design, rho, gamma, method), plain$about))
  }
  if (method == "score" || length(recipes) != 2 || "strata" %in% all.names(formula[[3]])) {
    fail(
      "argument",
      "On imputed values the log-rank test takes one group, no strata(), and not method = ",
      "\"score\". Fit svycoxph(), and use regTermTest()."
    )
  }
  statistic <- logrank_statistic(complete, term, rho, gamma)
  analysis <- analyse(complete, statistic, request)
  errors <- sqrt(diag(analysis$variance))
  z <- statistic$estimate / errors
  chisq <- wald_statistic(statistic$estimate, analysis$variance)
  result <- list(
    cbind(score = statistic$estimate, se = errors, z = z, p = 2 * stats::pnorm(-abs(z))),
    c(Chisq = chisq, p = stats::pchisq(chisq, length(z), lower.tail = FALSE))
  )
  annotate(structure(result, class = "svylogrank"), analysis$about)
}

# The total of each row's score residual in a Cox model without effects.
logrank_statistic <- function(imp, term, rho, gamma) {
  file <- fractional_file(imp, term)
  label <- names(term$recipes)[2]
  groups <- if (is_categorical(file$values[[2]])) {
    file$values[[2]][category_codes(file$values[[2]])$first]
  }
  covariates <- function(values) {
    if (is.null(groups)) {
      cbind(as.double(values))
    } else {
      outer(match(values, groups, 0L), seq_along(groups)[-1], "==") + 0
    }
  }
  outcome <- file$values[[1]]
  x <- covariates(file$values[[2]])
  if (ncol(x) == 0 || !any(outcome[, "status"] == 1)) {
    fail("argument", "The log-rank test needs two groups in the domain, and an event.")
  }
  null <- survival::coxph(
    outcome ~ x,
    weights = file$weights,
    iter.max = 0,
    robust = FALSE,
    x = TRUE,
    ties = if (has_tied_events(imp, term)) "efron" else "breslow"
  )
  events <- survival::coxph.detail(null)
  curve <- survival_curve(outcome, file$weights)
  before <- curve$surv[pmax(findInterval(events$time, curve$time, left.open = TRUE), 1)]
  emphasis <- before^rho * (1 - before)^gamma
  means <- as.matrix(events$means)
  hazards <- rbind(0, apply(cbind(1, means) * (emphasis * events$hazard), 2, cumsum))
  columns <- function(own, rows) {
    x <- covariates(own[[2]])
    passed <- findInterval(own[[1]][, "time"], events$time)
    last <- pmax(passed, 1)
    at_event <- own[[1]][, "status"] * emphasis[last] * (x - take(means, last))
    at_event - (x * hazards[passed + 1, 1] - hazards[passed + 1, -1, drop = FALSE])
  }
  scored <- scored_term(imp, term, columns, "the log-rank test")
  scored$names <- paste0(label, groups[-1])
  mean_statistic(imp, list(scored), "total")
}
