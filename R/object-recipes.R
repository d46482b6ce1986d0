# A recipe is a variable that can be computed again with other values for the imputed cells. It is
# all plain data, so a saved object needs no environment from the process that made it.

# A derived recipe has `inputs`, and either an `expression` or the `terms` of a model matrix.
recipe_fields <- c(
  values = "any", # for every row of the design
  name = "?text", # its column in the data, if it is one
  label = "?text", # what messages call it, if it has no name
  fills = "?number", # the ids of the fills that it depends on
  inputs = "?list", # recipes, by name
  operator = "?text", # the function of its expression, if that is one call of `operators`
  expression = "any", # of the inputs
  constants = "?list", # the expression's other objects
  functions = "?list", # the functions that it calls, apart from those of base R
  labellings = "?list", # the value labels that its inputs had, for a function that may read them
  obstacle = "?text", # the call in it that cannot be computed again row by row
  outside = "flag", # whether its values came from outside the design
  table = "?list", # its values in each draw, if it reads other rows; see household_recipe()
  anchors = "?number", # for a factor, a row of each level
  terms = "any", # of the inputs, as stats::terms() gives them
  levels = "?list", # each input's levels; NULL for numbers
  contrasts = "?list" # as model.matrix() takes them
)

new_recipe <- function(values = NULL, name = NULL, ..., outside = FALSE) {
  new_record(recipe_fields, list(values = values, name = name, ..., outside = outside))
}

# Saved objects hold no name for this, so it is told here, and nowhere else, from the fields.
recipe_kind <- function(recipe) {
  if (!is.null(recipe$terms)) {
    "model_matrix"
  } else if (!is.null(recipe$table)) {
    "household"
  } else if (!is.null(recipe$inputs)) {
    "expression"
  } else {
    "column"
  }
}

is_plain_column <- function(recipe) recipe_kind(recipe) == "column"

variable_recipe <- function(imp, name) {
  recipe <- imp$recipes[[name]]
  if (!is.null(recipe)) {
    return(recipe)
  }
  column <- .subset2(design_data(imp$design), name)
  if (is.null(column) && name %in% names(flag_items(imp))) {
    return(flag_recipe(imp, name))
  }
  new_recipe(plain_values(column), name)
}

# The recipe of an item's imputation flag. It counts as observed, unless the draws decide whether
# the item is asked.
flag_recipe <- function(imp, name) {
  item <- flag_items(imp)[[name]]
  values <- flag_values(item, imp)
  if (!is_asked_by_draw(imp, item)) {
    return(new_recipe(values, name))
  }
  lacking <- seq_along(values) %in% unlist(pluck(item_fills(imp, item), "rows"))
  inputs <- list(lacking = new_recipe(lacking), x = variable_recipe(imp, item))
  new_recipe(
    values,
    name,
    fills = recipe_fills(inputs),
    inputs = inputs,
    expression = quote(lacking & !is.na(x))
  )
}

recipe_fills <- function(recipes) {
  if (length(recipes) == 1) {
    recipes[[1]]$fills
  } else {
    unique(unlist(pluck(recipes, "fills"), use.names = FALSE))
  }
}

apply_recipe <- function(recipe, inputs) {
  if (recipe_kind(recipe) == "model_matrix") {
    return(model_matrix(recipe, inputs))
  }
  if (!is.null(recipe$labellings)) {
    labelled <- names(recipe$labellings)
    inputs[labelled] <- Map(with_labelling, inputs[labelled], recipe$labellings)
  }
  enclosure <- list2env(as.list(recipe$functions), parent = baseenv())
  plain_values(eval(recipe$expression, c(inputs, recipe$constants), enclosure))
}

# The recipe's values on `rows`, under an `override`; see new_override().
evaluate_recipe <- function(recipe, rows, override = NULL) {
  replaced <- override$fills %in% recipe$fills
  if (!any(replaced)) {
    return(take(recipe$values, rows))
  }
  if (is_plain_column(recipe)) {
    return(override$values[[which(replaced)[1]]])
  }
  check_row_wise(recipe, "this statistic")
  if (recipe_kind(recipe) == "household") {
    household_values(recipe, rows, override)
  } else {
    recompute_rows(recipe, rows, override)
  }
}

# Stored draws are looked up in the recipe's `table`. Others are computed a draw at a time.
household_values <- function(recipe, rows, override) {
  table <- recipe$table
  draws <- Find(function(own) own$step == table$step, override$draws)
  values <- take(recipe$values, rows)
  if (is.null(draws) || draws$stored) {
    at <- match(rows, table$rows) + (draws$draw - 1) * length(table$rows)
    return(write_cells(values, which(!is.na(at)), take(table$values, at[!is.na(at)])))
  }
  inside <- which(rows %in% table$scope)
  for (own in split(inside, draws$draw[inside])) {
    own <- own[order(match(rows[own], table$scope))]
    drawn <- recompute_rows(recipe, rows[own], take_override(override, own))
    values <- write_cells(values, own, drawn)
  }
  values
}

# Other values may leave a function's domain; callers deal with the NaN.
recompute_rows <- function(recipe, rows, override) {
  suppressWarnings(recompute(recipe, lapply(recipe$inputs, evaluate_recipe, rows, override)))
}

# factor() needs to see every level, so a row of each goes along with any rows asked for.
with_anchors <- function(recipe) {
  if (is.factor(recipe$values)) {
    recipe$anchors <- category_codes(recipe$values)$first
  }
  recipe
}

# The recipe's values for other values of its `inputs`, with a factor's levels kept.
recompute <- function(recipe, inputs) {
  if (is.null(recipe$anchors)) {
    return(apply_recipe(recipe, inputs))
  }
  size <- NROW(inputs[[1]])
  anchors <- lapply(pluck(recipe$inputs, "values"), take, recipe$anchors)
  values <- apply_recipe(recipe, Map(stack_rows, inputs, anchors))[seq_len(size)]
  known <- levels(recipe$values)
  codes <- match(levels(values), known)[as.integer(values)]
  structure(codes, levels = known, class = class(recipe$values))
}

# The names of the variables that a recipe reads, at any depth.
recipe_variables <- function(recipe) {
  unique(c(recipe$name, unlist(lapply(recipe$inputs, recipe_variables), use.names = FALSE)))
}

# The columns and outside values that a recipe is made from, at any depth.
recipe_leaves <- function(recipe) {
  if (length(recipe$inputs) == 0) {
    return(if (!is.null(recipe_label(recipe))) list(recipe))
  }
  leaves <- flat_map(recipe$inputs, recipe_leaves)
  leaves[!duplicated(lapply(leaves, `[`, c("name", "label", "fills")))]
}

recipe_label <- function(recipe) recipe$name %||% recipe$label

inherited_obstacle <- function(inputs) unlist(pluck(inputs, "obstacle"), use.names = FALSE)[1]

# A function of one recipe, called `x` in `expression`.
derived_recipe <- function(input, expression, operator = NULL, constants = NULL) {
  recipe <- new_recipe(
    fills = input$fills,
    inputs = list(x = input),
    operator = operator,
    expression = expression,
    constants = constants,
    obstacle = input$obstacle
  )
  with_anchors(replace(recipe, "values", list(apply_recipe(recipe, list(x = input$values)))))
}

# Adds a column to the data.
with_variable <- function(imp, name, recipe) {
  column <- recipe$values
  if (!is.null(recipe$name)) {
    column <- design_data(imp$design)[[recipe$name]] %||% column
  }
  if (is_plain_column(recipe) || !is.null(recipe$name)) {
    # A copy must not pass for the item itself, which a later step may go on to impute.
    recipe <- derived_recipe(replace(recipe, "label", recipe$label %||% name), quote((x)), "(")
  }
  imp <- set_column(imp, name, column)
  imp$recipes[[name]] <- replace(recipe, "name", name)
  imp
}

# The object with the flags among `names` as columns, for code that is handed all the data.
with_flags <- function(imp, names) {
  wanted <- intersect(names(flag_items(imp)), names)
  flags <- lapply(rlang::set_names(wanted), flag_recipe, imp = imp)
  Reduce(function(imp, name) with_variable(imp, name, flags[[name]]), names(flags), imp)
}

# The columns and flags among `variables`, on `rows`.
rows_data <- function(imp, rows, variables, override = NULL) {
  variables <- intersect(variables, readable_names(imp))
  columns <- lapply(rlang::set_names(variables), function(name) {
    evaluate_recipe(variable_recipe(imp, name), rows, override)
  })
  as_frame(columns, length(rows))
}

check_row_wise <- function(recipe, where) {
  if (!is.null(recipe$obstacle)) {
    fail(
      "not_row_wise",
      tick(recipe$obstacle),
      " in ",
      where,
      " is not row-wise: one row's value depends on other rows, or on something that can change, ",
      "so the imputation cannot be followed through it. ",
      "Compute means, ranks and break points first, and write them in as constants. ",
      "A variable may read a household's other rows after svyimpute_chained(household =)."
    )
  }
}
