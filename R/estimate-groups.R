# An estimator over the groups of svyby(). survey lays out the table.

grouping_recipes <- function(imp, by, request) {
  if (inherits(by, "formula")) {
    return(formula_recipes(imp, by, request, "by", backtick = FALSE))
  }
  shown <- shown_rows(imp)
  columns <- as.list(as.data.frame(by))
  if (any(lengths(columns) != length(shown))) {
    fail("argument", "`by` must be a formula, or have a value for each row.")
  }
  Map(outside_recipe, columns, label = names(columns), MoreArgs = list(imp = imp, rows = shown))
}

# Otherwise each group would have columns only for the values that occur in it.
with_text_as_factors <- function(imp, formula) {
  for (variable in Filter(is.symbol, summands(formula[[length(formula)]]))) {
    recipe <- if (is_column(imp, variable)) variable_recipe(imp, as.character(variable))
    if (is.character(recipe$values)) {
      levels <- list(levels = possible_levels(imp, recipe))
      as_factor <- derived_recipe(recipe, quote(factor(x, levels)), constants = levels)
      imp <- with_variable(imp, as.character(variable), as_factor)
    }
  }
  imp
}

# Returns survey's `result`; for the groups that have one, their `estimates`, `abouts` and
# `statistics`; and for each of the table's coefficients its `order` among those estimates.
estimate_groups <- function(imp, formula, groups, estimator, dots, request) {
  # A group may have members only in some draws.
  members <- possible_values(imp, groups, scope_rows(imp) & design_weights(imp$design) != 0)
  rows <- members$rows
  if (all(missing_in_any(members$values))) {
    fail_empty_domain(drop_missing = length(rows) > 0)
  }
  by <- as_frame(members$values, length(rows))
  # survey only lays out the table, so its design has just each row's position, and a column that is
  # NA where `na.rm.all` is to drop the row.
  stub <- list(position = seq_along(rows), complete = rep(1, length(rows)))
  if (isTRUE(dots[["na.rm.all"]])) {
    recipes <- formula_recipes(imp, formula, request, "formula")
    stub$complete[missing_in_any(pluck(recipes, "values"))[rows]] <- NA
  }
  codes <- distinct_codes(members$values)
  # One row of each kind is enough for that.
  kept <- which(!duplicated(2 * codes + is.na(stub$complete)))
  imp$request <- request
  lay_out <- function(in_group, ...) {
    arguments <- list(
      formula = ~complete,
      by = take(by, kept),
      design = independent_design(as_frame(lapply(stub, take, kept), length(kept)), 1 + 0 * kept),
      FUN = function(formula, design, ...) in_group(design_data(design)$position[1], ...),
      multicore = FALSE
    )
    do.call(survey::svyby, c(arguments, dots), quote = TRUE)
  }
  results <- list()
  positions <- integer()
  from_table <- NULL
  by_itself <- function(position, ...) {
    domain <- Reduce(restrict, Map(group_restriction, groups, lapply(by, `[`, position)), imp)
    tryCatch(estimator(formula, with_class(domain), ...), svyimpute_error_empty_domain = identity)
  }
  estimate <- function(position, ...) {
    if (is.null(from_table)) {
      all_codes <- replace(rep(1L, row_count(imp)), rows, codes)
      from_table <<- whole_table(imp, formula, groups, all_codes, estimator, list(...))
    }
    result <- from_table(codes[position]) %||% by_itself(position, ...)
    if (inherits(result, "error")) {
      return(blank_result(imp, formula, estimator, ...))
    }
    positions <<- c(positions, position)
    results <<- c(results, list(if (!isFALSE(dots[["keep.var"]])) stats::coef(result)))
    check_same_columns(results)
    if (inherits(result, "svyimputed_result")) unannotated(result) else result
  }
  gathered <- gather_analyses(lay_out(estimate), function(statistic) if (request$joint) statistic)
  list(
    result = gathered$value,
    statistics = gathered$statistics,
    abouts = gathered$abouts,
    estimates = Filter(Negate(is.null), results),
    order = table_order(gathered$value, by, positions)
  )
}

check_same_columns <- function(estimates) {
  estimates <- estimates[c(1, length(estimates))]
  columns <- lapply(estimates, names)
  # Some of survey's own results have no names.
  are_named <- all(lengths(columns) > 0)
  if (diff(lengths(estimates)) != 0 || are_named && !identical(columns[[1]], columns[[2]])) {
    fail(
      "argument",
      "The groups have different estimates (",
      listing(tick(c(setdiff(columns[[1]], columns[[2]]), setdiff(columns[[2]], columns[[1]])))),
      "), which one table cannot hold. Make text a factor with update() first, or merge its levels."
    )
  }
}

# NA in the shape of the other groups' results, for a group whose values are all missing.
blank_result <- function(imp, formula, estimator, ...) {
  imp$request$variance <- "naive"
  whole <- gather_analyses(suppressWarnings(estimator(formula, with_class(imp), ...)))$value
  estimate <- stats::coef(whole) * NA_real_
  unknown <- outer(estimate, estimate)
  caution("empty_group", "A group has no row with values, so its estimates are NA.")
  deff <- if (!is.null(attr(whole, "deff"))) unknown
  structure(estimate, var = unknown, deff = deff, statistic = "mean", class = "svystat")
}

# `positions` holds a row of `by` for each group that has estimates. The others get NA.
table_order <- function(result, by, positions) {
  layout <- attr(result, "svyby")
  key <- function(frame) do.call(paste, c(lapply(unname(frame), as.character), sep = "\r"))
  group <- match(key(result[layout$margins]), key(take(by, positions)))
  as.vector(outer((group - 1) * layout$nstats, seq_len(layout$nstats), "+"))
}

join_groups <- function(imp, table, request, return_replicates) {
  own <- unlist(lapply(table$statistics, known_estimate), use.names = FALSE)
  is_ours <- !is.null(own) && isTRUE(all.equal(own, unlist(table$estimates, use.names = FALSE)))
  if (request$variance == "plugin" || !is_ours) {
    fail(
      "argument",
      "`covmat` needs FUN to be svymean, svytotal, svyratio or svyglm, ",
      "and a variance other than \"plugin\"."
    )
  }
  statistic <- combine_statistics(table$statistics)
  analysis <- with_variance(start_analysis(imp, statistic, request), term_route(request))
  attr(table$result, "var") <- analysis$variance[table$order, table$order, drop = FALSE]
  if (return_replicates && analysis$about$beyond_replicates) {
    fail(
      "argument",
      "With large sampling fractions the replicates hold only part of the variance. ",
      "Use covmat = TRUE instead."
    )
  }
  if (return_replicates) {
    analysis$replicates <- analysis$replicates[, table$order, drop = FALSE]
    attr(table$result, "replicates") <- returned_replicates(analysis)
  }
  table
}
