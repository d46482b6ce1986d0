# Calls of functions that are not known to be row-wise.

# Evaluates `code` as survey does. Returns its `value`, and the names of the columns that it `read`.
traced_value <- function(code, scope) {
  if (!is.language(code)) {
    return(list(value = code, read = character()))
  }
  if (is.symbol(code) && !is_column(scope$imp, code)) {
    return(list(value = eval(code, scope$env), read = character()))
  }
  read <- character()
  mask <- new.env(parent = scope$env)
  data <- design_data(scope$imp$design)
  for (name in setdiff(readable_names(scope$imp), "")) {
    local({
      name <- name
      delayedAssign(
        name,
        {
          read <<- c(read, name)
          values <- take(variable_recipe(scope$imp, name)$values, scope$selection)
          with_labelling(values, labelling_of(data[[name]]))
        },
        assign.env = mask
      )
    })
  }
  value <- eval(code, new.env(parent = mask))
  # R also evaluates a column when it looks for a function of the same name. That is not reading it.
  list(value = value, read = setdiff(read, setdiff(all.names(code), all.vars(code))))
}

# The objects that `code` names, other than the columns that it `read`, that have a value for each
# row.
outside_objects <- function(code, scope, read) {
  objects <- objects_named(setdiff(all.vars(code), read), scope$env)
  Filter(function(value) !is.null(aligned_rows(scope$imp, value, scope$rows)), objects)
}

# The recipe of a call that read the columns `inputs`. It has an `obstacle` unless it is shown to be
# row-wise, which is tried only if it will have to be computed again.
opaque_recipe <- function(call, values, inputs, scope) {
  imp <- scope$imp
  recipe <- new_recipe(
    scatter_rows(values, scope$selection, row_count(imp)),
    label = label_of(call),
    fills = recipe_fills(inputs),
    inputs = inputs,
    obstacle = label_of(call)
  )
  outside <- outside_objects(call, scope, names(inputs))
  check_not_copied(imp, outside, scope$rows, recipe$label)
  if (length(recipe$fills) == 0 && is.null(scope$wider)) {
    return(replace(recipe, "obstacle", list(NULL)))
  }
  portable <- unless_it_fails(suppressWarnings({
    candidate <- portable_recipe(recipe, call, outside, scope)
    if (is_row_wise(candidate, scope$rows)) candidate else household_recipe(candidate, scope)
  }))
  portable %||% recipe
}

# The recipe with copies of all that its call needs, so that it can be computed again at any later
# time.
portable_recipe <- function(recipe, call, outside, scope) {
  imp <- scope$imp
  recipe$obstacle <- inherited_obstacle(recipe$inputs)
  objects <- frozen_objects(call, scope$env)
  recipe$constants <- objects[!names(objects) %in% c(names(recipe$inputs), names(outside))]
  recipe$expression <- call
  recipe$labellings <- lapply(readable_data(imp, names(recipe$inputs)), labelling_of)
  recipe$inputs[names(outside)] <- lapply(outside, function(value) {
    rows <- aligned_rows(imp, value, scope$rows)
    new_recipe(scatter_rows(value, rows, row_count(imp)), outside = TRUE)
  })
  with_anchors(recipe)
}

# The recipe with a `table`, if each row's value reads only the rows of its own household; else
# NULL. The table has the `step`, the `scope` of rows that the recipe was computed on, those `rows`
# of it whose households have draws, and their `values` in each draw in turn.
household_recipe <- function(recipe, scope) {
  imp <- scope$imp
  fills <- imp$fills[recipe$fills]
  step <- if (length(steps_of(imp, recipe$fills)) == 1) step_of(imp, fills[[1]])
  if (is.null(step$households) || !is_chain(step) || !is.null(c(scope$wider, recipe$obstacle))) {
    return(NULL)
  }
  households <- step$households[scope$rows]
  if (!is_unit_wise(recipe, scope$rows, households)) {
    return(NULL)
  }
  rows <- scope$rows[households %in% step$households[varying_rows(fills)]]
  values <- lapply(if (length(rows) > 0) seq_len(step$model$copies), function(draw) {
    recompute_rows(recipe, rows, draws_override(imp, fills, rows, rep(draw, length(rows))))
  })
  values <- if (length(rows) > 0) join_cells(values)
  recipe$table <- list(step = fills[[1]]$step, scope = scope$rows, rows = rows, values = values)
  recipe
}
