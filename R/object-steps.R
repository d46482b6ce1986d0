# A step is one call of an imputation function.

# The fields marked + follow `rows`.
#
# method         the function's suffix, such as "pmm"
# description    the method in words
# rows           the design's rows that gave or received, sorted by class
# weights        + their design weights
# class          + their classes, numbered from 1
# class_labels   NA if there are no classes
# seed           the source of its random streams
# fills          the positions of its fills in `imp$fills`
# predictors     recipes of the variables that it imputed from
# upstream       the earlier smooth fills that its model is differentiated and refitted through
# redrawn        the earlier fills whose other values make it impute a row again
# uncarried      the earlier fills that it read, but whose variance cannot pass through it
# redraws        whether it can impute a row again
# sources        if it read earlier fills: recipes of its `filters`, `classes`, `points` and
#                `total`, and the `wider` rows that other values could have made eligible
# notes          the warnings that it gave
# model          the core's settings, with `labels` for the inputs
# inputs         + the model's matrices, by the names that the core knows
# input_recipes  the recipes of those that read imputed values
# points         + the matching variables
# breakdown      + a total's parts; see read_breakdown()
# passing        under rules or in households, the sets that share a donor; see new_passing()
# households     a code for each row of the design
# diagnostics    matrix completion's tuning and convergence
# remark         a note that goes on every result
# token          the key of its cache
new_step <- function(
  method,
  description,
  rows,
  weights,
  class,
  class_labels,
  seed,
  fills,
  predictors,
  upstream,
  redrawn,
  uncarried,
  redraws,
  notes,
  sources = NULL,
  model = NULL,
  inputs = list(),
  input_recipes = list(),
  points = NULL,
  breakdown = NULL,
  passing = NULL,
  households = NULL,
  diagnostics = NULL,
  remark = NULL,
  token = new_token()
) {
  new_record(c(
    method = "text",
    description = "text",
    rows = "number",
    weights = "number",
    class = "number",
    class_labels = "text",
    seed = "number",
    fills = "number",
    predictors = "list",
    upstream = "number",
    redrawn = "number",
    uncarried = "number",
    redraws = "flag",
    sources = "?list",
    notes = "text",
    model = "?list",
    inputs = "list",
    input_recipes = "list",
    points = "?number",
    breakdown = "?list",
    passing = "?list",
    households = "?number",
    diagnostics = "?list",
    remark = "?text",
    token = "environment"
  ))
}

step_of <- function(imp, fill) imp$steps[[fill$step]]

# The core's names for the inputs of a `model` with several outcome and response models.
model_input_names <- function(model) {
  c(
    sprintf("outcome%d", seq_along(model$outcomes)),
    sprintf("response%d", seq_along(model$responses))
  )
}
