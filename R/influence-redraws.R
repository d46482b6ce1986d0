# What a step would have given a row that came to it with other values.
#
# `cases` describes such rows: their design `rows`, their `class`, the `override` of their imputed
# values, and for each fill the values that they `reported`. Each function returns `function(which,
# positions)`, which gives a list with a vector for each fill: the quantiles of those cases'
# distributions at the probabilities `positions`. A case that the step could not have served gets
# NA. Donors need not be `sorted` by value if only a mean is wanted.

redraw_of <- function(imp, fills, cases, sorted) {
  by_kind <- list(hotdeck = redraw_hotdeck, neighbour = redraw_neighbour, shares = redraw_shares)
  (by_kind[[fills[[1]]$kind]] %||% redraw_from_model)(imp, fills, cases, sorted)
}

case_classes <- function(step, rows, override) {
  recipes <- step$sources$classes
  if (length(recipes) == 0) {
    return(rep(1L, length(rows)))
  }
  examples <- step$rows[match(seq_along(step$class_labels), step$class)]
  codes <- lapply(recipes, function(recipe) {
    known <- recipe$values[examples]
    c(match(known, known), match(evaluate_recipe(recipe, rows, override), known, 0L)) + 1L
  })
  keys <- combine_codes(codes)
  match(keys[-seq_along(examples)], keys[seq_along(examples)])
}

# The model's inputs for the cases.
case_inputs <- function(step, cases) {
  places <- match(cases$rows, step$rows, nomatch = 1L)
  input_of <- function(input, recipe) {
    if (is.null(recipe)) take(input, places) else recompute_rows(recipe, cases$rows, cases$override)
  }
  Map(input_of, step$inputs, step$input_recipes)
}

# The step's model with the cases added as recipients without weight, which leaves its fit as it
# is. Returns that fit's `residuals` and `donor_weights`, and the cases' `values` and `inputs`.
fit_with_cases <- function(imp, fill, cases) {
  step <- step_of(imp, fill)
  inputs <- case_inputs(step, cases)
  is_finite <- lapply(inputs, function(input) is.finite(rowSums(as.matrix(input))))
  usable <- Reduce(`&`, is_finite, !is.na(cases$class))
  fit_on <- function(at) {
    class <- c(step$class, cases$class[at])
    sorted <- order(class)
    problem <- smooth_problem(
      step$model,
      Map(function(own, added) take(stack_rows(own, take(added, at)), sorted), step$inputs, inputs),
      list(
        weights = c(step$weights, numeric(length(at)))[sorted],
        class = class,
        class_labels = step$class_labels
      ),
      c(as_numbers(observed_values(imp, fill)), rep(NA, length(at)))[sorted],
      isTRUE(fill$binary)
    )
    fit <- call_rust(wrap__smooth_fit, problem, work = problem_size(problem))
    back <- order(sorted)
    own <- back[seq_along(step$rows)]
    list(
      residuals = fit$residuals[own],
      donor_weights = fit$donor_weights[own],
      scores = fit$values[own],
      values = scatter_rows(fit$values[back[-seq_along(step$rows)]], at, length(usable)),
      inputs = inputs
    )
  }
  # A case outside the span of the respondents' covariates can make the fit fail, and is left out.
  fit_fewer <- function(error) fit_on(which(usable & within_span(step, fill, inputs, cases$class)))
  tryCatch(
    fit_on(which(usable)),
    svyimpute_error_fit = fit_fewer,
    svyimpute_error_overflow = fit_fewer
  )
}

# Which cases the respondents of their class can predict, in a class that has a fit.
within_span <- function(step, fill, inputs, class) {
  spanned <- class %in% step$class[fill$at]
  for (name in names(Filter(is.matrix, step$inputs))) {
    for (one in unique(class[spanned])) {
      known <- step$inputs[[name]][setdiff(which(step$class == one), fill$at), , drop = FALSE]
      scale <- pmax(apply(abs(known), 2, max), 1e-100)
      at <- which(class == one & is.finite(rowSums(inputs[[name]])))
      left <- qr.resid(qr(t(known) / scale), t(inputs[[name]][at, , drop = FALSE]) / scale)
      spanned[at] <- spanned[at] & colSums(abs(left)) < 1e-6
    }
  }
  spanned
}

# A function of classes and probabilities, which gives the places of the donors at those weighted
# quantiles of `key`.
pool_quantiles <- function(step, key, weights) {
  class <- step$class
  chances <- pool_chances(weights, class, length(step$class_labels))
  donors <- which(chances > 0)
  donors <- donors[order(class[donors], key[donors], method = "radix")]
  present <- unique(class[donors])
  # Each class's cumulative chance runs from its number less one to its number.
  cumulative <- cumsum(chances[donors])
  function(class, positions) {
    donors[findInterval(match(class, present) - 1 + positions, cumulative) + 1L]
  }
}

redraw_from_model <- function(imp, fills, cases, sorted) {
  fill <- fills[[1]]
  step <- step_of(imp, fill)
  fit <- fit_with_cases(imp, fill, cases)
  if (is_prediction(fill)) {
    return(function(which, positions) list(fit$values[which]))
  }
  if (isTRUE(fill$binary)) {
    return(function(which, positions) list(fill$levels[1L + (positions > 1 - fit$values[which])]))
  }
  donor_at <- pool_quantiles(step, fit$residuals, fit$donor_weights)
  scale <- sqrt(fit$inputs$variance %||% rep(1, length(cases$rows)))
  function(which, positions) {
    list(fit$values[which] + scale[which] * fit$residuals[donor_at(cases$class[which], positions)])
  }
}

# A number for each of the step's rows, by which its donors are put in order.
donor_key <- function(imp, fills) {
  values <- lapply(fills, function(fill) fill$column[step_of(imp, fill)$rows])
  if (length(fills) == 1) {
    as_numbers(values[[1]])
  } else {
    combine_codes(lapply(values, function(one) category_codes(one)$codes))
  }
}

donated_values <- function(step, fills, donors) {
  lapply(fills, function(fill) fill$column[step$rows[donors]])
}

redraw_hotdeck <- function(imp, fills, cases, sorted) {
  step <- step_of(imp, fills[[1]])
  chances <- replace(fills[[1]]$chances, fills[[1]]$at, 0)
  donor_at <- pool_quantiles(step, donor_key(imp, fills), chances)
  function(which, positions) donated_values(step, fills, donor_at(cases$class[which], positions))
}

# The cases' matching variables, on the scale of the step's.
case_points <- function(step, cases) {
  source <- step$sources$points
  if (is.null(source)) {
    return(take(step$points, match(cases$rows, step$rows, nomatch = 1L)))
  }
  points <- recompute_rows(source$recipe, cases$rows, cases$override)[, -1, drop = FALSE]
  t((t(points) - source$centre) / source$scale)
}

# Finds donors near the cases, whose `points` follow the step's own in the `pools`. Returns a
# function of cases and positions, which gives the donors' places, ordered by any `key`.
near_quantiles <- function(step, fill, cases, points, pools, key) {
  pools <- Filter(function(pool) length(pool$donors) > 0, pools)
  served <- pool_recipients(pools)
  added <- NROW(points) - length(step$rows)
  donors <- if (length(served) > 0) {
    rule <- new_donor_rule(min(fill$rule$count, 2L), numeric(NROW(points)))
    # A row draws alike whatever other cases there are, so a variance does not depend on them.
    rule$streams <- c(step$rows, cases$rows)
    weights <- c(step$weights, rep(1, added))
    nearest_donors(points, pools, served, rule, weights, stream_seed(step$seed, 0, 2))
  } else {
    matrix(0L, 1, 0)
  }
  counts <- colSums(donors > 0)
  if (!is.null(key)) {
    donors[] <- donors[order(col(donors), c(Inf, key)[donors + 1L], method = "radix")]
  }
  column <- match(length(step$rows) + seq_len(added), served)
  function(which, positions) {
    own <- column[which]
    donors[(own - 1) * nrow(donors) + ceiling(positions * counts[own])]
  }
}

redraw_neighbour <- function(imp, fills, cases, sorted) {
  fill <- fills[[1]]
  step <- step_of(imp, fill)
  points <- if (is.null(step$model)) {
    rbind(step$points, case_points(step, cases))
  } else {
    fit <- fit_with_cases(imp, fill, cases)
    cbind(c(fit$scores, fit$values))
  }
  class <- c(step$class, cases$class)
  usable <- is.finite(rowSums(points)) & !is.na(class)
  is_case <- seq_along(class) > length(step$rows)
  donors <- setdiff(which(usable & !is_case), fill$at)
  pools <- class_pools(donors, which(usable & is_case), class, length(step$class_labels))
  donor_at <- near_quantiles(step, fill, cases, points, pools, if (sorted) donor_key(imp, fills))
  function(which, positions) donated_values(step, fills, donor_at(which, positions))
}

# `fills` are all the parts of the total. A case that reported them all keeps their sum.
redraw_shares <- function(imp, fills, cases, sorted) {
  step <- step_of(imp, fills[[1]])
  total <- as.double(evaluate_recipe(step$sources$total, cases$rows, cases$override))
  reported <- do.call(cbind, lapply(cases$reported, as.double))
  complete <- !has_missing(reported)
  total[complete] <- rowSums(reported)[complete]
  lacks <- is.na(reported) | complete
  reported[lacks] <- 0
  remainder <- pmax(total - rowSums(reported), 0)
  points <- stack_rows(step$points, if (is.matrix(step$points)) case_points(step, cases) else total)
  usable <- !is.na(remainder + cases$class) & !has_missing(points)[-seq_along(step$rows)]
  breakdown <- Map(
    stack_rows,
    step$breakdown[c("reported", "lacks", "remainder", "can_donate")],
    list(reported, lacks, remainder, logical(length(total)))
  )
  among <- c(logical(length(step$rows)), usable)
  pools <- share_pools(breakdown, c(step$class, cases$class), length(step$class_labels), among)
  key <- if (sorted) donor_shares(step$breakdown, seq_along(step$rows))[, 1]
  donor_at <- near_quantiles(step, fills[[1]], cases, points, pools, key)
  deduced <- rowSums(lacks) == 1 | remainder %in% 0
  function(which, positions) {
    amounts <- split_remainder(breakdown, length(step$rows) + which, donor_at(which, positions))
    amounts[deduced[which], ] <- (lacks * remainder)[which[deduced[which]], ]
    amounts <- amounts + reported[which, , drop = FALSE]
    lapply(seq_along(fills), function(position) amounts[, position])
  }
}
