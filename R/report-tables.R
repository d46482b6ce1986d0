# The tables of summary().

# The rows of a fill's step, with a recipient once for each draw: their `values`, `weights`, and
# whether they were `imputed`.
weighted_cells <- function(imp, fill) {
  step <- step_of(imp, fill)
  imputed <- seq_along(step$rows) %in% fill$at
  cells <- list(values = fill$column[step$rows], weights = step$weights, imputed = imputed)
  if (!has_draws(fill)) {
    return(cells)
  }
  # A few draws of very many recipients show as much.
  count <- min(draw_count(fill), ceiling(chunk_cells / max(length(fill$at), 1)))
  recipient <- rep(seq_along(fill$at), each = count)
  cells <- lapply(cells, `[`, c(which(!imputed), fill$at[recipient]))
  cells$values[cells$imputed] <- drawn_values(imp, fill, recipient, seq_len(count))
  cells$weights[cells$imputed] <- cells$weights[cells$imputed] / count
  cells
}

item_table <- function(fill, imp) {
  step <- step_of(imp, fill)
  imputed <- seq_along(step$rows) %in% fill$at
  cells <- if (is.numeric(fill$column)) weighted_cells(imp, fill)
  mean_of <- function(rows) {
    if (any(rows)) stats::weighted.mean(cells$values[rows], cells$weights[rows]) else NA_real_
  }
  data.frame(
    item = fill$item,
    method = step$method,
    n_observed = sum(!imputed),
    n_imputed = sum(imputed),
    weighted_share = sum(step$weights[imputed]) / sum(step$weights),
    mean_observed = mean_of(cells$imputed == FALSE),
    mean_imputed = mean_of(cells$imputed)
  )
}

# What summary() shows of each model in each class.
model_table <- function(imp, fill) {
  step <- step_of(imp, fill)
  rows <- lapply(Filter(function(class) length(class$components) > 0, fill$fits), function(class) {
    field <- function(name) unlist(pluck(class$components, name))
    data.frame(
      item = fill$item,
      class = step$class_labels[class$class],
      model = step$model$labels[field("input")],
      iterations = field("iterations"),
      converged = field("converged")
    )
  })
  do.call(rbind, rows)
}

calibration_table <- function(fill, imp) {
  step <- step_of(imp, fill)
  rows <- lapply(Filter(function(class) !is.null(class$calibration), fill$fits), function(class) {
    calibration <- class$calibration
    data.frame(
      item = fill$item,
      class = step$class_labels[class$class],
      iterations = calibration$iterations,
      gap = calibration$gap,
      min_factor = min(calibration$factors),
      median_factor = stats::median(calibration$factors),
      max_factor = max(calibration$factors),
      dropped = toString(step$model$labels[calibration$dropped])
    )
  })
  do.call(rbind, rows)
}

donor_uses <- function(fill) tabulate(match(fill$donor, unique(stats::na.omit(fill$donor))))

donor_table <- function(fill, imp) {
  if (all(is.na(fill$donor))) {
    return(NULL)
  }
  uses <- donor_uses(fill)
  distances <- stats::quantile(fill$distance %||% NA_real_, c(0.5, 1), na.rm = TRUE, names = FALSE)
  data.frame(
    item = fill$item,
    donors = length(uses),
    max_uses = max(uses),
    median_distance = distances[1],
    max_distance = distances[2]
  )
}
