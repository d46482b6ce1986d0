# The tables of summary().

# The rows of a fill's step, with a recipient once for each draw: their `values`, `weights`, and
# whether they were `imputed`.
weighted_cells <- function(imp, fill) {
  step <- step_of(imp, fill)
  imputed <- seq_along(step$rows) %in% fill$at
  cells <- list(values = fill$column[step$rows], weights = step$weights, imputed = imputed)
  observed <- observed_places(imp, fill)
  if (!has_draws(fill)) {
    return(lapply(cells, `[`, c(observed, fill$at)))
  }
  counts <- draw_counts(step, fill$at)
  fractions <- draw_fractions(step, fill$at)
  if (is_chain(step)) {
    # A few draws of very many recipients show as much.
    counts <- pmin(counts, ceiling(chunk_size / length(counts)))
    fractions <- 1 / counts[1]
  }
  recipient <- rep.int(seq_along(fill$at), counts)
  cells <- lapply(cells, `[`, c(observed, fill$at[recipient]))
  cells$values[cells$imputed] <- drawn_values(imp, fill, recipient, sequence(counts))
  cells$weights[cells$imputed] <- cells$weights[cells$imputed] * fractions
  lapply(cells, `[`, !is.na(cells$values))
}

observed_places <- function(imp, fill) {
  step <- step_of(imp, fill)
  which(
    !is.na(if (is_chain(step)) step$model$items[[fill$item]]$values else observed_values(imp, fill))
  )
}

item_table <- function(fill, imp) {
  step <- step_of(imp, fill)
  imputed <- seq_along(step$rows) %in% fill$at
  observed <- observed_places(imp, fill)
  cells <- if (is.numeric(fill$column)) weighted_cells(imp, fill)
  mean_of <- function(rows) {
    if (any(rows)) stats::weighted.mean(cells$values[rows], cells$weights[rows]) else NA_real_
  }
  data.frame(
    item = fill$item,
    method = step$method,
    n_observed = length(observed),
    n_imputed = sum(imputed),
    weighted_share = sum(step$weights[imputed]) / sum(step$weights[c(observed, fill$at)]),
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

# A row of the summary for a step of the fractional hot deck; NULL for any other.
imputation_cell_summary <- function(step, index) {
  donors <- if (is_fractional_step(step)) agreeing_units(step$model, which(step$model$counts > 0))
  if (length(donors) > 0) {
    data.frame(
      step = index,
      cells = step$model$cells,
      complete_units = sum(step$model$counts == 0),
      recipients = length(donors),
      draws = sum(step$model$counts),
      min_donors = min(donors),
      median_donors = stats::median(donors)
    )
  }
}

print_summary_table <- function(table) {
  predictors <- table[["predictors"]]
  table$predictors <- NULL
  is_empty <- vapply(table, function(column) all(is.na(column) | column == ""), NA)
  print(table[!is_empty], digits = 3, row.names = FALSE)
  if (!is.null(predictors)) {
    lines <- strwrap(unique(paste0(table$item, ": ", predictors)), exdent = 2)
    writeLines(c("", "Predictors", lines))
  }
}

# A note reads "Problem: subjects. Mend." Those of several steps that differ only in their subjects
# become one. Saved steps hold their notes as plain text, so the text must be taken apart here; a
# note of another form is left as it is.
merged_notes <- function(notes) {
  notes <- unique(notes)
  pattern <- "^([^:]*: )(.*?)(\\.(?: .*)?)$"
  frames <- sub(pattern, "\\1\r\\3", notes, perl = TRUE)
  merge <- function(same) {
    if (length(same) == 1) {
      return(same)
    }
    part <- function(number) sub(pattern, paste0("\\", number), same, perl = TRUE)
    paste0(part(1)[1], paste(part(2), collapse = "; "), part(3)[1])
  }
  vapply(unname(split(notes, factor(frames, unique(frames)))), merge, "")
}
