# The closed variance formulas of matrix completion, which the core computes with the fit.

plugin_plan <- function(analysis) {
  label <- paste("the plug-in formula for", analysis$request$sampling, "sampling")
  fills <- analysis$imp$fills[touched_fills(analysis$statistic$terms)]
  list(plan = list(label = label, built = "plugin"), fills = fills)
}

plugin_variance <- function(analysis) {
  imp <- analysis$imp
  statistic <- analysis$statistic
  request <- analysis$request
  row <- match(request$sampling, c("poisson", "srs", "pps")) +
    if (identical(statistic$plugin, "total")) 3 else 0
  terms <- Filter(function(term) length(term$recipes) > 0, statistic$terms)
  variances <- unlist(lapply(terms, plugin_columns, imp, row, !is.null(statistic$plugin)))
  is_below_one <- any(design_weights(imp$design)[terms[[1]]$inside] < 1)
  if (any(variances < 0) || request$sampling != "pps" && is_below_one) {
    fail(
      "weights",
      "variance = \"plugin\" reads 1 / weight as a probability, which these weights are not. ",
      "Use variance = \"auto\"."
    )
  }
  if (!all(is.finite(variances))) {
    fail_overflow()
  }
  if (!samples_single_units(imp$design)) {
    caution(
      "design",
      "variance = \"plugin\" takes the sample to be of single units, and ignores this design's ",
      "clusters or replicates, so it can be far too small. Use variance = \"auto\"."
    )
  }
  # The paper gives no covariances.
  variance <- without_covariances(variances)
  dimnames(variance) <- rep(list(names(statistic$estimate)), 2)
  errors <- standard_errors(variance, names(statistic$estimate))
  list(variance = variance, errors = errors, measures = list(imputed = TRUE))
}

plugin_columns <- function(term, imp, row, is_mean_or_total) {
  recipe <- term$recipes[[1]]
  has_formula <- function(fill) !is.null(fill$plugin) && identical(fill$item, recipe$name)
  fill <- Find(has_formula, imp$fills, right = TRUE)
  whole <- !is.null(fill) &&
    all(
      is_plain_column(recipe),
      length(fills_read(step_of(imp, fill))) == 0,
      recipe$fills == fill$id,
      identical(which(term$inside & subset_rows(imp)), step_of(imp, fill)$rows)
    )
  if (!whole || !is_mean_or_total) {
    fail(
      "plugin",
      "variance = \"plugin\" serves only the means and totals of svyimpute_mc()'s items over the ",
      "whole population, which this one of ",
      tick(term$label),
      " is not. Use variance = \"auto\"."
    )
  }
  if (is_prediction(fill)) {
    return(fill$plugin[row, ])
  }
  # A level that nobody has is 0 in every row.
  c(0, fill$plugin[row, ])[match(term$names, paste0(term$label, fill$levels), 0L) + 1L]
}
