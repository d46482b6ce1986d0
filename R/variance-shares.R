# How much of the variance of an analyst's own function comes from the models behind joint draws,
# and how much from the draws themselves. It has no influence values, so each part is the variance
# under random replicates that move only that part.

# With so many, each part has a relative error of about a quarter, which is enough to judge it.
share_replicates <- 32

# So small a change in the weights moves the fractions in proportion, as linearization does.
share_nudge <- 1e-6

opaque_shares <- function(analysis) {
  imp <- analysis$imp
  term <- analysis$statistic$terms[[1]]
  variances <- analysis$errors^2
  # A model that does not settle moves to first order, which is all that is wanted here.
  replicate_file <- suppressWarnings(
    new_replicate_file(imp, term, term$recipes, nudged_plan(imp)),
    classes = "svyimpute_warning_convergence"
  )
  part <- function(moves) {
    found <- probe_run(analysis$statistic$task, moved_design(imp, replicate_file, moves), variances)
    diag(found$variance %||% matrix(NA), names = FALSE)
  }
  draws <- part(draw_noise(imp, replicate_file))
  step <- step_of(imp, Find(has_draws, imp$fills[term$fills]))
  simulation <- if (is_chain(step)) draws / (file_count(step) - 1) else 0
  list(
    nonresponse_share = (part(replicate_file$moves / share_nudge) + draws) / variances,
    simulation_share = simulation / variances
  )
}

# Replicates that keep every unit's weight, and fit the models with weights that are a little larger
# or smaller at random. A household's members go together.
nudged_plan <- function(imp) {
  households <- imputed_households(imp) %||% seq_len(row_count(imp))
  check_replicate_file_limit(length(households), share_replicates)
  signs <- take(random_signs(max(households), share_replicates), households)
  nudged <- design_weights(original_design(imp)) * (1 + share_nudge * signs)
  replicates <- new_replicates(
    weights = list(table = list(array(design_weights(imp$design), dim(signs)))),
    original_weights = list(table = list(nudged)),
    count = share_replicates,
    type = "other",
    label = "nudged weights",
    key = "nudged"
  )
  list(replicates = replicates, sampling_fractions = 0)
}

# Moves of weight among each unit's draws, whose variance is that of a single draw.
draw_noise <- function(imp, replicate_file) {
  noise <- sqrt(replicate_file$fraction) *
    random_signs(length(replicate_file$rows), share_replicates)
  totals <- take(sum_by(noise, replicate_file$rows, row_count(imp)), replicate_file$rows)
  (noise - replicate_file$fraction * totals) * design_weights(imp$design)[replicate_file$rows]
}

# The estimate's rows, with replicates that make `moves`, shrunk so that no weight changes its sign.
moved_design <- function(imp, replicate_file, moves) {
  kept <- which(replicate_file$fraction > 0 & replicate_file$member)
  weights <- full_sample_weights(imp, replicate_file)[kept]
  moves <- take(moves, kept)
  shrink <- 0.9 / max(0.9, abs(moves / weights))
  data <- take_frame(as_frame(replicate_file$values, length(replicate_file$rows)), kept)
  replicates <- random_replicates(share_replicates, shrink)
  table_design(data, weights, weights + shrink * moves, replicates, share_replicates)
}
