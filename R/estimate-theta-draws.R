# An opaque statistic on joint draws. It gets a row for each draw, and each replicate moves their
# fractions.

# `compute(weights, data)` gives the statistic, which reads `recipes`. Returns the `estimate`, its
# `replicates` and their `variance`, and `about`.
theta_on_draws <- function(imp, recipes, compute, plan, request) {
  honest <- request$variance != "naive"
  weights <- design_weights(imp$design)
  term <- new_term(imp, settled_rows(imp, weights), recipes, NULL, "theta", form = "curved")
  fills <- Filter(has_draws, imp$fills[term$fills])
  stacked <- members_of(stack_fractions(imp, fills, which(term$inside)))
  data <- stacked_data(imp, stacked)
  estimate <- compute(weights[stacked$rows] * stacked$fraction, data)
  moving <- lapply(if (honest) draw_sets(imp, term$fills), function(set) {
    list(fills = set, related = related_variables(set, list(term)))
  })
  replicates <- each_stacked_replicate(
    imp,
    stacked,
    plan$replicates,
    moving,
    function(weights, one) {
      compute(weights, data)
    }
  )
  replicates <- matrix(unlist(replicates), ncol = length(estimate), byrow = TRUE)
  variance <- combine_replicates(plan$replicates, replicates, as.vector(estimate))
  errors <- stats::setNames(sqrt(diag(as.matrix(variance))), names(estimate))
  check_splitting(
    compute,
    weights[stacked$rows] * stacked$fraction,
    data,
    stacked,
    estimate,
    errors
  )
  about <- describe_variance(imp, request, plan, if (honest) fills)
  if (honest) {
    suspects <- theta_suspects(imp, term)
    check <- theta_bias(imp, term, fills, stacked, compute, plan$replicates)
    about$notes <- c(about$notes, judge_bias(check, errors, suspects))
    about$relative_bias <- unname(ratio_or_zero(check$bias, errors))
  }
  list(estimate = estimate, replicates = replicates, variance = variance, about = about)
}

stacked_data <- function(imp, stacked) {
  rows_data(imp, stacked$rows, names(design_data(imp$design)), stacked$override)
}

# A statistic may move by this many standard errors when rows are split, as interpolation does.
splitting_tolerance <- 0.1

# Only a statistic that goes by weights, and not by rows, means the same on the stacked rows.
check_splitting <- function(compute, weights, data, stacked, estimate, errors) {
  pieces <- ifelse(stacked$fraction < 1, 2L, 1L)
  source <- rep.int(seq_along(pieces), pieces)
  split <- tryCatch(
    suppressWarnings(as.vector(compute((weights / pieces)[source], take(data, source)))),
    error = function(error) NA
  )
  gaps <- abs(split - as.vector(estimate))[!is.na(estimate)]
  if (
    !isTRUE(all(gaps <= (splitting_tolerance * errors + 1e-9 * abs(estimate))[!is.na(estimate)]))
  ) {
    fail(
      "refused",
      "`theta` gets a row for each draw of an imputed unit, but changes when a row is split into ",
      "two of half the weight. Weight everything that it computes, and count no rows."
    )
  }
}

# What an opaque statistic relates is not known, so all its variables count as related.
theta_suspects <- function(imp, term) {
  for (fill in Filter(Negate(has_draws), imp$fills[touched_fills(list(term))])) {
    refuse(
      method_text(imp, fill),
      ", which withReplicates() cannot carry beside joint draws. ",
      chained_advice(imp)
    )
  }
  faults <- find_faults(imp, list(terms = list(term)))
  for (fault in Filter(is_fatal, faults)) {
    refuse_fault(imp, fault)
  }
  pluck(faults, "suspect")
}

# The check of the models, as judge_bias() takes it. Some of each respondent's weight moves to its
# new draws.
theta_bias <- function(imp, term, fills, stacked, compute, replicates) {
  redrawn <- flat_map(draw_sets(imp, unlist(pluck(fills, "id"))), function(set) {
    step <- step_of(imp, set[[1]])
    respondents <- redrawn_respondents(imp, set)
    lapply(set, function(fill) {
      checked <- checked_respondents(step, fill, respondents[[fill$item]], term$inside)
      again <- redrawn_rows(imp, set, fill, checked$at, checked$donors)
      odds <- replace(numeric(row_count(imp)), step$rows[checked$at], checked$odds)
      again$fraction <- odds[again$rows] / check_draws
      list(item = fill$item, odds = odds, rows = members_of(within_restrictions(imp, again)))
    })
  })
  added <- pluck(redrawn, "rows")
  data <- do.call(rbind, lapply(c(list(stacked), added), stacked_data, imp = imp))
  rows <- c(stacked$rows, unlist(pluck(added, "rows")))
  start <- replace(numeric(length(rows)), seq_along(stacked$rows), stacked$fraction)
  owner <- rep(seq(0, length(added)), lengths(pluck(c(list(stacked), added), "rows")))
  moves <- vapply(
    seq_along(redrawn),
    function(one) replace(-start * redrawn[[one]]$odds[rows], owner == one, added[[one]]$fraction),
    start
  )
  # Small enough to keep every weight positive.
  step <- 0.5 / max(1, Reduce(`+`, pluck(redrawn, "odds")))
  bias <- function(weights, move) {
    at <- function(fractions) suppressWarnings(as.vector(compute(weights * fractions, data)))
    (at(start + step * move) - at(start)) / step
  }
  weights <- design_weights(imp$design)[rows]
  whole <- bias(weights, rowSums(moves))
  by_item <- matrix(apply(moves, 2, bias, weights = weights), length(whole))
  each <- lapply(seq_len(replicates$count), function(one) {
    bias(replicate_weights(replicates, one, rows), rowSums(moves))
  })
  variance <- combine_replicates(replicates, do.call(rbind, each), whole)
  list(
    bias = whole,
    noise = sqrt(diag(as.matrix(variance))),
    culprit = unlist(pluck(redrawn, "item"))[max.col(abs(by_item), "first")]
  )
}
