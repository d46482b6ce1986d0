# What chained imputation adds to the influence values: each unit's answers move the models'
# parameters, and those move the fractions of the draws.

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
  work <- chain_work(problem)
  call_rust(routine, problem, ..., work = work, task = "Estimating", explain = explain)
}

# The core knows only the weights that it imputed with, so a term is multiplied by the `gains`, the
# new weights over those.
with_gains <- function(term, gains, copies) {
  replace(term, "values", list(term$values * rep(gains[term$units], each = copies)))
}

correct_chain <- function(term_set, context) {
  imp <- context$imp
  step <- step_of(imp, term_set$fills[[1]])
  copies <- step$model$copies
  linearize <- function(problem, places, terms, class) {
    rows <- step$rows[places]
    if (is_reweighted(imp)) {
      terms <- lapply(terms, with_gains, weight_gains(imp, rows), copies)
    }
    (if (context$is_table) linearize_groups else linearize_class)(problem, terms, rows, context)
  }
  classes <- each_drawn_class(imp, step, term_set$draws, linearize, term_set$related)
  within <- if (context$is_table) {
    spread_by_group(step, term_set$draws, context)
  } else {
    Reduce(add_squares, pluck(classes, "within"))
  }
  list(
    adjustments = pluck(classes, "adjustment"),
    # The true values vary as the draws do, and the draws' mean does too.
    nonresponse = lapply(within, `*`, 1 + 1 / copies),
    simulation = within$whole / copies
  )
}

# A class's `adjustment`, and the variance `within` its units' draws.
linearize_class <- function(problem, terms, rows, context) {
  fractions <- context$sampling_fractions
  masses <- list(problem$weights^2)
  if (length(fractions) > 1) {
    masses[[2]] <- masses[[1]] * fractions[rows]
  }
  found <- call_chain(wrap__chained_linearize, problem, terms, masses)
  removed <- if (length(fractions) > 1) found$within[[2]] else fractions * found$within[[1]]
  influence <- found$influence / weight_gains(context$imp, rows)
  list(
    adjustment = adjustment(rows, influence, counted = TRUE),
    within = list(removed = removed, whole = found$within[[1]])
  )
}

# The most numbers that the low-rank basis of a table's adjustments may hold.
largest_basis <- 1e8

# As linearize_class(), for all the groups of a table at once.
linearize_groups <- function(problem, terms, rows, context) {
  groups <- context$groups[rows]
  present <- unique(groups[unlist(pluck(terms, "units"))])
  width <- sum(vapply(pluck(terms, "values"), ncol, 0L))
  parameters <- length(unlist(pluck(flat_map(problem$items, `[[`, "models"), "parameters")))
  basis_width <- min(parameters, width * length(present))
  if (length(context$groups) * as.double(basis_width) > largest_basis) {
    decline_table()
  }
  found <- call_chain(wrap__chained_linearize_groups, problem, terms, match(groups, present, 1L))
  columns <- as.vector(outer(present, (seq_len(width) - 1L) * context$count, "+"))
  coefficients <- found$coefficients %*% group_columns(1, columns, width * context$count)
  basis <- found$basis / weight_gains(context$imp, rows)
  list(adjustment = adjustment(rows, coefficients, counted = TRUE, basis = basis))
}

# The variance among each unit's draws, as squares() gives it for a table.
spread_by_group <- function(step, draws, context) {
  copies <- step$model$copies
  by_term <- lapply(draws, function(drawn) {
    unit <- rep(seq_along(drawn$at), each = copies)
    deviations <- drawn$values - take(draw_means(step, drawn$at, drawn$values), unit)
    squares(deviations, step$rows[drawn$at][unit], context, 1 / (copies - 1))
  })
  lapply(c(removed = "removed", whole = "whole"), function(mass) {
    do.call(cbind, pluck(by_term, mass))
  })
}
