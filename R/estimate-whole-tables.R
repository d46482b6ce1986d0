# The groups of svyby() all at once, where its estimator and the imputation allow that.

# A function of a group's number, which gives its result, or NULL if it must be estimated by itself.
# `codes` numbers the design's rows by the values of `groups`.
whole_table <- function(imp, formula, groups, codes, estimator, arguments) {
  kind <- tabled_kind(imp, formula, groups, estimator, arguments)
  found <- if (!is.null(kind)) {
    tryCatch(
      {
        whole <- table_statistic(imp, formula, groups, estimator, arguments)
        c(analyse_table(whole$imp, whole$statistic, codes, imp$request), whole["statistic"])
      },
      # Each group will say for itself what is wrong.
      svyimpute_error = function(error) NULL
    )
  }
  function(group) {
    if (isTRUE(found$served[group])) group_result(found, group, kind)
  }
}

# "mean", "total" or "ratio"; NULL for any other table.
tabled_kind <- function(imp, formula, groups, estimator, arguments) {
  request <- imp$request
  others <- arguments[!rlang::names2(arguments) %in% c("na.rm", "denominator")]
  is_own <- function(formula) {
    rlang::is_formula(formula, lhs = FALSE) &&
      is_own_to_row(formula[[2]], imp, environment(formula))
  }
  obstacles <- c(
    !vapply(c(formula, arguments[names(arguments) == "denominator"]), is_own, NA),
    !request$variance %in% c("auto", "linearization", "naive"),
    request$joint,
    has_replicates(imp$design),
    length(recipe_fills(groups)) > 0,
    !vapply(others, isFALSE, NA)
  )
  estimators <- list(mean = survey::svymean, total = survey::svytotal, ratio = survey::svyratio)
  if (!any(obstacles)) {
    Find(function(kind) identical(estimators[[kind]], estimator), names(estimators))
  }
}

# survey evaluates an expression within each group, so x - mean(x) or cut(x, 3) means something else
# in each. This is TRUE only for what cannot.
is_own_to_row <- function(code, imp, env) {
  if (!is.call(code)) {
    return(!is.symbol(code) || is_column(imp, code) || length(get0(label_of(code), env)) == 1)
  }
  operator <- operator_of(code, env) %||% "?"
  if (operator == "%in%") {
    has_set <- !any(all.vars(code[[3]]) %in% readable_names(imp))
    return(has_set && is_own_to_row(code[[2]], imp, env))
  }
  known <- c(additive_operators, curved_operators, stepped_operators, "*", "/")
  operator %in% setdiff(known, "interaction") && all(vapply(code[-1], is_own_to_row, NA, imp, env))
}

# The estimator's own `statistic` and `imp`, for all groups as one domain.
table_statistic <- function(imp, formula, groups, estimator, arguments) {
  all_of_it <- function(recipe) group_restriction(recipe, unique(recipe$values))
  domain <- Reduce(restrict, lapply(groups, all_of_it), imp)
  domain$request$intercepted <- TRUE
  estimate <- function(...) estimator(formula, with_class(domain), ...)
  withRestarts(
    do.call(estimate, arguments, quote = TRUE),
    intercept = function(imp, statistic) list(imp = imp, statistic = statistic)
  )
}

group_restriction <- function(recipe, level) {
  derived_recipe(recipe, quote(x %in% level), "group", list(level = level))
}

group_result <- function(table, group, kind) {
  about <- table$about
  about[estimate_fields] <- lapply(estimate_fields, function(field) table[[field]][group, ])
  announce_analysis(about)
  statistic <- table$statistic
  estimate <- stats::setNames(table$estimate[group, ], names(statistic$estimate))
  variance <- table$variance[group, ]
  if (kind == "ratio") {
    labels <- unlist(pluck(statistic$terms, "names"), use.names = FALSE)
    sides <- list(labels[unique(statistic$top)], labels[unique(statistic$bottom)])
    shape <- function(values) matrix(values, length(sides[[1]]), dimnames = sides)
    return(structure(list(ratio = shape(estimate), var = shape(variance)), class = "svyratio"))
  }
  covariance <- diag(variance, length(variance))
  dimnames(covariance) <- rep(list(names(estimate)), 2)
  structure(estimate, var = covariance, statistic = kind, class = "svystat")
}
