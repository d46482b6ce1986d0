# Joint draws under replicates: the models' parameters move, and the fractions move with them.

# A class's steps of the parameters, with a column for each replicate. They are found once and kept.
class_steps <- function(step, class, problem, places, replicates) {
  check_refit_limit(replicates$count)
  cached(
    step,
    paste("fractions", replicates$key, class, rlang::hash(pluck(problem$items, "restored"))),
    call_chain(wrap__chained_refit, problem, replicates$weights, step$rows[places])
  )
}

# What moving the fractions adds to the replicates' totals. A `stacked` term moves its own rows.
draw_shifts <- function(imp, blocks, replicates, width) {
  shifts <- matrix(0, replicates$count, width)
  for (block in blocks) {
    step <- step_of(imp, block$fills[[1]])
    draws <- Filter(function(drawn) !drawn$stacked, block$draws)
    columns <- unlist(pluck(draws, "columns"))
    shift <- function(problem, places, terms, class) {
      steps <- class_steps(step, class, problem, places, replicates)
      call_chain(wrap__chained_shifts, problem, steps, replicates$weights, step$rows[places], terms)
    }
    classes <- each_drawn_class(imp, step, draws, shift, block$related)
    shifts[, columns] <- Reduce(`+`, classes, shifts[, columns])
  }
  shifts
}

# The fractions of rows that stack_fractions() made, with a column for each of the replicates
# `chosen`.
moved_fractions <- function(imp, stacked, replicates, chosen, moving) {
  fractions <- matrix(stacked$fraction, length(stacked$rows), length(chosen))
  for (set in stacked$draws) {
    step <- imp$steps[[set$step]]
    copies <- step$model$copies
    drawn <- which(!is.na(set$draw) & stacked$fraction > 0)
    at <- match(stacked$rows[drawn], step$rows)
    units <- sort(unique(at))
    related <- Find(function(block) block$fills[[1]]$step == set$step, moving)$related
    move <- function(problem, places, terms, class) {
      steps <- class_steps(step, class, problem, places, replicates)[, chosen, drop = FALSE]
      call_chain(wrap__chained_fractions, problem, steps, terms[[1]]$units)
    }
    moved <- do.call(rbind, each_drawn_class(imp, step, list(list(at = units)), move, related))
    own <- (match(at, units) - 1) * copies + set$draw[drawn]
    fractions[drawn, ] <- fractions[drawn, ] * copies * moved[own, ]
  }
  fractions
}

# Calls `use(weights, replicate)` with the stacked rows' weights in each replicate. The fractions
# move with the blocks `moving`, and stay as they are if there are none.
each_stacked_replicate <- function(imp, stacked, replicates, moving, use) {
  check_refit_limit(replicates$count)
  chunks <- in_chunks(seq_len(replicates$count), 20 * chunk_cells / length(stacked$rows))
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
