# Joint draws under replicates: the models' parameters move, and the fractions move with them.

# The changes in the parameters of a class's models, with a column for each replicate. They are
# found once and kept.
parameter_changes <- function(step, class, problem, places, replicates) {
  check_refit_limit(replicates$count)
  key <- paste("fractions", replicates$key, class, rlang::hash(pluck(problem$items, "restored")))
  refits <- cached(step, key, {
    batches <- replicate_batches(original_replicates(replicates))
    fits <- on_workers(batches, refit_class, problem = problem, rows = step$rows[places])
    list(steps = do.call(cbind, pluck(fits, "steps")), linear = unlist(pluck(fits, "linear")))
  })
  if (length(refits$linear) > 0) {
    caution(
      "convergence",
      "The chain's models did not settle in ",
      length(refits$linear),
      " of ",
      replicates$count,
      " replicates, so there they move only to first order, as in linearization."
    )
  }
  refits$steps
}

refit_class <- function(batch, problem, rows) {
  call_chain(wrap__chained_refit, problem, batch$weights, rows)
}

# The probabilities of the imputation cells, with a column for each replicate. These are kept too.
replicate_masses <- function(step, replicates) {
  check_refit_limit(replicates$count)
  weights <- original_replicates(replicates)$weights
  cached(step, paste("masses", replicates$key), {
    table <- cell_table(step$model, step)
    call_cells(wrap__fractional_refit, table, weights, repeats = replicates$count)
  })
}

# What moving the fractions adds to the replicates' totals. A `stacked` term moves its own rows.
draw_shifts <- function(imp, term_sets, replicates, width) {
  shifts <- matrix(0, replicates$count, width)
  for (term_set in term_sets) {
    step <- step_of(imp, term_set$fills[[1]])
    draws <- Filter(function(drawn) !drawn$stacked, term_set$draws)
    columns <- unlist(pluck(draws, "columns"))
    if (length(draws) > 0) {
      shifts[, columns] <- shifts[, columns] +
        if (is_chain(step)) {
          chain_shifts(imp, step, draws, term_set$related, replicates)
        } else {
          imputation_cell_shifts(step, draws, replicates)
        }
    }
  }
  shifts
}

chain_shifts <- function(imp, step, draws, related, replicates) {
  shift <- function(problem, places, terms, class) {
    changes <- parameter_changes(step, class, problem, places, replicates)
    call_chain(wrap__chained_shifts, problem, changes, replicates$weights, step$rows[places], terms)
  }
  Reduce(`+`, each_drawn_class(imp, step, draws, shift, related))
}

imputation_cell_shifts <- function(step, draws, replicates) {
  deviations <- draw_deviations(step, draws)
  call_cells(
    wrap__fractional_shifts,
    cell_table(step$model, step),
    deviations$draws,
    replicate_masses(step, replicates),
    original_replicates(replicates)$weights,
    replicates$weights,
    deviations$values,
    repeats = replicates$count
  )
}

# The fractions of all draws of the places `at`, with a column for each of the replicates `chosen`.
replicate_fractions <- function(imp, step, at, related, replicates, chosen) {
  if (is_fractional_step(step)) {
    return(call_cells(
      wrap__fractional_fractions,
      cell_table(step$model, step),
      cell_draws_of(step$model, at),
      replicate_masses(step, replicates),
      original_replicates(replicates)$weights,
      as.integer(chosen),
      repeats = length(chosen)
    ))
  }
  move <- function(problem, places, terms, class) {
    changes <- parameter_changes(step, class, problem, places, replicates)[, chosen, drop = FALSE]
    call_chain(wrap__chained_fractions, problem, changes, terms[[1]]$units)
  }
  do.call(rbind, each_drawn_class(imp, step, list(list(at = at)), move, related))
}

# The same for rows that stack_fractions() made.
moved_fractions <- function(imp, stacked, replicates, chosen, moving) {
  fractions <- matrix(stacked$fraction, length(stacked$rows), length(chosen))
  for (set in if (length(moving) > 0) stacked$draws) {
    step <- imp$steps[[set$step]]
    drawn <- which(!is.na(set$draw) & stacked$fraction > 0)
    if (length(drawn) == 0) {
      next
    }
    at <- match(stacked$rows[drawn], step$rows)
    units <- sort(unique(at))
    related <- Find(function(term_set) term_set$fills[[1]]$step == set$step, moving)$related
    moved <- replicate_fractions(imp, step, units, related, replicates, chosen) /
      draw_fractions(step, units)
    counts <- draw_counts(step, units)
    fractions[drawn, ] <- fractions[drawn, ] *
      moved[(cumsum(counts) - counts)[match(at, units)] + set$draw[drawn], ]
  }
  fractions
}

# Calls `use(weights, replicate)` with the stacked rows' weights in each replicate. The fractions
# move with the term sets `moving`, and stay as they are if there are none.
each_stacked_replicate <- function(imp, stacked, replicates, moving, use) {
  check_refit_limit(replicates$count)
  chunks <- in_chunks(seq_len(replicates$count), 20 * chunk_size / length(stacked$rows))
  flat_map(chunks, function(chosen) {
    moved <- if (length(moving) > 0 && length(stacked$draws) > 0) {
      moved_fractions(imp, stacked, replicates, chosen, moving)
    }
    lapply(seq_along(chosen), function(one) {
      fractions <- if (is.null(moved)) stacked$fraction else moved[, one]
      use(replicate_weights(replicates, chosen[one], stacked$rows) * fractions, chosen[one])
    })
  })
}
