# The kinds of imputed cell. Estimators and variances ask this table, never a method's name, so a
# new method that makes cells of a known kind touches neither.
#
# correct       function(unit, context): what the cells add to the linearized values
# alternatives  for drawn cells, function(imp, parts): what else each recipient could have got
# fractions     for fractional cells, function(imp, part): their table
# sort_terms    for parts that are always corrected together, function(imp, parts, terms): which
#               terms go with which
# refitted      whether replicates fit the model again
# numeric_mean  whether the file holds a smooth prediction, which a later model can differentiate
# deterministic whether the values lack the item's own spread

part_kinds <- function() {
  drawn <- function(alternatives, correct = correct_drawn) {
    list(
      correct = correct,
      alternatives = alternatives,
      refitted = FALSE,
      numeric_mean = FALSE,
      deterministic = FALSE
    )
  }
  smooth <- function(correct, fractions, numeric_mean, deterministic) {
    list(
      correct = correct,
      fractions = fractions,
      refitted = TRUE,
      numeric_mean = numeric_mean,
      deterministic = deterministic
    )
  }
  list(
    value = smooth(correct_value, NULL, numeric_mean = TRUE, deterministic = TRUE),
    levels = smooth(correct_levels, level_fractions, numeric_mean = FALSE, deterministic = TRUE),
    fractional = smooth(
      correct_fractional,
      residual_fractions,
      numeric_mean = TRUE,
      deterministic = FALSE
    ),
    residual = drawn(residual_alternatives),
    coin = drawn(coin_alternatives),
    hotdeck = drawn(hotdeck_alternatives),
    neighbour = drawn(neighbour_alternatives),
    shares = c(drawn(NULL, correct_shares), list(sort_terms = linear_share_terms))
  )
}

kind_of <- local({
  kinds <- NULL
  function(part) {
    if (is.null(kinds)) {
      kinds <<- part_kinds()
    }
    kinds[[part$kind]]
  }
})

# What a step's model answers, if it has one.
#
# derivative  function(imp, part, slopes): the model's share of the linearized values
# refit       function(imp, part, weights, count): a table with a column for each replicate's fit
# values      function(imp, part, table): the recipients' values in those fits
# shifts      optional: a way to those values' totals that never holds them all
# shared      whether one refit serves every item of the step
# linearizes  optional, function(slopes): whether `derivative` is exact for these slopes
model_of <- function(step) {
  if (identical(step$model$method, "completion")) {
    list(
      derivative = completion_derivative,
      refit = completion_refit,
      values = completion_values,
      shared = TRUE,
      linearizes = is_uniform
    )
  } else {
    list(
      derivative = smooth_derivative,
      refit = smooth_refit,
      values = smooth_values,
      shifts = smooth_shifts,
      shared = FALSE
    )
  }
}
