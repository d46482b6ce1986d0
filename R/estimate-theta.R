# withReplicates() takes any code, so what its statistic reads, and whether it is linear, is found
# by running it on altered data.

# `compute` gives the statistic on some data, and `estimate` is what it gives on the file's `data`.
# Returns `data_with(fills, columns)`, the data with other values for those items; `change(data)`,
# in the statistic, which is NA if it fails on such data; and `reads(name)`.
new_probe <- function(imp, rows, data, theta, compute, estimate) {
  change <- function(data) {
    other <- unless_it_fails(suppressWarnings(as.vector(compute(data))))
    if (length(other) == length(estimate)) other - as.vector(estimate) else NA
  }
  named <- theta_columns(theta)
  data_with <- function(fills, columns) {
    override <- new_override(
      fills = unlist(pluck(fills, "id")),
      values = lapply(fills, function(fill) columns[[fill$item]][rows])
    )
    for (name in names(imp$recipes)) {
      if (any(override$fills %in% imp$recipes[[name]]$fills)) {
        data[[name]] <- evaluate_recipe(imp$recipes[[name]], rows, override)
      }
    }
    data
  }
  # A column is not read only if the statistic is the same without any of its values.
  reads <- function(name) {
    data[[name]] <- take(data[[name]], rep(NA_integer_, length(rows)))
    name %in% named || !isTRUE(all(change(data) == 0 | is.na(estimate)))
  }
  list(rows = rows, columns = names(data), data_with = data_with, change = change, reads = reads)
}

theta_columns <- function(theta, bare = !is.function(theta)) {
  columns_named(if (is.function(theta)) body(theta) else theta, bare)
}

# The names that code takes from a data frame, or with `bare` also those that it uses as variables.
columns_named <- function(code, bare) {
  if (rlang::is_call(code, "$")) {
    return(c(if (!bare) as.character(code[[3]]), columns_named(code[[2]], bare)))
  }
  if (is.call(code) || is.expression(code)) {
    arguments <- Filter(Negate(rlang::is_missing), if (is.call(code)) as.list(code)[-1] else code)
    return(unlist(lapply(arguments, columns_named, bare), use.names = FALSE))
  }
  if (is.character(code) || bare && is.symbol(code)) as.character(code)
}

# `compute(weights, data)` gives the statistic, which reads the recipes `imputed` and is `estimate`
# on the file. Returns that, its `replicates` and their `variance`, and `about`.
theta_on_units <- function(imp, imputed, compute, probe, estimate, request) {
  route <- new_route(
    find_violations = function(analysis) check_refittable(imp, analysis$statistic$terms[[1]]),
    correct = theta_plan,
    take_variance = function(analysis) theta_variance(analysis, compute, probe, estimate),
    weigh_violations = function(analysis, violations) {
      c(
        review_theta(imp, analysis$fills, probe, analysis$errors, request),
        if (length(analysis$fills) > 0) fraction_note(max(analysis$plan$sampling_fractions))
      )
    },
    measure_shares = without_draws,
    check_models = without_draws
  )
  term <- new_term(imp, settled_rows(imp), imputed, NULL, "theta")
  analysis <- follow_route(route, imp, list(terms = list(term)), request)
  announce_analysis(analysis$about)
  analysis
}

theta_plan <- function(analysis) {
  imp <- analysis$imp
  term <- analysis$statistic$terms[[1]]
  plan <- if (analysis$request$variance == "berger") {
    variance_plan(imp, analysis$request)
  } else {
    replicated_plan(imp, analysis$request, length(term$recipes) > 0)
  }
  if (is.null(plan$replicates)) {
    fail(
      "design",
      "A census has no replicates. Use svymean(), svytotal() or svyglm(), with svycontrast()."
    )
  }
  list(plan = plan, fills = if (analysis$is_honest) imp$fills[term$fills])
}

theta_variance <- function(analysis, compute, probe, estimate) {
  fills <- analysis$fills
  replicates <- analysis$plan$replicates
  values <- lapply(fills, refitted_values, imp = analysis$imp, replicates = replicates)
  estimates <- lapply(seq_len(replicates$count), function(replicate) {
    compute(
      replicate_weights(replicates, replicate, probe$rows),
      probe$data_with(fills, if (length(fills) > 0) refitted_columns(fills, values, replicate))
    )
  })
  estimates <- matrix(unlist(estimates), ncol = length(estimate), byrow = TRUE)
  variance <- combine_replicates(replicates, estimates, as.vector(estimate))
  errors <- standard_errors(variance, NULL)
  list(estimate = estimate, replicates = estimates, variance = variance, errors = errors)
}

# As theta_on_units(), for drawn or fractional values, whose `recipes` go by the general route.
theta_on_replicate_file <- function(imp, recipes, compute, request) {
  read <- function(result) {
    theta <- result$theta
    list(
      estimate = structure(theta, var = NULL, statistic = NULL),
      variance = as.matrix(attr(theta, "var"))
    )
  }
  # The columns that it was not seen to read go along too, as the completed file has them.
  fit <- function(design) {
    stacked <- design_data(design)
    data <- rows_data(imp, stacked$.row, names(design_data(imp$design)))
    data[names(recipes)] <- stacked[names(recipes)]
    design <- with_design_data(design, as.list(data))
    survey::withReplicates(design, compute, return.replicates = TRUE)
  }
  term <- opaque_term(imp, c(recipes, list(.row = new_recipe(seq_len(row_count(imp))))), "theta")
  analysis <- opaque_analysis(imp, term, list(fit = fit, read = read), request)
  replicates <- matrix(analysis$replicated$replicates, ncol = length(analysis$estimate))
  # A replicate file's replicates lie around its own estimate.
  gap <- as.vector(analysis$estimate) - as.vector(analysis$replicated$theta)
  analysis$replicates <- replicates + rep(gap, each = nrow(replicates))
  analysis$plan$replicates <- own_replicates(analysis$design)
  analysis
}

# The fills that the statistic reads must be ones that replicates can refit.
check_refittable <- function(imp, term) {
  in_domain <- recipe_fills(moving_restrictions(imp))
  for (fill in imp$fills[touched_fills(list(term))]) {
    if (!is_prediction(fill) || fill$id %in% c(in_domain, term$propagated)) {
      refuse(
        method_text(imp, fill),
        ", which withReplicates() cannot carry as fractions of levels, in a domain or through a ",
        "later step. Use svymean(), svytotal() or svyglm(), with svycontrast(). ",
        chained_advice(imp)
      )
    }
  }
}

# Refuses or warns as for any other statistic, and returns the notes.
review_theta <- function(imp, fills, probe, errors, request) {
  if (length(fills) == 0) {
    return(NULL)
  }
  matters <- function(bias) !isTRUE(all(abs(bias) <= tolerable_error * errors + 1e-12))
  read <- lapply(Filter(probe$reads, probe$columns), variable_recipe, imp = imp)
  inside <- settled_rows(imp)
  violations <- flat_map(fills, function(fill) {
    # Each recipient's prediction moves by its own standard deviation, in the direction of `signs`.
    moved <- function(signs) {
      values <- fill$column[fill$rows] + signs * sqrt(fill$variance)
      column <- replace(fill$column, fill$rows, values)
      probe$data_with(list(fill), stats::setNames(list(column), fill$item))
    }
    curvature <- function(seed) {
      noise <- with_seed(seed, stats::rnorm(length(fill$rows)))
      (probe$change(moved(noise)) + probe$change(moved(-noise))) / 2
    }
    # Each seed measures the bias with some noise, so half the usual bias is enough to refuse.
    if (any(vapply(1:5, function(seed) matters(2 * curvature(seed)), NA))) {
      refuse(
        lacks_spread_text(imp, fill),
        "a statistic that is not linear in it is biased. ",
        spread_advice(imp)
      )
    }
    others <- Filter(function(recipe) !fill$id %in% recipe$fills, read)
    # Even a slight interaction shows that the statistic relates the two.
    related <- Filter(
      function(other) matters(10 * cross_effect(imp, probe, fill, other, moved)),
      others
    )
    own <- Filter(function(recipe) fill$id %in% recipe$fills, read)
    columns <- function(values, rows) matrix(as.double(values[[1]]))
    flat_map(own, function(recipe) {
      recipes <- c(list(recipe), related)
      term <- new_term(imp, inside, recipes, columns, "theta", explaining = seq_along(recipes)[-1])
      find_violations(imp, list(terms = list(term)))
    })
  })
  refuse_fatal(violations)
  test_omitted(imp, pluck(violations, "suspect"), request$tested)
}

# What a correlation of the fill's errors with another variable would do to the statistic. Among the
# recipients that variable's lowest values trade places with its highest, and the predictions move
# with it and against it.
cross_effect <- function(imp, probe, fill, other, moved) {
  places <- match(fill$rows, probe$rows)
  values <- take(other$values, fill$rows)
  key <- as_numbers(if (is.matrix(values)) values[, 1] else values)
  ranked <- intersect(order(key), which(!is.na(places + key)))
  signs <- replace(numeric(length(key)), ranked, sign(key[rev(ranked)] - key[ranked]))
  # The changes leave the item's total as it is, so that a ratio of totals shows no interaction.
  mass <- design_weights(imp$design)[fill$rows] * sqrt(fill$variance)
  signs <- signs * ratio_or_zero(rep(mean(mass), length(mass)), mass)
  traded <- replace(seq_along(probe$rows), places[ranked], places[rev(ranked)])
  effect <- function(signs) {
    data <- moved(signs)
    before <- probe$change(data)
    data[[other$name]] <- take(data[[other$name]], traded)
    probe$change(data) - before
  }
  (effect(signs) - effect(-signs)) / 4
}

# What a finite population correction took from the nonresponse variance cannot be put back here. It
# is at most f / (1 - f) of the variance that is left.
fraction_note <- function(sampling_fraction) {
  cause <- "withReplicates() cannot put back the nonresponse variance that the fpc removes"
  if (sampling_fraction / (1 - sampling_fraction) > tolerable_error^2) {
    refuse(cause, ". Use svymean(), svytotal() or svyglm(), with svycontrast().")
  }
  if (sampling_fraction > 0) paste0(cause, ", which cannot reach a quarter of a standard error.")
}
