# Smooth models fitted again under each replicate's weights. Each is done once and kept.

# What the refits add to the replicates' totals.
refit_shifts <- function(imp, slopes, replicates, width) {
  shifts <- matrix(0, replicates$count, width)
  steps <- vapply(slopes, function(one) imp$fills[[one$fill]]$step, 0L)
  for (together in split(slopes, steps)) {
    shift_of <- step_shifts(imp, imp$fills[[together[[1]]$fill]], replicates)
    for (one in together) {
      shifts[, one$columns] <- shifts[, one$columns] + shift_of(imp$fills[[one$fill]], one$values)
    }
  }
  shifts
}

# A function of a fill and its slopes, which gives that fill's part of the shifts. It serves the
# fills of `first`'s step, and does once what they have in common.
step_shifts <- function(imp, first, replicates) {
  step <- step_of(imp, first)
  model <- model_of(step)
  if (!is.null(model$shifts) && length(step$upstream) == 0) {
    return(function(fill, slopes) {
      model$shifts(imp, fill, fill_refits(imp, fill, replicates)$table, replicates, slopes)
    })
  }
  shared <- if (model$shared) fill_refits(imp, first, replicates)
  weights <- replicate_table(replicates, step$rows)
  function(fill, slopes) {
    fits <- shared %||% fill_refits(imp, fill, replicates)
    changes <- refitted_values(imp, fill, replicates, fits) - as.vector(smooth_cells(fill))
    own <- weights[rep.int(fill$at, length(slopes)), , drop = FALSE]
    # A recipient that a replicate leaves out may have no value in it.
    crossprod(replace(changes * own, own == 0, 0), do.call(rbind, slopes))
  }
}

# The recipients' values, or fractions level after level, with a column for each replicate.
refitted_values <- function(imp, fill, replicates, fits = fill_refits(imp, fill, replicates)) {
  if (isTRUE(fits$are_values)) {
    fits$table
  } else {
    model_of(step_of(imp, fill))$values(imp, fill, fits$table)
  }
}

fill_refits <- function(imp, fill, replicates) {
  check_refit_limit(replicates$count)
  replicates <- original_replicates(replicates)
  step <- step_of(imp, fill)
  key <- paste("refits", replicates$key, if (!model_of(step)$shared) fill$id)
  refit <- if (length(step$upstream) > 0) refit_downstream else refit_in_batches
  fits <- cached(step, key, refit(imp, fill, replicates))
  warn_refits(imp, fill, fits, replicates$count)
  fits
}

warn_refits <- function(imp, fill, fits, count) {
  step <- step_of(imp, fill)
  if (length(fits$failed) > 0) {
    subject <- if (model_of(step)$shared) {
      "an item"
    } else {
      paste(tick(fill$item), "in", class_text(step$class_labels, unique(fits$where)))
    }
    caution(
      "replicate_failed",
      "In ",
      length(unique(fits$failed)),
      " of ",
      count,
      " replicates, ",
      subject,
      " had no respondent for a class or a coefficient, or its fit failed. What could not be ",
      "refitted keeps its full-sample fit there, which understates the variance. Merge classes, ",
      "or use Fay's BRR or linearization."
    )
  }
  if (length(fits$unconverged) > 0) {
    caution(
      "convergence",
      "The refit did not converge in ",
      length(fits$unconverged),
      " of ",
      count,
      " replicates. Its last step is used."
    )
  }
}

# Workers need the steps and fills, but not the design with its replicate weights.
refit_in_batches <- function(imp, fill, replicates) {
  batches <- replicate_batches(replicates)
  fits <- on_workers(batches, refit_batch, imp = imp[c("steps", "fills")], fill = fill)
  if (length(fits) == 1) fits[[1]] else join_refits(fits, pluck(batches, "chosen"))
}

refit_batch <- function(batch, imp, fill) {
  model_of(step_of(imp, fill))$refit(imp, fill, batch$weights, batch$count)
}

join_refits <- function(fits, batches) {
  renumber <- function(name) unlist(Map(function(fit, batch) batch[fit[[name]]], fits, batches))
  list(
    table = do.call(cbind, pluck(fits, "table")),
    failed = renumber("failed"),
    unconverged = renumber("unconverged"),
    where = unlist(pluck(fits, "where"))
  )
}

# A model whose covariates an earlier step imputed gets that step's refitted values. Its own are
# for the `places`.
refit_downstream <- function(imp, fill, replicates, places = fill$at) {
  step <- step_of(imp, fill)
  values <- lapply(imp$fills[step$upstream], refitted_values, imp = imp, replicates = replicates)
  batches <- lapply(replicate_batches(replicates), function(batch) {
    c(batch, list(values = lapply(values, function(own) own[, batch$chosen, drop = FALSE])))
  })
  fitted <- imp[c("steps", "fills")]
  fits <- on_workers(batches, refit_downstream_batch, imp = fitted, fill = fill, places = places)
  fits <- unlist(fits, recursive = FALSE)
  c(join_refits(fits, as.list(seq_along(fits))), list(are_values = !model_of(step)$shared))
}

refit_downstream_batch <- function(batch, imp, fill, places) {
  step <- step_of(imp, fill)
  model <- model_of(step)
  earlier <- imp$fills[step$upstream]
  at <- which(step$rows %in% unlist(pluck(earlier, "rows")))
  lapply(seq_len(batch$count), function(replicate) {
    columns <- refitted_columns(earlier, batch$values, replicate)
    override <- new_override(
      fills = step$upstream,
      values = lapply(earlier, function(one) columns[[one$item]][step$rows[at]])
    )
    for (input in which(lengths(step$input_recipes) > 0)) {
      moved <- as.matrix(step$inputs[[input]])
      recomputed <- as.matrix(recompute_rows(step$input_recipes[[input]], step$rows[at], override))
      moved[at, ] <- ifelse(is.finite(recomputed), recomputed, moved[at, ])
      imp$steps[[fill$step]]$inputs[[input]] <- moved
    }
    fit <- model$refit(imp, fill, select_replicates(batch$weights, replicate), 1)
    if (!model$shared) {
      fit$table <- model$values(imp, fill, fit$table, places)
    }
    fit
  })
}

# Each item's column in one replicate. `values` holds refitted_values() for each of `fills`.
refitted_columns <- function(fills, values, replicate) {
  columns <- list()
  # An item's latest fill holds the cells of its earlier ones.
  for (position in order(-unlist(pluck(fills, "id")))) {
    fill <- fills[[position]]
    column <- columns[[fill$item]] %||% fill$column
    columns[[fill$item]] <- replace(column, fill$rows, values[[position]][, replicate])
  }
  columns
}
