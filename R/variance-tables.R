# The variances of means, totals or ratios in all groups of a table, from one pass over the rows.
#
# A group's influence values are its own rows' and its donors', plus a few columns that all groups
# share, such as a model's scores. utils-factored.R holds them so.

# The statistic has each row's `groups`. The analysis gets, with a row for each group, the
# `estimate` and its `variance`; and which groups are `served`. The others must be estimated one by
# one.
table_route <- function() {
  new_route(
    find_violations = function(analysis) find_violations(analysis$imp, analysis$statistic),
    correct = table_corrections,
    take_variance = table_variance,
    weigh_violations = test_all_omitted,
    measure_shares = function(analysis) analysis$shares,
    check_models = table_bias
  )
}

# A table's `context` also has each row's `groups`, their `count`, the rows `inside` the domain, and
# any simple_strata().
table_corrections <- function(analysis) {
  imp <- analysis$imp
  statistic <- analysis$statistic
  corrected <- term_corrections(analysis, check = check_tabled)
  context <- new_context(imp, corrected$plan$sampling_fractions)
  context$is_table <- TRUE
  layout <- list(
    groups = statistic$groups,
    count = max(statistic$groups),
    inside = statistic$terms[[1]]$inside,
    strata = simple_strata(imp$design)
  )
  c(corrected, list(context = c(context, layout)))
}

table_variance <- function(analysis) {
  statistic <- analysis$statistic
  context <- analysis$context
  table <- table_estimates(statistic, context)
  corrections <- lapply(analysis$term_sets, table_correction, context)
  estimates <- seq_along(statistic$top)
  each <- lapply(estimates, estimate_variances, statistic, table, corrections, context)
  joined <- function(field) do.call(cbind, pluck(each, field))
  variance <- joined("variance")
  # A violation is weighed against its own group's standard error.
  doubted <- flat_map(analysis$violations, function(violation) {
    if (violation$kind != "omitted") context$groups[violation$fill$rows[violation$exposure > 0]]
  })
  table$served <- table$served & is.finite(rowSums(variance)) & !seq_len(context$count) %in% doubted
  errors <- sqrt(as.vector(variance)) * table$served
  names(errors) <- rep(statistic$names, each = context$count)
  c(
    table,
    list(variance = variance, errors = errors),
    variance_parts(analysis, variance, joined("nonresponse"), joined("simulation"))
  )
}

# Declines the table unless each estimate reads at most one imputed column, whose imputation depends
# on no other step. Text is declined too, since its levels differ between groups.
check_tabled <- function(imp, statistic, term_sets) {
  columns <- unlist(pluck(term_sets, "columns"))
  is_alone <- function(term_set) {
    step <- step_of(imp, term_set$fills[[1]])
    is_own <- length(step$upstream) == 0 && is.null(model_of(step)$linearizes)
    is_own && !term_set$propagates && is.null(step$households)
  }
  obstacles <- c(
    statistic$unknown_columns,
    vapply(pluck(flat_map(statistic$terms, `[[`, "recipes"), "values"), is.character, NA),
    length(moving_restrictions(imp)) > 0,
    anyDuplicated(columns) > 0,
    statistic$top %in% columns & (statistic$bottom %||% 0) %in% columns,
    !vapply(term_sets, is_alone, NA)
  )
  if (any(obstacles)) {
    decline_table()
  }
}

table_estimates <- function(statistic, context) {
  totals <- sum_by(statistic$values * context$weights, context$groups, context$count)
  tops <- totals[, statistic$top, drop = FALSE]
  bottom <- statistic$bottom
  divisors <- if (is.null(bottom)) 1 + 0 * tops else totals[, bottom, drop = FALSE]
  has_rows <- tabulate(context$groups[context$inside], context$count) > 0
  list(
    estimate = ratio_or_zero(tops, divisors),
    inverses = ratio_or_zero(1, divisors),
    served = has_rows & rowSums(divisors == 0) == 0
  )
}

table_correction <- function(term_set, context) {
  evaluate <- term_set$evaluate
  # Whether too many alternatives lack a value is a question for each group.
  term_set$evaluate <- function(...) {
    values <- evaluate(...)
    if (is.finite(sum(values))) values else decline_table()
  }
  correction <- apply_correction(correction_of(term_set, context), context)
  modelled <- flat_map(correction$slopes, factored_derivative, context)
  c(
    list(adjustments = c(correction$adjustments, modelled), columns = term_set$columns),
    correction[intersect(c("nonresponse", "simulation"), names(correction))]
  )
}

# The columns that an estimate reads, and for each group its `slopes` in their totals.
table_slopes <- function(index, statistic, table) {
  inverses <- table$inverses[, index]
  columns <- c(statistic$top[index], statistic$bottom[index])
  slopes <- cbind(inverses, -table$estimate[, index] * inverses, deparse.level = 0)
  list(columns = columns, slopes = slopes[, seq_along(columns), drop = FALSE])
}

# For each row, its `values` in those columns times its own group's slopes.
own_influence <- function(values, read, context) {
  rowSums(values[, read$columns, drop = FALSE] * take(read$slopes, context$groups))
}

# The variances of the `index`th estimate in every group.
estimate_variances <- function(index, statistic, table, corrections, context) {
  read <- table_slopes(index, statistic, table)
  correction <- Find(function(one) any(read$columns %in% one$columns), corrections)
  side <- c(which(read$columns %in% correction$columns), 1)[1]
  column <- match(read$columns[side], correction$columns, 1)
  slope <- read$slopes[, side]
  scaled <- function(adjustments) {
    factored <- factored_adjustments(adjustments, column, context)
    by_group <- c("sparse", "coefficients")
    replace(factored, by_group, lapply(factored[by_group], `%*%`, Matrix::Diagonal(x = slope)))
  }
  counted <- scaled(Filter(function(one) one$counted, correction$adjustments))
  nonresponse <- function(mass, fractions) {
    given <- if (any(fractions != 0)) counted_squares(counted, fractions, context)
    pmax((correction$nonresponse[[mass]][, column] %||% 0) * slope^2 + (given %||% 0), 0)
  }
  own <- own_influence(statistic$values, read, context)
  variance <- table_variances(own, scaled(correction$adjustments), context) +
    nonresponse("removed", context$sampling_fractions)
  list(
    variance = variance,
    nonresponse = nonresponse("whole", 1),
    simulation = (correction$simulation[, column] %||% 0) * slope^2
  )
}

# As squares_of_adjustments() gives them for one domain: a household's members vary together.
counted_squares <- function(counted, fractions, context) {
  households <- imputed_households(context$imp)
  if (is.null(households)) {
    return(factored_squares(counted, context$weights^2 * fractions))
  }
  roots <- context$weights * sqrt(fractions)
  factored_squares(factored_sums(counted, households, max(households), roots), 1)
}

# A variance is a difference of sums of squares. If it is a smaller part of them than this, too many
# digits have cancelled.
least_left <- 1e-6

# The design's variance of each group's total of the rows' `own` values and of what the imputation
# `passed` between rows. NA where that cannot be found accurately in this way.
table_variances <- function(own, passed, context) {
  own <- group_columns(own, context$groups, context$count)
  strata <- context$strata
  if (is.null(strata) || is_reweighted(context$imp)) {
    return(chunked_variances(own, passed, context))
  }
  passed$sparse <- passed$sparse + own
  psus <- factored_sums(passed, strata$psu, length(strata$stratum), context$weights)
  totals <- factored_sums(psus, strata$stratum, length(strata$factor))
  squares <- factored_squares(psus, strata$factor[strata$stratum])
  variances <- squares - factored_squares(totals, strata$factor / strata$sampled)
  replace(variances, variances < least_left * squares, NA)
}

# Any other design needs all rows of each group's column, and takes a few groups at a time.
chunked_variances <- function(own, passed, context) {
  imp <- context$imp
  width <- if (has_lonely_psus(imp$design)) 1 else min(32, 10 * chunk_size / nrow(own))
  by_chunk <- lapply(in_chunks(seq_len(context$count), width), function(chunk) {
    inside <- context$inside & context$groups %in% chunk
    if (!any(inside)) {
      return(rep(NA, length(chunk)))
    }
    values <- as.matrix(own[, chunk, drop = FALSE]) * context$weights
    between <- factored_columns(passed, chunk) * context$weights
    found <- if (is_reweighted(imp) && any(between != 0)) {
      linearized_variance(imp, inside, values, NULL, between)
    } else {
      linearized_variance(imp, inside, values + between, NULL)
    }
    pmax(diag(as.matrix(found$variance), names = FALSE), 0)
  })
  unlist(by_chunk)
}

# As term_bias() does for one domain.
table_bias <- function(analysis) {
  statistic <- analysis$statistic
  context <- analysis$context
  groups <- context$groups
  statistic$terms <- lapply(statistic$terms, c, list(groups = groups))
  statistic$jacobian <- diag(ncol(statistic$values))
  drawn <- with_joint_draws(analysis$term_sets)
  found <- model_bias(analysis$imp, statistic, drawn, context$weights)
  each <- lapply(seq_along(statistic$top), function(index) {
    read <- table_slopes(index, statistic, analysis)
    values <- own_influence(found$values, read, context)
    total <- function(parts) sum_by(parts, groups, context$count)[, 1]
    squares <- (values * context$weights)^2
    sampling <- table_variances(values, factored_adjustments(list(), 1, context), context)
    variance <- sampling + total(squares * context$sampling_fractions)
    list(
      bias = total(values * context$weights),
      noise = sqrt(pmax(total(squares), variance, na.rm = TRUE)),
      culprits = rep(found$culprits[read$columns[1]], context$count),
      unchecked = seq_len(context$count) %in% unlist(found$unchecked_groups[read$columns])
    )
  })
  lapply(rlang::set_names(names(each[[1]])), function(field) flat_map(each, `[[`, field))
}
