# The trial of joined items: those that rules, skip conditions or near-exact relations join.

trial_draws <- 5L

# The copy in which each draw of `count` places has its other items.
trial_copies <- function(step, count) {
  rep.int((seq_len(trial_draws) - 1L) %% file_count(step) + 1L, count)
}

# So many respondents show the bias as well as all would.
most_tried <- 20000

# The trial of the `index`th set of joined items. Each respondent loses the values that a random
# recipient lacks, and they are drawn again. Respondents say nothing of those who gave only a
# bracket, so items with brackets have no trial.
joined_trial <- function(imp, step, fills, index, covariates) {
  joined <- step$model$groups[[index]]
  if (has_brackets(joined, step$model)) {
    return(list(fills = fills, at = integer(), values = list(), is_waived = TRUE))
  }
  all <- Filter(function(fill) fill$item %in% joined$items, imp$fills[step$fills])
  stages <- skip_stages(step, joined, all, lacking_any(fills))
  respondents <- sort(unique(unlist(pluck(stages, "respondents"))))
  at <- flat_map(class_places(step), function(own) {
    probed_positions(intersect(own, respondents), most_tried)
  })
  odds <- matrix(0, length(at), length(stages))
  counts <- rep(1, length(step$rows))
  for (one in seq_along(stages)) {
    # A respondent who lacks a follow-up cannot show its bias, so its earlier odds go to the
    # respondents who can.
    is_passed <- at %in% stages[[one]]$recipients
    counts[at[is_passed]] <- 1 + rowSums(odds)[is_passed]
    counted <- replace(step, "weights", list(step$weights * counts))
    odds[, one] <- stage_odds(stages[[one]], counted, at, covariates)
  }
  is_tried <- rowSums(odds) > 0
  at <- at[is_tried]
  odds <- odds[is_tried, , drop = FALSE]
  redraw <- function(problem, places, terms, class) {
    own <- rep(which(step$class[at] == class), each = trial_draws)
    seed <- stream_seed(step$seed, class, use = 1)
    patterns <- with_seed(seed, draw_patterns(step, joined, stages, take(odds, own), class))
    trial <- list(
      group = index,
      units = at[own] - places[1] + 1L,
      patterns = patterns - places[1] + 1L,
      copies = trial_copies(step, length(own) / trial_draws)
    )
    call_chain(wrap__chained_redraw_group, problem, trial, seed)
  }
  rows <- do.call(cbind, each_drawn_class(imp, step, list(list(at = at)), redraw))
  if (length(at) > 0) {
    rows <- with_own_draws(rows, step, joined, all, at)
  }
  values <- lapply(fills, function(fill) {
    column <- if (is.null(fill$levels)) as_double_column(fill$column[0])
    decoded(rows[match(fill$item, joined$items), ] %||% numeric(), column, fill$levels)
  })
  list(fills = fills, at = at, values = values, relative_odds = rowSums(odds), counts = counts)
}

# The items that are asked under one condition are a stage, and filters come before follow-ups. A
# stage's `recipients` lack something there and nothing earlier. Its `respondents` were asked, and
# lack nothing so far. They may lack a follow-up: if they could not, those who skip it would be too
# many among them.
skip_stages <- function(step, joined, fills, recipients) {
  skip_conditions <- pluck(joined$variables[joined$items], "gate")
  stage <- match(skip_conditions, unique(skip_conditions))
  lacking_through <- function(last) {
    lacking_any(Filter(function(fill) fill$item %in% joined$items[stage <= last], fills))
  }
  stages <- lapply(unique(stage), function(one) {
    idle <- Reduce(intersect, pluck(step$model$items[joined$items[stage == one]], "idle"))
    list(
      recipients = setdiff(intersect(recipients, lacking_through(one)), lacking_through(one - 1)),
      respondents = setdiff(seq_along(step$rows), c(lacking_through(one), idle))
    )
  })
  Filter(function(stage) length(stage$recipients) > 0, stages)
}

# For each of the places `at`, the odds that one like it is among a stage's recipients.
stage_odds <- function(stage, step, at, covariates) {
  is_own <- at %in% stage$respondents
  odds <- as.double(is_own)
  odds[is_own] <- relative_odds(step, at[is_own], stage$recipients, covariates) %||% 1
  total <- function(at, factor = 1) {
    sum_by(step$weights[at] * factor, step$class[at], length(step$class_labels))[, 1]
  }
  odds * ratio_or_zero(total(stage$recipients), total(at, odds))[step$class[at]]
}

# For each row of `odds`, a recipient in the class, from a stage that is drawn by those odds.
draw_patterns <- function(step, joined, stages, odds, class) {
  draw <- function(stage, count) {
    own <- stage$recipients[step$class[stage$recipients] == class]
    own <- own[item_holders(step, step$model$items[[joined$items[1]]], own) == own]
    own[sample.int(length(own), count, TRUE, step$weights[own])]
  }
  chosen <- if (length(stages) == 1) {
    rep(1L, nrow(odds))
  } else {
    pick_by_fraction(rep(ncol(odds), nrow(odds)), t(odds / rowSums(odds)))
  }
  patterns <- integer(nrow(odds))
  for (one in unique(chosen)) {
    patterns[chosen == one] <- draw(stages[[one]], sum(chosen == one))
  }
  patterns
}

# Where a trial changed nothing that a respondent reported, its follow-ups keep their own draws.
with_own_draws <- function(rows, step, joined, fills, at) {
  places <- rep(at, each = trial_draws)
  is_same <- function(position) {
    reported <- joined$variables[[position]]$values[places]
    is.na(reported) | is_true(rows[position, ] == reported)
  }
  same <- Reduce(`&`, lapply(seq_along(joined$items), is_same))
  for (fill in fills) {
    cells <- cbind(trial_copies(step, length(at)), match(places, fill$at))
    own <- which(same & !is.na(cells[, 2]))
    if (length(own) > 0) {
      rows[match(fill$item, joined$items), own] <- fill$drawn[cells[own, , drop = FALSE]]
    }
  }
  rows
}
