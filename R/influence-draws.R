# What joint draws add to the linearized values: each unit's answers move the models, and the models
# move the fractions.

# A term on every draw of its incomplete units. For each step: its `step`, those units' places `at`,
# and `values` with a row for each draw of each.
term_draws <- function(imp, term) {
  lapply(draw_sets(imp, term$fills), function(fills) {
    at <- lacking_places(imp, fills, term$inside)
    check_fraction_limit(as.double(length(at)) * draw_count(fills[[1]]), fills[[1]]$item)
    free_memory(as.double(length(term$inside)) * draw_count(fills[[1]]))
    rows <- step_of(imp, fills[[1]])$rows[at]
    list(step = fills[[1]]$step, at = at, values = on_draws(imp, fills, rows, term$evaluate))
  })
}

# `values` are the term's in the completed file, which is the first draw.
average_draws <- function(imp, term, values) {
  is_known <- length(term$draws) > 0 && !anyNA(values)
  for (drawn in term$draws) {
    if (is_known && anyNA(drawn$values)) {
      fail(
        "not_finite",
        tick(term$label),
        " is missing in some draws of the imputed values, though not in the first. Change the ",
        "expression so that it always exists. If it makes a factor, give all the `levels`."
      )
    }
    step <- imp$steps[[drawn$step]]
    rows <- step$rows[drawn$at]
    means <- .colMeans(drawn$values, step$model$copies, length(rows) * ncol(values))
    first <- drawn$values[seq(1, by = step$model$copies, length.out = length(rows)), , drop = FALSE]
    # As a change from the file's value, so that the changes for several steps add up.
    values[rows, ] <- values[rows, ] - first + means
  }
  values
}

draws_in <- function(term, step) Find(function(drawn) drawn$step == step, term$draws)

# The block of a set of fills, with their `draws` in each of its terms, and their `related`
# variables.
draws_block <- function(imp, statistic, fills, own) {
  draws <- Map(
    function(term, columns) {
      drawn <- draws_in(term, fills[[1]]$step)
      unknown <- statistic$unknown_columns[columns]
      if (any(unknown)) {
        drawn$values[, unknown] <- 0
      }
      c(drawn, list(columns = columns, stacked = isTRUE(term$stacked)))
    },
    statistic$terms[own],
    statistic$columns[own]
  )
  c(
    statistic_block(imp, statistic, fills, own),
    list(draws = unname(draws), related = related_variables(fills, statistic$terms[own]))
  )
}

# Calls `use(problem, places, terms, class)` for each class in which `draws` has a unit. `terms`
# are those draws as the core reads them.
each_drawn_class <- function(imp, step, draws, use, related = list()) {
  places <- class_places(step)
  classes <- sort(unique(step$class[unlist(pluck(draws, "at"))]))
  lapply(classes, function(class) {
    terms <- lapply(draws, function(drawn) {
      own <- step$class[drawn$at] == class
      list(
        units = drawn$at[own] - places[[class]][1] + 1L,
        values = take(drawn$values, if (!all(own)) rep(own, each = step$model$copies))
      )
    })
    use(imputed_class(imp, step, class, places[[class]], related), places[[class]], terms, class)
  })
}

# Calls the core on a class of a finished chain.
call_chain <- function(routine, problem, ...) {
  explain <- function(failure) {
    if (failure$kind == "unsettled") {
      refuse(
        "The reported values say too little about the models of ",
        listing(tick(names(problem$items))),
        " for their variance to be found. Impute again with a larger `m` or simpler `models`, and ",
        "leave out items that repeat others or are never reported together."
      )
    }
  }
  call_rust(
    routine,
    problem,
    ...,
    work = chain_work(problem),
    task = "Estimating",
    explain = explain
  )
}

correct_draws <- function(block, context) {
  imp <- context$imp
  step <- step_of(imp, block$fills[[1]])
  fractions <- context$sampling_fractions
  linearize <- function(problem, places, terms, class) {
    rows <- step$rows[places]
    masses <- list(context$weights[rows]^2)
    if (length(fractions) > 1) {
      masses[[2]] <- masses[[1]] * fractions[rows]
    }
    c(call_chain(wrap__chained_linearize, problem, terms, masses), list(rows = rows))
  }
  classes <- each_drawn_class(imp, step, block$draws, linearize, block$related)
  within <- Reduce(function(sums, own) Map(`+`, sums, own), pluck(classes, "within"))
  removed <- if (length(fractions) > 1) within[[2]] else fractions * within[[1]]
  copies <- step$model$copies
  list(
    entries = lapply(classes, function(own) entry(own$rows, own$influence, counted = TRUE)),
    # The true values vary as the draws do, and the draws' mean does too.
    nonresponse = lapply(list(removed = removed, whole = within[[1]]), `*`, 1 + 1 / copies),
    simulation = within[[1]] / copies
  )
}
