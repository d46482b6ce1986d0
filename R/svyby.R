#' @rdname svyimpute_estimators
#' @export
svyby.svyimputed <- function(
  formula,
  by,
  design,
  FUN, # nolint: object_name_linter.
  ...,
  covmat = FALSE,
  return.replicates = FALSE,
  variance = "auto"
) {
  imp <- checked(design)
  if (!inherits(formula, "formula")) {
    fail(
      "argument",
      "`formula` must be a formula such as ~ y, so that imputed values can be recognised."
    )
  }
  dots <- list(...)
  request <- variance_request(imp, variance, dots[names(dots) %in% variance_arguments])
  groups <- grouping_recipes(imp, by, request)
  estimator <- match.fun(FUN)
  dots <- dots[!names(dots) %in% c(variance_arguments, "influence", "multicore")]
  run <- function(request) {
    estimate_groups(imp, formula, groups, estimator, dots, request, covmat || return.replicates)
  }
  gathered <- gather_cautions({
    table <- run(request)
    # Domains with no imputed value may have got linearization where the others needed replicates.
    if (request$variance == "auto" && length(unique(pluck(table$abouts, "method"))) > 1) {
      request$variance <- default_replicate_type(imp$design)
      table <- run(request)
    }
    warn_omitted(imp, list(terms = table$terms, factors = if (request$variance != "naive") groups))
    if (covmat || return.replicates) join_groups(imp, table, request, return.replicates) else table
  })
  table <- gathered$value
  result <- table$result
  attr(result, "svyby")$statistic <- label_of(substitute(FUN))
  attr(result, "call") <- sys.call(-1)
  if (length(table$abouts) == 0) {
    return(result)
  }
  about <- combine_abouts(table$abouts)
  about$notes <- unique(c(about$notes, gathered$notes))
  about$nonresponse_share <- table$nonresponse_share
  annotate(result, about)
}

grouping_recipes <- function(imp, by, request) {
  if (inherits(by, "formula")) {
    return(formula_recipes(imp, by, request, "by", backtick = FALSE))
  }
  visible <- which(visible_rows(imp))
  columns <- as.list(as.data.frame(by))
  if (any(lengths(columns) != length(visible))) {
    fail("argument", "`by` must be a formula, or have a value for each row.")
  }
  lapply(columns, function(values) new_recipe(scatter_rows(values, visible, row_count(imp))))
}

group_restriction <- function(recipe, row) {
  level <- recipe$values[row]
  # Unlabelled, since svyby() tests its variables as a whole for having been left out.
  new_recipe(
    values = recipe$values %in% level,
    fills = recipe$fills,
    expression = quote(x %in% level),
    inputs = list(x = recipe),
    constants = list(level = level)
  )
}

# survey lays out the table. It is given only the groups, and each row's position.
estimate_groups <- function(imp, formula, groups, estimator, dots, request, keep_statistics) {
  rows <- which(domain_rows(imp))
  if (length(rows) == 0) {
    fail_empty_domain()
  }
  by <- as_frame(lapply(groups, function(recipe) recipe$values[rows]), row_names = rows)
  used <- intersect(all.vars(formula), names(design_data(imp$design)))
  data <- rows_data(imp, rows, used)
  data[[paste0(c(used, "position"), collapse = "_")]] <- rows
  imp$request <- c(request, list(joint = keep_statistics))
  estimates <- list()
  in_group <- function(formula, design, ...) {
    row <- design_data(design)[[length(data)]][1]
    result <- estimator(formula, Reduce(restrict, lapply(groups, group_restriction, row), imp), ...)
    if (!isFALSE(dots[["keep.var"]])) {
      estimates[[length(estimates) + 1]] <<- stats::coef(result)
    }
    if (inherits(result, "svyimputed_result")) unannotated(result) else result
  }
  arguments <- list(
    formula = formula,
    by = by,
    design = independent_design(data, rep(1, length(rows))),
    FUN = in_group,
    multicore = FALSE
  )
  gathered <- gather_analyses(
    do.call(survey::svyby, c(arguments, dots), quote = TRUE),
    function(statistic) {
      if (keep_statistics) statistic else list(terms = lapply(statistic$terms, `[`, "fills"))
    }
  )
  table <- list(
    result = gathered$value,
    statistics = gathered$statistics,
    abouts = gathered$abouts,
    estimates = estimates,
    terms = unlist(pluck(gathered$statistics, "terms"), recursive = FALSE)
  )
  shares <- unlist(pluck(table$abouts, "nonresponse_share"))
  if (length(shares) == length(unlist(estimates))) {
    table$nonresponse_share <- shares[table_order(table)]
  }
  table
}

# For each coefficient of the table, its place among the groups' estimates; NA for an empty group.
table_order <- function(table) {
  if (length(table$estimates) == 0) {
    return(NULL)
  }
  layout <- attr(table$result, "svyby")
  present <- if (nrow(table$result) == length(table$estimates)) {
    TRUE
  } else {
    !is.na(table$result[[max(layout$margins) + 1]])
  }
  group <- replace(cumsum(rep_len(present, nrow(table$result))), !present, NA)
  as.vector(outer((group - 1) * layout$nstats, seq_len(layout$nstats), "+"))
}

join_groups <- function(imp, table, request, return_replicates) {
  own <- unlist(lapply(table$statistics, known_estimate), use.names = FALSE)
  if (
    request$variance == "plugin" ||
      !isTRUE(all.equal(own, unlist(table$estimates, use.names = FALSE)))
  ) {
    fail(
      "argument",
      "`covmat` needs FUN to be svymean, svytotal, svyratio or svyglm, ",
      "and a variance other than \"plugin\"."
    )
  }
  statistic <- combine_statistics(table$statistics)
  analysis <- estimate_variance(
    imp,
    statistic,
    if (request$variance != "naive") correction_blocks(imp, statistic),
    request
  )
  order <- table_order(table)
  attr(table$result, "var") <- analysis$variance[order, order, drop = FALSE]
  if (return_replicates && analysis$about$beyond_replicates) {
    fail(
      "argument",
      "With large sampling fractions the replicates hold only part of the variance. ",
      "Use covmat = TRUE instead."
    )
  }
  if (return_replicates) {
    analysis$replicates <- analysis$replicates[, order, drop = FALSE]
    attr(table$result, "replicates") <- returned_replicates(analysis)
  }
  table
}
