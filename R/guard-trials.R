# Trials for the check of joint draws: rows that reported an item are imputed as if they had not.

few_respondents <- 20

# The trials of some of the fills that a statistic `reads`. Each has:
#
# fills          those that it imputes again
# at             the places of the respondents, in classes that have recipients
# values         for each of those fills, the new ones: `trial_draws` for each place in turn
# relative_odds  any relative_odds() of those places
# counts         for joined items, how many times each of the step's rows counts as a recipient
trials_of <- function(imp, fills, reads = fills) {
  step <- step_of(imp, fills[[1]])
  if (!is_chain(step)) {
    return(list(imputation_cell_trial(imp, step, fills)))
  }
  joined <- joined_codes(step, fills)
  covariates <- percentile_terms(step)
  with_odds <- function(trial) {
    odds <- relative_odds(step, trial$at, lacking_any(trial$fills), covariates)
    c(trial, list(relative_odds = odds))
  }
  c(
    if (anyNA(joined)) lapply(chain_trials(imp, step, fills[is.na(joined)], reads), with_odds),
    lapply(sort(unique(joined)), function(one) {
      joined_trial(imp, step, fills[joined %in% one], one, covariates)
    })
  )
}

# Which set of joined items each fill is in, or NA.
joined_codes <- function(step, fills) {
  sets <- pluck(step$model$groups, "items")
  rep(seq_along(sets), lengths(sets))[match(unlist(pluck(fills, "item")), unlist(sets))]
}

# The trials of a large file would take more memory than its draws, so a chain's fills go in batches
# of about `most` new values. Joined items stay in one batch.
trial_batches <- function(imp, fills, most = 2e7) {
  step <- step_of(imp, fills[[1]])
  size <- most / length(step$rows) / trial_draws
  if (!is_chain(step) || length(fills) <= size) {
    return(list(fills))
  }
  is_plain <- is.na(joined_codes(step, fills))
  Filter(length, c(in_chunks(fills[is_plain], size), list(fills[!is_plain])))
}

chain_trials <- function(imp, step, fills, reads) {
  items <- unlist(pluck(fills, "item"))
  redraw <- function(problem, places, terms, class) {
    own <- intersect(items, names(problem$items))
    seed <- stream_seed(step$seed, class, use = 1)
    read <- which(names(problem$items) %in% pluck(reads, "item"))
    trial <- list(items = match(own, names(problem$items)), kept = read)
    donors <- call_chain(wrap__chained_redraw, problem, trial, trial_draws, seed)
    of_item <- function(item, donors) {
      at <- places[replace(!is.na(item$values), item$idle, FALSE)]
      list(at = at, places = places, donors = donors)
    }
    Map(of_item, problem$items[own], donors)
  }
  classes <- each_drawn_class(imp, step, list(list(at = unlist(pluck(fills, "at")))), redraw)
  lapply(fills, function(fill) {
    own <- pluck(classes, fill$item)
    donors <- unlist(lapply(own, function(class) step$rows[class$places][class$donors]))
    list(fills = list(fill), at = unlist(pluck(own, "at")), values = list(fill$column[donors]))
  })
}

# Each complete unit loses what a random recipient of its class lacks, and takes that from another.
imputation_cell_trial <- function(imp, step, fills) {
  model <- step$model
  lacking <- lacking_places(imp, fills, rep(TRUE, row_count(imp)))
  at <- which(model$counts == 0 & step$class %in% step$class[lacking])
  places <- donors <- rep(at, each = trial_draws)
  with_seed(step$seed, {
    patterns <- model$groups[draw_within(lacking, step$class, step$weights, step$class[places])]
    kept <- !is.na(model$codes[, patterns, drop = FALSE])
    kinds <- combine_codes(asplit(1L + !is.na(model$codes), 1))
    for (own in Filter(length, split_by(seq_along(places), kinds[patterns], max(kinds)))) {
      reported <- model$codes[kept[, own[1]], seq_len(model$cells), drop = FALSE]
      profile <- combine_codes(asplit(reported, 1))[model$groups]
      donors[own] <- draw_within(at, profile, step$weights, profile[places[own]], places[own])
    }
  })
  values_of <- function(fill) {
    fill$column[step$rows[ifelse(kept[match(fill$id, step$fills) + 1L, ], places, donors)]]
  }
  list(fills = fills, at = at, values = lapply(fills, values_of))
}

# For each of the `wanted` groups, one of its `candidates`, drawn by weight. It is not the one that
# is `barred`, unless there is no other.
draw_within <- function(candidates, groups, weights, wanted, barred = NULL) {
  sorted <- candidates[order(groups[candidates])]
  runs <- match(groups[sorted], unique(groups[sorted]))
  chances <- pool_chances(weights[sorted], runs, max(runs))
  proportions <- stats::runif(length(wanted))
  run <- runs[match(wanted, groups[sorted])]
  if (!is.null(barred)) {
    own <- match(barred, sorted)
    proportions <- proportions * (1 - chances[own])
    passed <- proportions >= cumsum(chances)[own] - chances[own] - run + 1
    proportions <- proportions + passed * chances[own]
  }
  sorted[position_at(tabulate(runs), chances, run, proportions)]
}

fills_label <- function(fills) listing(tick(unlist(pluck(fills, "item"))), 3)

# The trial of its places `which`.
trial_among <- function(trial, which) {
  own <- rep((which - 1L) * trial_draws, each = trial_draws) + seq_len(trial_draws)
  parts <- list(at = trial$at[which], values = lapply(trial$values, `[`, own))
  replace(trial, c(names(parts), "relative_odds"), c(parts, list(trial$relative_odds[which])))
}

# The trial of those respondents who are `inside` the domain, each with the `odds` of a missing
# value there in its class. The `groups` of a table each have odds of their own, or are `unchecked`.
trial_inside <- function(step, trial, inside, groups = NULL) {
  weights <- step$weights * inside[step$rows]
  group <- groups[step$rows] %||% rep(1L, length(weights))
  # In a table, each group's part of a class counts as a class.
  class <- if (is.null(groups)) step$class else combine_codes(list(step$class, group))
  total <- function(at, factor = 1) sum_by(weights[at] * factor, class[at], max(class))[, 1]
  by_group <- function(values, at) sum_by(values, group[at], max(group))[, 1]
  recipients <- lacking_any(trial$fills)
  relative <- trial$relative_odds %||% 1
  lacking <- total(recipients, trial$counts[recipients] %||% 1)
  odds <- relative * ratio_or_zero(lacking, total(trial$at, relative))[class[trial$at]]
  kept <- odds > 0 & weights[trial$at] > 0
  is_few <- tabulate(class[trial$at[kept]], max(class))[class[recipients]] < few_respondents
  is_tried <- tabulate(group[trial$at[kept]], max(group)) > 0
  trial$unchecked <- which(!is_tried & by_group(weights[recipients], recipients) > 0)
  if (isTRUE(trial$is_waived)) {
    return(trial)
  }
  unseen <- by_group(weights[recipients] * is_few, recipients)
  is_joined <- is_chain(step) && !is.na(joined_codes(step, trial$fills[1]))
  beside <- if (is_joined) " and all the items that are imputed jointly with it"
  if (!any(kept) || length(trial$unchecked) > 0) {
    caution(
      "unchecked",
      "No row of this domain reported ",
      fills_label(trial$fills),
      beside,
      ", so its values rest on a model of other rows, and nothing can check that here."
    )
  }
  if (any(is_tried & unseen > by_group(weights, TRUE) / 2)) {
    caution(
      "few_respondents",
      "Over half of this domain is values of ",
      fills_label(trial$fills),
      " that were imputed where under ",
      few_respondents,
      " rows reported it",
      beside,
      ", so the standard error may be much too small. Widen the domain, or merge classes."
    )
  }
  c(trial_among(trial, which(kept)), list(odds = odds[kept]))
}

# The `rows` and `override` of a trial's new draws. The rest of `fills` keep their stored draws,
# those numbered in `beside`.
trial_rows <- function(imp, fills, trial) {
  step <- step_of(imp, fills[[1]])
  rows <- rep(step$rows[trial$at], each = trial_draws)
  beside <- trial_copies(step, length(trial$at))
  override <- draws_override(imp, fills, rows, beside)
  own <- match(unlist(pluck(trial$fills, "id")), override$fills)
  for (one in which(!is.na(own) & length(rows) > 0)) {
    given <- which(trial$given %||% rep(TRUE, length(rows)))
    override$values[[own[one]]][given] <- trial$values[[one]][given]
  }
  if (!is.null(trial$given)) {
    draw <- rep.int(seq_len(trial_draws), length(trial$at))
    override$draws <- list(list(step = fills[[1]]$step, draw = draw, stored = FALSE))
  }
  list(rows = rows, override = override, beside = beside)
}

# The trial as it bears on a term.
term_trial <- function(imp, term, trial) {
  step <- step_of(imp, trial$fills[[1]])
  recipes <- c(term$recipes, moving_restrictions(imp))
  if (!any(vapply(recipes, reads_members, NA)) || is.null(step$households)) {
    return(trial_inside(step, trial, term$inside, term$groups))
  }
  trial <- trial_inside(step, trial, step$households %in% step$households[term$inside])
  if (length(trial$at) > 0) household_trial(step, trial, term$inside) else trial
}

# A trial of whole households. In each draw one respondent of each is `given` its new value, and
# stands for them all.
household_trial <- function(step, trial, inside) {
  persons <- reference_persons(step)
  at <- which(persons %in% persons[trial$at])
  first <- rep(match(persons[at], persons[trial$at]), each = trial_draws)
  count <- rep(tabulate(persons[trial$at], length(persons))[persons[at]], each = trial_draws)
  draw <- rep.int(seq_len(trial_draws), length(at))
  chosen <- first + (draw + first) %% count
  is_shared <- step$model$items[[trial$fills[[1]]$item]]$shared
  odds <- trial$odds[first] * count
  if (is_shared) {
    # These odds set all members who lack it against one member of each household.
    odds <- odds * sum(step$weights[trial$at]) / sum(step$weights[at])
  }
  list(
    fills = trial$fills,
    at = at,
    values = lapply(trial$values, `[`, (chosen - 1) * trial_draws + draw),
    given = is_shared | trial$at[chosen] == rep(at, each = trial_draws),
    odds = odds[draw == 1] * inside[step$rows[at]]
  )
}
