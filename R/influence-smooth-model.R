# How the values of a smooth model move with the weights, and with earlier steps' values.

# Calls the core on a fill's model. It does the work of so many `fits`.
call_smooth <- function(routine, imp, fill, ..., fits = 1) {
  problem <- fill_problem(imp, fill)
  call_rust(routine, problem, ..., work = problem_size(problem) * fits)
}

# A two-level item's model is for the second level's probability.
model_slope <- function(slopes) if (length(slopes) == 2) slopes[[2]] - slopes[[1]] else slopes[[1]]

# The derivative of sum(weight * slope * value) in each weight, and in each earlier imputed value.
smooth_derivative <- function(imp, fill, slopes) {
  step <- step_of(imp, fill)
  slope <- model_slope(slopes$values)
  weighted <- matrix(0, length(step$rows), ncol(slope))
  weighted[slopes$at, ] <- slope * step$weights[slopes$at]
  adjoint <- call_smooth(wrap__smooth_adjoint, imp, fill, weighted, length(step$upstream) > 0)
  part <- function(at, counted) adjustment(step$rows[at], take(adjoint$weights, at), counted)
  # Only the respondents' part counts as nonresponse variance.
  list(
    adjustments = list(part(seq_along(step$rows)[-fill$at], TRUE), part(fill$at, FALSE)),
    upstream = lapply(imp$fills[step$upstream], upstream_slopes, imp, step, adjoint$inputs)
  )
}

# The same adjustments for a table. All its groups depend on the weights through the model's few
# parameters, so they share a basis.
factored_derivative <- function(slopes, context) {
  imp <- context$imp
  fill <- imp$fills[[slopes$fill]]
  step <- step_of(imp, fill)
  factors <- call_smooth(wrap__smooth_factors, imp, fill)
  if (is.null(factors)) {
    decline_table()
  }
  by_class <- function(values, at) {
    count <- length(step$class_labels)
    if (count == 1) take(values, at) else group_columns(take(values, at), step$class[at], count)
  }
  weighted <- model_slope(slopes$values) * context$weights[step$rows[slopes$at]]
  coefficients <- Matrix::crossprod(by_class(factors$directions, slopes$at), weighted)
  adjoints <- factors$adjoints / weight_gains(imp, step$rows)
  part <- function(at, counted) {
    adjustment(step$rows[at], coefficients, counted, basis = by_class(adjoints, at))
  }
  list(part(seq_along(step$rows)[-fill$at], TRUE), part(fill$at, FALSE))
}

# Passes derivatives in a step's inputs back to the earlier fill that those inputs were made from.
upstream_slopes <- function(earlier, imp, step, derivatives) {
  shared <- which(earlier$rows %in% step$rows)
  rows <- earlier$rows[shared]
  at <- match(rows, step$rows)
  values <- earlier$column[rows]
  nudge <- 1e-6 * ifelse(values == 0, max(abs(values), 1e-100), abs(values))
  slope <- matrix(0, length(earlier$rows), length(derivatives))
  for (input in seq_along(step$input_recipes)) {
    recipe <- step$input_recipes[[input]]
    if (!earlier$id %in% recipe$fills) {
      next
    }
    moved <- function(by) {
      evaluate_recipe(recipe, rows, new_override(earlier$id, list(values + by)))
    }
    tangent <- (moved(nudge) - moved(-nudge)) / (2 * nudge)
    if (!all(is.finite(tangent))) {
      refuse(
        "A prediction of ",
        tick(earlier$item),
        " lies where a later model's covariate has no derivative. Impute it with svyimpute_pmm(). ",
        chained_advice(imp)
      )
    }
    for (column in seq_along(derivatives)) {
      change <- rowSums(derivatives[[column]][[input]][at, , drop = FALSE] * tangent)
      slope[shared, column] <- slope[shared, column] + change / step$weights[at]
    }
  }
  list(fill = earlier$id, at = earlier$at, values = list(slope))
}

smooth_refit <- function(imp, fill, weights, count) {
  rows <- step_of(imp, fill)$rows
  fit <- call_smooth(wrap__smooth_refit, imp, fill, weights, rows, fits = count, task = "Refitting")
  list(
    table = fit$parameters,
    failed = fit$failed_replicates,
    where = unique(fit$failed_classes)
  )
}

smooth_values <- function(imp, fill, table, at = fill$at) {
  values <- call_smooth(wrap__smooth_values, imp, fill, table, at, fits = ncol(table))
  if (has_level_fractions(fill)) rbind(1 - values, values) else values
}

smooth_shifts <- function(imp, fill, table, replicates, slopes) {
  rows <- step_of(imp, fill)$rows
  slope <- model_slope(slopes)
  count <- replicates$count
  call_smooth(wrap__smooth_shifts, imp, fill, table, replicates$weights, rows, slope, fits = count)
}
