# An analyst's own function, by the general route.

# The columns that a formula reads, as recipes.
named_columns <- function(imp, formula) {
  columns <- readable_names(imp)
  if ("." %in% all.vars(formula)) {
    formula <- stats::reformulate(c("1", labels(checked_terms(formula, design_data(imp$design)))))
  }
  named <- all.vars(formula)
  if (length(named) == 0 || !all(named %in% columns)) {
    fail(
      "unknown_column",
      "`formula` must name columns of the design, as in ~ y + x",
      if (length(named) > 0) paste0(", and it has no ", listing(tick(setdiff(named, columns)))),
      ". Add other variables with update() first."
    )
  }
  lapply(rlang::set_names(named), variable_recipe, imp = imp)
}

applied_statistic <- function(imp, recipes, fit, request) {
  term <- opaque_term(imp, recipes, "the function")
  analysis <- opaque_analysis(imp, term, list(fit = fit, read = estimates_of), request)
  statistic <- attr(analysis$result, "statistic")
  result <- structure(
    analysis$estimate,
    var = analysis$variance,
    statistic = if (rlang::is_string(statistic)) statistic else "theta",
    class = "svrepstat"
  )
  annotate(result, analysis$about)
}

# The `estimate` and `variance` of any result.
estimates_of <- function(result) {
  # A result without these methods is reported below.
  estimate <- unless_it_fails(stats::coef(result))
  variance <- unless_it_fails(covariance_of(result))
  if (!is.numeric(estimate) || !is.numeric(variance) || length(variance) != length(estimate)^2) {
    fail(
      "argument",
      "`FUN` must return a result whose coef() and vcov() match, and it gave one of class ",
      class(result)[1],
      ". For a plain number, wrap its calculation in withReplicates()."
    )
  }
  names <- estimate_names(estimate)
  variance <- matrix(as.vector(variance), length(estimate))
  dimnames(variance) <- if (!is.null(names)) list(names, names)
  list(estimate = stats::setNames(as.vector(unclass(estimate)), names), variance = variance)
}

# Some of survey's results know no covariances, and would give 0 for them.
covariance_of <- function(result) {
  is_table <- inherits(result, "svyby")
  if (inherits(result, "newsvyquantile") || is_table && is.null(attr(result, "var"))) {
    return(without_covariances(as.vector(as.matrix(survey::SE(result)))^2))
  }
  stats::vcov(result)
}

estimate_names <- function(estimate) {
  if (length(estimate) > 1 && is.matrix(estimate) && !is.null(rownames(estimate))) {
    return(as.vector(outer(rownames(estimate), colnames(estimate), paste, sep = ":")))
  }
  names(estimate) %||% rownames(estimate)
}
