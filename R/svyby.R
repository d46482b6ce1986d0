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
  ours <- rlang::names2(dots) %in% c(variance_arguments, "influence", "multicore")
  request <- variance_request(imp, variance, dots[ours])
  groups <- grouping_recipes(imp, by, request)
  if (!isFALSE(dots[["stringsAsFactors"]])) {
    imp <- with_text_as_factors(imp, formula)
  }
  dots <- dots[!ours & rlang::names2(dots) != "stringsAsFactors"]
  is_joint <- as_flag(covmat) || as_flag(return.replicates)
  # Which settings count is only known once every group has its variance.
  inner <- replace(request, c("given", "joint"), list(character(), is_joint))
  estimator <- as_function(FUN, "FUN", "svymean", parent.frame())
  gathered <- gather_cautions({
    table <- estimate_groups(imp, formula, groups, estimator, dots, inner)
    built <- if (inner$variance == "auto") variance_for_all(table$abouts)
    if (!is.null(built)) {
      inner$variance <- built
      table <- estimate_groups(imp, formula, groups, estimator, dots, inner)
    }
    if (inner$joint) join_groups(imp, table, inner, return.replicates) else table
  })
  table <- gathered$value
  check_settings_used(request, unlist(pluck(table$abouts, "built")))
  result <- table$result
  attr(result, "svyby")$statistic <- label_of(substitute(FUN))
  attr(result, "call") <- sys.call(-1)
  if (length(table$abouts) == 0) {
    return(result)
  }
  about <- combine_abouts(table$abouts)
  about$notes <- unique(c(about$notes, gathered$notes))
  count <- length(unlist(table$estimates))
  about[estimate_fields] <- lapply(about[estimate_fields], function(values) {
    if (count > 0 && length(values) == count) values[table$order]
  })
  about["estimates"] <- list(if (!is.null(about$nonresponse_share)) stats::coef(result))
  annotate(result, about)
}

# Domains with no imputed value may have got linearization where the others needed replicates.
# Returns the `variance` that all must then take, or NULL.
variance_for_all <- function(abouts) {
  if (length(unique(pluck(abouts, "method"))) > 1) unlist(pluck(abouts, "built"))[1]
}
