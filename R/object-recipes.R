# A recipe is a variable that can be computed again with other values for the imputed cells. It is
# all plain data, so a saved object needs no environment from the process that made it.

# A derived recipe has `inputs`, and either an `expression` or the `terms` of a model matrix.
#
# values      for every row of the design
# name        its column in the data, if it is one
# label       what messages call a restriction
# fills       the fills that it depends on
# inputs      recipes, by name
# expression  of the inputs
# constants   the expression's other objects
# functions   the functions that it calls, apart from those of base R
# anchors     for a factor, a row of each level
# terms       of the inputs, as stats::terms() gives them
# levels      each input's levels; NULL for numbers
# contrasts   as model.matrix() takes them
new_recipe <- function(
  values = NULL,
  name = NULL,
  label = NULL,
  fills = NULL,
  inputs = NULL,
  expression = NULL,
  constants = NULL,
  functions = NULL,
  anchors = NULL,
  terms = NULL,
  levels = NULL,
  contrasts = NULL
) {
  new_record(c(
    values = "any",
    name = "?text",
    label = "?text",
    fills = "?number",
    inputs = "?list",
    expression = "any",
    constants = "?list",
    functions = "?list",
    anchors = "?number",
    terms = "any",
    levels = "?list",
    contrasts = "?list"
  ))
}

variable_recipe <- function(imp, name) {
  imp$recipes[[name]] %||%
    new_recipe(plain_values(.subset2(design_data(imp$design), name)), name)
}

recipe_fills <- function(recipes) {
  if (length(recipes) == 1) {
    recipes[[1]]$fills
  } else {
    unique(unlist(pluck(recipes, "fills"), use.names = FALSE))
  }
}

apply_recipe <- function(recipe, inputs) {
  if (!is.null(recipe$terms)) {
    return(model_matrix(recipe, inputs))
  }
  enclosure <- list2env(as.list(recipe$functions), parent = baseenv())
  plain_values(eval(recipe$expression, c(inputs, recipe$constants), enclosure))
}

# `override` is list(fills, values): for each of those fills, its values on `rows`.
evaluate_recipe <- function(recipe, rows, override = NULL) {
  replaced <- override$fills %in% recipe$fills
  if (!any(replaced)) {
    return(take(recipe$values, rows))
  }
  if (is.null(recipe$inputs)) {
    return(override$values[[which(replaced)[1]]])
  }
  # Other values may leave a function's domain; callers deal with the NaN.
  suppressWarnings(recompute(recipe, lapply(recipe$inputs, evaluate_recipe, rows, override)))
}

recompute <- function(recipe, inputs) {
  if (is.null(recipe$anchors)) {
    return(apply_recipe(recipe, inputs))
  }
  size <- NROW(inputs[[1]])
  anchored <- Map(
    function(values, input) stack_rows(values, take(input$values, recipe$anchors)),
    inputs,
    recipe$inputs
  )
  values <- apply_recipe(recipe, anchored)[seq_len(size)]
  known <- levels(recipe$values)
  structure(
    match(levels(values), known)[as.integer(values)],
    levels = known,
    class = class(recipe$values)
  )
}

# Whether a recipe reads any variable other than `known`.
reads_beyond <- function(recipe, known) {
  if (isTRUE(recipe$name %in% known)) {
    return(FALSE)
  }
  is.null(recipe$inputs) || any(vapply(recipe$inputs, reads_beyond, NA, known))
}

# The names of the variables that a recipe reads, at any depth.
recipe_variables <- function(recipe) {
  unique(c(recipe$name, unlist(lapply(recipe$inputs, recipe_variables), use.names = FALSE)))
}

# The columns that a formula's variable names, but not those that they were derived from.
top_variables <- function(recipe) recipe$name %||% names(recipe$inputs)

# The data's columns among `variables`, on `rows`.
rows_data <- function(imp, rows, variables, override = NULL) {
  variables <- intersect(variables, names(design_data(imp$design)))
  columns <- lapply(rlang::set_names(variables), function(name) {
    evaluate_recipe(variable_recipe(imp, name), rows, override)
  })
  as_frame(columns, length(rows))
}
