# Checks of an opaque statistic, a function of a design whose code we cannot see into. It is run on
# altered designs.

# A statistic may move by this many standard errors when rows are split, as interpolation does.
splitting_tolerance <- 0.1

# The `estimate` and `variance` on another design, or NULL if the analyst's function fails there or
# gives another number of estimates than `like`. Each caller decides what such a failure means.
probe_run <- function(task, design, like) {
  result <- unless_it_fails(suppressMessages(suppressWarnings(task$read(task$fit(design)))))
  if (length(result$estimate) == length(like)) result
}

# Stops or warns if the function counts rows, ignores the replicates, or is too rough for the
# jackknife.
probe_function <- function(analysis, task, plan) {
  variances <- pmax(diag(analysis$variance), 0)
  run <- function(design) probe_run(task, design, analysis$estimate)
  stacked <- analysis$replicate_file
  if (any(stacked$fraction < 1)) {
    is_part <- (stacked$rows %in% stacked$rows[stacked$fraction < 1])[stacked$member]
    errors <- sqrt(variances)
    check_splitting(run(split_design(analysis$design, is_part)), analysis$estimate, errors)
    shuffled <- with_seed(1, sample.int(length(is_part)))
    reordered <- run(reordered_design(idle_design(analysis$design, 1), shuffled))
    check_splitting(reordered, analysis$estimate, errors)
    # Where those rows are most of the file, splitting them all hardly moves an unweighted mean.
    for (column in design_data(analysis$design)) {
      split <- run(split_design(idle_design(analysis$design, 1), upper_third(column, is_part)))
      check_splitting(split %||% analysis, analysis$estimate, errors)
    }
    check_uses_replicates(run(idle_design(analysis$design, NaN)))
  }
  # Magnified, so that a jump of a quantile's interval to the next value cannot pass for it.
  idle <- run(idle_design(analysis$design, 1e4))
  check_centred(idle, 100 * variances + 1e-12 * analysis$estimate^2)
  if (is_jackknife(plan$replicates)) {
    warn_if_rough(run(halved_design(analysis$design)), variances)
  }
}

# Whether each row is in the highest third of those `among`.
upper_third <- function(column, among) {
  rows <- which(among)
  values <- if (is.matrix(column)) unclass(column)[rows, 1] else column[rows]
  seq_along(among) %in% utils::tail(rows[order(values, na.last = FALSE)], ceiling(length(rows) / 3))
}

# Only a statistic that goes by weights, and not by rows, means the same on the stacked rows.
check_splitting <- function(split, estimate, errors) {
  allowed <- splitting_tolerance * errors + 1e-9 * abs(estimate)
  if (is.null(split) || any(abs(split$estimate - estimate) > allowed, na.rm = TRUE)) {
    fail(
      "refused",
      "The function gets several rows for an imputed unit, but changes when a row is split into ",
      "two of half the weight, or moved. Weight everything that it computes, even in mean() or ",
      "scale(), count no rows, and make any variable that reads other rows with update() first. ",
      "For counts, use unwtd.count() on the imputed design."
    )
  }
}

check_uses_replicates <- function(unscaled) {
  if (any(diag(unscaled$variance %||% matrix(0)) > 0, na.rm = TRUE)) {
    fail(
      "refused",
      "The function's variance does not come from the design's replicate weights, so it cannot ",
      "include the imputation. Use a function of survey's, or wrap yours in withReplicates()."
    )
  }
}

check_centred <- function(idle, allowed) {
  if (any(diag(idle$variance %||% matrix(0)) > allowed, na.rm = TRUE)) {
    fail(
      "refused",
      "The function's replicates do not give its estimate even under the full weights, so its ",
      "variance is wrong on any replicate design. It may drop an argument there, as some versions ",
      "of svyolr(), svynls() and convey's svyarpt() do. Compute the statistic in ",
      "withReplicates(), or call survey's function on the imputed design itself."
    )
  }
}

# A smooth statistic's standard error is the same, to this proportion, when the moves are halved.
rough_beyond <- 0.15

warn_if_rough <- function(halved, variances) {
  if (!is.null(halved)) {
    errors <- sqrt(cbind(variances, pmax(diag(halved$variance), 0)))
    gaps <- abs(errors[, 1] - errors[, 2]) - 1e-9 * abs(halved$estimate)
    if (any(gaps > rough_beyond * errors[, 1], na.rm = TRUE)) {
      caution(
        "rough",
        "This statistic does not move smoothly with the weights, as happens with a quantile, so ",
        "its jackknife standard error is unreliable. Use the bootstrap or BRR."
      )
    }
  }
}

# The check of joint draws, as judge_bias() takes it. Some of each respondent's weight moves to its
# new draws, and replicates of that move give its noise.
opaque_bias <- function(analysis) {
  imp <- analysis$imp
  task <- analysis$statistic$task
  errors <- analysis$errors
  rows <- trial_replicate_file(imp, analysis$statistic$terms[[1]], analysis$replicate_file)
  replicates <- analysis$replicate_file$replicates
  data <- as_frame(rows$values, length(rows$rows))
  weights <- full_sample_weights(imp, rows)
  run <- function(moves, rises, replicates) {
    # Small enough to keep every weight positive.
    shrink <- 0.9 / max(1, -moves / weights * (1 + row_maxima(rises)), na.rm = TRUE)
    start <- weights + shrink * moves
    kept <- which(rows$member & start != 0)
    design <- table_design(
      take_frame(data, kept),
      start[kept],
      take(start + shrink * moves * rises, kept),
      replicates,
      survey::degf(analysis$design)
    )
    result <- probe_run(task, design, analysis$estimate)
    unknown <- rep(NA_real_, length(errors))
    list(
      bias = ((result$estimate %||% unknown) - analysis$estimate) / shrink,
      noise = sqrt(pmax(diag(result$variance %||% outer(unknown, unknown)), 0)) / shrink
    )
  }
  rises <- unit_rises(imp, replicates, rows$rows)
  check <- run(rowSums(rows$moves), rises, replicates)
  if (all(is.na(check$bias))) {
    caution(
      "unchecked",
      "The analysis failed on the rows that check the imputation's models against it."
    )
  }
  if (length(biased_estimates(check, errors)) == 0) {
    return(check)
  }
  # Clusters can only add to the noise, and few of them estimate it badly.
  count <- max(50, 2 * length(errors))
  signs <- random_signs(row_count(imp), count)
  random <- run(rowSums(rows$moves), take(signs, rows$rows), random_replicates(count))
  check$noise <- pmax(check$noise, random$noise, na.rm = TRUE)
  bias_of <- function(trial) run(rows$moves[, trial], rises, replicates)$bias
  parts <- vapply(seq_along(rows$tried), bias_of, errors)
  parts <- matrix(abs(replace(parts, is.na(parts), 0)), length(errors))
  c(check, list(culprits = rows$tried[max.col(parts, "first")]))
}

# The estimate's rows and the trials', with `moves` for each trial, and the fills that each `tried`.
trial_replicate_file <- function(imp, term, replicate_file) {
  weights <- design_weights(imp$design)
  file <- which(replicate_file$fraction > 0)
  trials <- flat_map(draw_sets(imp, term$fills), function(set) {
    step <- step_of(imp, set[[1]])
    lapply(trials_of(imp, set), function(trial) {
      trial <- term_trial(imp, term, trial)
      odds <- replace(numeric(length(weights)), step$rows[trial$at], trial$odds %||% numeric())
      list(fills = trial$fills, mass = weights * odds, points = trial_rows(imp, set, trial))
    })
  })
  masses <- matrix(unlist(pluck(trials, "mass")), length(weights))
  pieces <- lapply(seq_along(trials), function(one) {
    points <- trials[[one]]$points
    points$moves <- outer(masses[points$rows, one] / trial_draws, seq_along(trials) == one)
    replicate_file_piece(points, imp, term$recipes)
  })
  own <- lapply(replicate_file[c("rows", "fraction", "member")], `[`, file)
  own$values <- lapply(replicate_file$values, take_cells, file)
  own$moves <- take(masses, own$rows) * -own$fraction
  c(merged_pieces(c(list(own), pieces), term$recipes), list(tried = pluck(trials, "fills")))
}
