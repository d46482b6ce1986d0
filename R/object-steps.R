# A step is one call of an imputation function.

# The fields marked + have an entry for each of `rows`.
step_fields <- c(
  method = "text", # the function's suffix, such as "pmm"
  description = "text", # the method in words
  rows = "number", # the design's rows that were respondents or recipients, sorted by class
  weights = "number", # + their design weights
  class = "number", # + their classes, numbered from 1
  class_labels = "text", # NA if there are no classes
  seed = "number", # the source of its random streams
  fills = "number", # the positions of its fills in `imp$fills`
  predictors = "list", # recipes of the variables that it imputed from
  upstream = "number", # earlier smooth fills that its model is differentiated and refitted through
  redrawn = "number", # earlier fills whose other values make it impute a row again
  uncarried = "number", # earlier fills that it read, but that cannot be propagated through it
  redraws = "flag", # whether it can impute a row again
  # If it read earlier fills: recipes of its `filters`, `classes`, `points` and `total`, and the
  # `wider` rows that other imputed values could have made eligible.
  sources = "?list",
  notes = "text", # the warnings that it gave
  model = "?list", # the core's settings, with `labels` for the inputs
  inputs = "list", # + the model's matrices, by the names that the core knows
  input_recipes = "list", # the recipes of those that read imputed values
  points = "?number", # + the matching variables
  breakdown = "?list", # + a total's parts; see read_breakdown()
  passing = "?list", # under rules or in households, the items that share a donor; see new_passing()
  households = "?number", # a code for each row of the design
  diagnostics = "?list", # matrix completion's tuning and convergence
  remark = "?text", # a note that goes on every result
  token = "environment" # the key of its cache
)

new_step <- function(..., inputs = list(), token = new_token()) {
  new_record(step_fields, list(..., inputs = inputs, token = token))
}

step_of <- function(imp, fill) imp$steps[[fill$step]]

# The core's names for the inputs of a `model` with several outcome and response models.
model_input_names <- function(model) {
  c(
    sprintf("outcome%d", seq_along(model$outcomes)),
    sprintf("response%d", seq_along(model$responses))
  )
}

# Whether the input of that name is a response model's. A regression's is just "response".
is_response_input <- function(name) startsWith(name, "response")
