# The domain that a model's or a plot's `subset` argument selects.

subset_domain <- function(imp, expression, env) {
  if (is.null(expression)) {
    return(imp)
  }
  # The error is kept, and raised only if the expression is not valid as positions either.
  restriction <- tryCatch(
    analysis_recipe(imp, expression, env, "`subset`"),
    svyimpute_error_expression = identity
  )
  if (is.logical(restriction$values)) {
    return(restrict(imp, replace(restriction, "label", label_of(expression))))
  }
  # Not a condition, so positions or NULL.
  chosen <- tryCatch(eval(expression, domain_data(imp), env), error = function(error) {
    stop(if (inherits(restriction, "error")) restriction else error)
  })
  if (is.null(chosen)) imp else select_positions(imp, chosen, label_of(expression))
}
