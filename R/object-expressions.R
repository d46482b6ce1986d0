# An analyst's expression, as a recipe.

# Evaluates an analyst's expression on the rows that survey would use for it.
analysis_recipe <- function(imp, expression, env, where, strict = TRUE) {
  rows <- if (!is.null(imp$scope) && !keeps_rows(imp$design)) which(imp$scope)
  recipe <- expression_recipe(imp, expression, env, rows, where)
  moves <- length(recipe$fills) > 0 && strict || length(moving_restrictions(imp)) > 0
  if (moves && !is.symbol(expression)) {
    check_row_wise(recipe, where)
  }
  recipe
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
  recipe <- new_recipe(
    expression = expression,
    inputs = c(inputs, outside$inputs),
    constants = outside$constants,
    functions = outside_functions(expression, env),
    fills = recipe_fills(inputs)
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
  recipe$values <- scatter_rows(values, rows, size)
  # factor() needs to see every level, so a row of each goes along with any rows asked for.
  if (is.factor(values)) {
    recipe$anchors <- category_codes(recipe$values)$first
  }
  recipe
}

# Objects from the caller's environment: those with a value for each row become inputs.
outside_values <- function(imp, symbols, env) {
  objects <- mget(symbols, envir = env, inherits = TRUE, ifnotfound = list(NULL))
  objects <- Filter(function(value) is.atomic(value) && !is.null(value) || is.list(value), objects)
  if (length(objects) == 0) {
    return(list())
  }
  visible <- which(visible_rows(imp))
  by_row <- vapply(
    objects,
    function(value) NROW(value) %in% setdiff(c(length(visible), row_count(imp)), 1),
    NA
  )
  inputs <- lapply(objects[by_row], function(value) {
    new_recipe(scatter_rows(value, if (NROW(value) != row_count(imp)) visible, row_count(imp)))
  })
  list(inputs = inputs, constants = objects[!by_row])
}

outside_functions <- function(expression, env) {
  called <- unique(all.names(expression))
  functions <- mget(
    called,
    envir = env,
    mode = "function",
    inherits = TRUE,
    ifnotfound = list(NULL)
  )
  from_base <- mget(called, envir = baseenv(), mode = "function", ifnotfound = list(NULL))
  functions[!mapply(identical, functions, from_base)]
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
