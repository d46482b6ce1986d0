# A recipe is a variable that can be computed again with other values for the imputed cells.
#
# Every recipe has `values`, for all rows of the design, and `parts`, the imputed parts that it
# depends on. A column of the data also has a `name`. A derived one has `inputs`, which are
# recipes, and either an `expression` or the `terms` of a model matrix. It is all plain data, so a
# saved object needs no environment from the process that made it.

variable_recipe <- function(imp, name) {
  imp$recipes[[name]] %||%
    list(values = plain_values(.subset2(design_data(imp$design), name)), name = name)
}

recipe_parts <- function(recipes) {
  if (length(recipes) == 1) {
    recipes[[1]]$parts
  } else {
    unique(unlist(pluck(recipes, "parts"), use.names = FALSE))
  }
}

# Evaluates `expression` on `rows`. `where` names its place, for errors.
expression_recipe <- function(imp, expression, env, rows, where) {
  columns <- names(design_data(imp$design))
  if (is.symbol(expression) && as.character(expression) %in% columns) {
    return(variable_recipe(imp, as.character(expression)))
  }
  symbols <- all.vars(expression)
  inputs <- lapply(rlang::set_names(intersect(symbols, columns)), variable_recipe, imp = imp)
  outside <- outside_values(imp, setdiff(symbols, columns), env)
  recipe <- list(
    expression = expression,
    inputs = c(inputs, outside$inputs),
    constants = outside$constants,
    functions = outside_functions(expression, env),
    parts = recipe_parts(inputs)
  )
  size <- row_count(imp)
  values <- tryCatch(
    apply_recipe(recipe, lapply(recipe$inputs, function(input) take(input$values, rows))),
    error = function(error) {
      fail(
        "expression",
        tick(label_of(expression)),
        " in ",
        where,
        " cannot be computed from the ",
        "design's data: ",
        conditionMessage(error),
        ". Check the spelling of its variables."
      )
    }
  )
  wanted <- if (is.null(rows)) size else length(rows)
  if (!is.atomic(values) || !NROW(values) %in% c(1, wanted)) {
    fail(
      "expression",
      tick(label_of(expression)),
      " in ",
      where,
      " must give one value for each row."
    )
  }
  # Fixes a spline's knots and the like, which makes it row-wise.
  recipe$expression <- stats::makepredictcall(values, expression)
  if (NROW(values) != wanted) {
    values <- take(values, rep(1L, wanted))
  }
  recipe$values <- spread(values, rows, size)
  # factor() needs to see every level, so a row of each goes along with any rows asked for.
  if (is.factor(values)) {
    recipe$anchors <- category_codes(recipe$values)$first
  }
  recipe
}

# Objects from the caller's environment: those with a value for each row become inputs.
outside_values <- function(imp, symbols, env) {
  found <- mget(symbols, envir = env, inherits = TRUE, ifnotfound = list(NULL))
  found <- Filter(function(value) is.atomic(value) && !is.null(value) || is.list(value), found)
  if (length(found) == 0) {
    return(list())
  }
  visible <- which(visible_rows(imp))
  by_row <- vapply(
    found,
    function(value) NROW(value) %in% setdiff(c(length(visible), row_count(imp)), 1),
    NA
  )
  inputs <- lapply(found[by_row], function(value) {
    list(values = spread(value, if (NROW(value) != row_count(imp)) visible, row_count(imp)))
  })
  list(inputs = inputs, constants = found[!by_row])
}

outside_functions <- function(expression, env) {
  called <- unique(all.names(expression))
  found <- mget(called, envir = env, mode = "function", inherits = TRUE, ifnotfound = list(NULL))
  from_base <- mget(called, envir = baseenv(), mode = "function", ifnotfound = list(NULL))
  found[!mapply(identical, found, from_base)]
}

apply_recipe <- function(recipe, inputs) {
  if (!is.null(recipe$terms)) {
    return(model_matrix(recipe, inputs))
  }
  enclosure <- list2env(as.list(recipe$functions), parent = baseenv())
  plain_values(eval(recipe$expression, c(inputs, recipe$constants), enclosure))
}

# `override` is list(parts, values): for each of those parts, its values on `rows`.
evaluate_recipe <- function(recipe, rows, override = NULL) {
  replaced <- override$parts %in% recipe$parts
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

# Whether a row's value comes from that row alone. The extreme rows show up a mean or a rank.
is_row_wise <- function(recipe) {
  if (length(recipe$inputs) == 0 || is.null(recipe$expression)) {
    return(TRUE)
  }
  known <- which(!has_missing(recipe$values))
  extremes <- lapply(c(list(recipe$values), pluck(recipe$inputs, "values")), function(values) {
    if (is.atomic(values) && is.null(dim(values))) {
      numbers <- as_numbers(values[known])
      c(which.min(numbers), which.max(numbers))
    }
  })
  probes <- known[unique(c(unlist(extremes), length(known)))]
  agrees <- function(rows) {
    again <- recompute(recipe, lapply(recipe$inputs, function(input) take(input$values, rows)))
    expected <- as.vector(unclass(take(recipe$values, rows)))
    identical(as.vector(unclass(again)), expected) ||
      isTRUE(all.equal(as.vector(unclass(again)), expected))
  }
  groups <- c(as.list(probes), if (length(probes) > 0) list(rev(probes)))
  tryCatch(suppressWarnings(all(vapply(groups, agrees, NA))), error = function(error) FALSE)
}

check_row_wise <- function(recipe, where) {
  if (!is_row_wise(recipe)) {
    fail(
      "not_row_wise",
      tick(label_of(recipe$expression)),
      " in ",
      where,
      " is not row-wise: one ",
      "row's value depends on other rows, so the imputation cannot be followed through it. ",
      "Compute means, ranks and break points first, and write them in as constants."
    )
  }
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
