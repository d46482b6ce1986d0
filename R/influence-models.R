# What the variances ask of a step's model.

# What a step's model answers, if it has one.
#
# derivative  function(imp, fill, slopes): the model's share of the influence values
# refit       function(imp, fill, weights, count): a table with a column for each replicate's fit
# values      function(imp, fill, table): the recipients' values in those fits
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
