# Smooth models fitted again under each replicate's weights. Each is done once and kept.

# What the refits add to the replicates' totals.
refit_shifts <- function(imp, slopes, replicates, width) {
  shifts <- matrix(0, replicates$count, width)
  steps <- vapply(slopes, function(one) imp$parts[[one$part]]$step, 0L)
  for (together in split(slopes, steps)) {
    shift_of <- step_shifts(imp, imp$parts[[together[[1]]$part]], replicates)
    for (one in together) {
      shifts[, one$columns] <- shifts[, one$columns] + shift_of(imp$parts[[one$part]], one$values)
    }
  }
  shifts
}

# A function of a part of `first`'s step and its slopes, which shares what the parts can share.
step_shifts <- function(imp, first, replicates) {
  step <- step_of(imp, first)
  model <- model_of(step)
  if (!is.null(model$shifts) && length(step$upstream) == 0) {
    return(function(part, slopes) {
      model$shifts(imp, part, part_refits(imp, part, replicates)$table, replicates, slopes)
    })
  }
  shared <- if (model$shared) part_refits(imp, first, replicates)
  weights <- matrix(
    replicate_weights(replicates, seq_len(replicates$count), step$rows),
    length(step$rows)
  )
  function(part, slopes) {
    changes <- refitted_values(
      imp,
      part,
      replicates,
      shared %||% part_refits(imp, part, replicates)
    ) -
      as.vector(smooth_cells(part))
    crossprod(
      known_or_zero(changes * weights[rep.int(part$at, length(slopes)), , drop = FALSE]),
      do.call(rbind, slopes)
    )
  }
}

# The recipients' values, or fractions level after level, with a column for each replicate.
refitted_values <- function(imp, part, replicates, fits = part_refits(imp, part, replicates)) {
  if (isTRUE(fits$are_values)) {
    fits$table
  } else {
    model_of(step_of(imp, part))$values(imp, part, fits$table)
  }
}

part_refits <- function(imp, part, replicates) {
  check_refit_limit(replicates$count)
  step <- step_of(imp, part)
  key <- paste("refits", replicates$key, if (!model_of(step)$shared) part$id)
  fits <- cached(
    step,
    key,
    (if (length(step$upstream) > 0) refit_chain else refit_in_batches)(imp, part, replicates)
  )
  warn_refits(imp, part, fits, replicates$count)
  fits
}

warn_refits <- function(imp, part, fits, count) {
  step <- step_of(imp, part)
  if (length(fits$failed) > 0) {
    subject <- if (model_of(step)$shared) {
      "an item"
    } else {
      paste(tick(part$item), "in", class_text(step$class_labels, unique(fits$where)))
    }
    caution(
      "replicate_failed",
      "In ",
      length(unique(fits$failed)),
      " of ",
      count,
      " replicates, ",
      subject,
      " had no respondent for a class or a ",
      "coefficient, or its fit failed. ",
      "What could not be refitted keeps its full-sample fit there, which understates the ",
      "variance. Merge classes, or use Fay's BRR or linearization."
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

# Replicates are independent, so a future plan with several workers gets a batch for each.
refit_in_batches <- function(imp, part, replicates) {
  workers <- if (isNamespaceLoaded("future") && rlang::is_installed("future.apply")) {
    future::nbrOfWorkers()
  } else {
    1
  }
  if (workers <= 1 || replicates$count == 1) {
    return(model_of(step_of(imp, part))$refit(imp, part, replicates$weights, replicates$count))
  }
  batches <- in_chunks(
    seq_len(replicates$count),
    ceiling(replicates$count / min(workers, replicates$count))
  )
  jobs <- lapply(batches, function(batch) {
    list(weights = select_replicates(replicates$weights, batch), count = length(batch))
  })
  # Workers need the steps and parts, but not the design with its replicate weights.
  fitted <- imp[["steps"]]
  join_refits(
    future.apply::future_lapply(
      jobs,
      refit_batch,
      imp = list(steps = fitted, parts = imp$parts),
      part = part,
      threads = thread_count(),
      future.globals = FALSE,
      future.packages = "svyimpute"
    ),
    batches
  )
}

refit_batch <- function(job, imp, part, threads) {
  rlang::local_options(svyimpute.threads = threads)
  model_of(step_of(imp, part))$refit(imp, part, job$weights, job$count)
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

# A model whose covariates an earlier step imputed gets that step's refitted values.
refit_chain <- function(imp, part, replicates) {
  step <- step_of(imp, part)
  model <- model_of(step)
  earlier <- imp$parts[step$upstream]
  values <- lapply(earlier, refitted_values, imp = imp, replicates = replicates)
  at <- which(step$rows %in% unlist(pluck(earlier, "rows")))
  fits <- lapply(seq_len(replicates$count), function(replicate) {
    columns <- refitted_columns(earlier, values, replicate)
    override <- list(
      parts = step$upstream,
      values = lapply(earlier, function(one) columns[[one$item]][step$rows[at]])
    )
    for (input in which(lengths(step$input_recipes) > 0)) {
      moved <- as.matrix(step$inputs[[input]])
      found <- as.matrix(evaluate_recipe(step$input_recipes[[input]], step$rows[at], override))
      moved[at, ] <- ifelse(is.finite(found), found, moved[at, ])
      imp$steps[[part$step]]$inputs[[input]] <- moved
    }
    fit <- model$refit(imp, part, select_replicates(replicates$weights, replicate), 1)
    if (!model$shared) {
      fit$table <- model$values(imp, part, fit$table)
    }
    fit
  })
  c(join_refits(fits, as.list(seq_along(fits))), list(are_values = !model$shared))
}

# Each item's column in one replicate. `values` holds refitted_values() for each of `parts`.
refitted_columns <- function(parts, values, replicate) {
  columns <- list()
  # An item's latest part holds the cells of its earlier ones.
  for (position in order(-unlist(pluck(parts, "id")))) {
    part <- parts[[position]]
    columns[[part$item]] <- replace(
      columns[[part$item]] %||% part$column,
      part$rows,
      values[[position]][, replicate]
    )
  }
  columns
}
