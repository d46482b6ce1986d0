# The groups of svyby() all at once, where its estimator and the imputation allow that.

# A function of a group's number, which gives its result, or NULL if it must be estimated by itself.
# `codes` numbers the design's rows by the values of `groups`. Only decline_table() and a limit on
# size send the groups that way: any other error stops.
whole_table <- function(imp, formula, groups, codes, estimator, arguments) {
  kind <- tabled_kind(imp, formula, groups, estimator, arguments)
  # A group by itself may be within a limit on size that the whole table is not.
  found <- if (!is.null(kind)) {
    tryCatch(
      analyse_table(imp, formula, groups, codes, kind, arguments),
      svyimpute_error_untabled = function(error) NULL,
      svyimpute_error_limit = function(error) NULL
    )
  }
  function(group) {
    if (isTRUE(found$served[group])) group_result(found, group, kind)
  }
}

# "mean", "total" or "ratio"; NULL for any other table.
tabled_kind <- function(imp, formula, groups, estimator, arguments) {
  request <- imp$request
  is_ratio <- identical(estimator, survey::svyratio)
  # An argument that asks for nothing leaves the table as it is. The estimator checks any other.
  idle <- c("deff", "influence", "return.replicates", if (is_ratio) c("covmat", "separate"))
  is_idle <- rlang::names2(arguments) %in% idle & vapply(arguments, isFALSE, NA)
  others <- setdiff(rlang::names2(arguments)[!is_idle], c("na.rm", if (is_ratio) "denominator"))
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
    length(others) > 0,
    is_ratio && is.null(arguments[["denominator"]])
  )
  estimators <- list(mean = survey::svymean, total = survey::svytotal, ratio = survey::svyratio)
  if (!any(obstacles)) {
    Find(function(kind) identical(estimators[[kind]], estimator), names(estimators))
  }
}

# The estimator's statistic for all groups as one domain, taken along the route of tables.
analyse_table <- function(imp, formula, groups, codes, kind, arguments) {
  all_of_it <- function(recipe) group_restriction(recipe, unique(recipe$values))
  domain <- Reduce(restrict, lapply(groups, all_of_it), imp)
  na.rm <- arguments[["na.rm"]] %||% FALSE
  described <- if (kind == "ratio") {
    describe_ratios(domain, formula, arguments[["denominator"]], as_flag(na.rm), imp$request)
  } else {
    describe_totals(kind, domain, formula, as_flag(na.rm), imp$request)
  }
  statistic <- c(
    term_values(described$imp, described$terms),
    described[!names(described) %in% c("imp", "terms")],
    list(groups = codes)
  )
  follow_route(table_route(), described$imp, statistic, imp$request)
}

group_restriction <- function(recipe, level) {
  derived_recipe(recipe, quote(x %in% level), "group", list(level = level))
}

group_result <- function(table, group, kind) {
  about <- table$about
  about[estimate_fields] <- lapply(about[estimate_fields], function(values) {
    if (!is.null(values)) matrix(values, nrow(table$estimate))[group, ]
  })
  announce_analysis(about)
  statistic <- table$statistic
  estimate <- stats::setNames(table$estimate[group, ], statistic$names)
  variance <- table$variance[group, ]
  if (kind == "ratio") {
    shapes <- lapply(list(ratio = estimate, var = variance), ratio_matrix, statistic$sides)
    return(structure(shapes, class = "svyratio"))
  }
  covariance <- diag(variance, length(variance))
  dimnames(covariance) <- rep(list(names(estimate)), 2)
  structure(estimate, var = covariance, statistic = kind, class = "svystat")
}
