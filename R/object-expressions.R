# An analyst's expression, as a recipe with one call at each node.
#
# Its values are those that R gives. Whatever does not depend on the row, such as a cut-off or a
# median of observed data, is computed once and kept.

# Evaluates an expression on the rows that survey would use for it. Unless the variance is naive,
# it must be possible to compute it again.
analysis_recipe <- function(imp, expression, env, where, strict = TRUE) {
  drops_rows <- !keeps_rows(imp$design)
  rows <- if (drops_rows && length(c(imp$restrictions, imp$order)) > 0) shown_rows(imp)
  # Other imputed values could bring these rows into the domain.
  wider <- if (drops_rows && length(moving_restrictions(imp)) > 0) {
    which(scope_rows(imp) & !subset_rows(imp))
  }
  recipe <- expression_recipe(imp, expression, env, rows, where, wider)
  if (strict) {
    check_row_wise(recipe, where)
  }
  recipe
}

# Evaluates `expression` on `rows`, or on all if NULL, and extends it to the rows `wider`. `where`
# names the argument that it came from, for errors.
expression_recipe <- function(imp, expression, env, rows, where, wider = NULL) {
  if (is.symbol(expression) && is_column(imp, expression)) {
    return(variable_recipe(imp, as.character(expression)))
  }
  scope <- list(
    imp = unclass(imp),
    env = env %||% baseenv(),
    selection = rows,
    rows = rows %||% seq_len(row_count(imp)),
    wider = wider
  )
  subject <- function() paste(tick(label_of(expression)), "in", where)
  node <- tryCatch(compile(expression, scope), error = function(error) {
    if (inherits(error, "svyimpute_error")) {
      stop(error)
    }
    fail(
      "expression",
      subject(),
      " cannot be computed from the design's data: ",
      conditionMessage(error),
      ". Check the spelling of its variables."
    )
  })
  warn_if_tested(imp, expression, scope$env)
  if (is_constant(node)) {
    if (!is.atomic(node$constant) || NROW(node$constant) != 1) {
      fail("expression", subject(), " must give one value for each row.")
    }
    return(new_recipe(take(plain_values(node$constant), rep(1L, row_count(imp)))))
  }
  node
}

# A node of a compiled expression is a recipe, or else list(constant =) for what does not have a
# value for each row. Only this function tells them apart.
is_constant <- function(node) identical(names(node), "constant")

# The node for `code`. The `scope` is as expression_recipe() makes it.
compile <- function(code, scope) {
  if (is.symbol(code) && is_column(scope$imp, code)) {
    return(variable_recipe(scope$imp, as.character(code)))
  }
  if (!is.call(code)) {
    return(compile_whole(code, scope))
  }
  operator <- operator_of(code, scope$env)
  if (!is.null(operator)) {
    return(compile_operator(code, operator, scope) %||% compile_whole(code, scope))
  }
  written <- looked_up(code, scope) %||% written_out(code, scope$env)
  if (is.null(written)) {
    return(compile_whole(code, scope))
  }
  node <- compile(written, scope)
  if (!is_constant(node) && is.null(node$name)) {
    node$label <- label_of(code)
  }
  node
}

# What get(name) or eval(code) stands for; else NULL.
looked_up <- function(call, scope) {
  if (!rlang::is_call(call, c("get", "eval"), n = 1)) {
    return(NULL)
  }
  target <- traced_value(call[[2]], scope)$value
  if (is.expression(target) && length(target) == 1) {
    target <- target[[1]]
  }
  if (rlang::is_call(call, "get")) {
    if (rlang::is_string(target)) as.symbol(target)
  } else if (is.symbol(target) || is.call(target)) {
    target
  }
}

# Evaluates `code` in one piece.
compile_whole <- function(code, scope) {
  traced <- traced_value(code, scope)
  value <- traced$value
  inputs <- lapply(rlang::set_names(traced$read), variable_recipe, imp = scope$imp)
  imputed <- length(recipe_fills(inputs)) > 0
  if (!is.atomic(value) || is.null(value)) {
    return(list(constant = value))
  }
  if (length(inputs) == 0) {
    rows <- aligned_rows(scope$imp, value, scope$rows)
    if (is.null(rows)) {
      return(list(constant = value))
    }
    label <- if (is.language(code)) label_of(code) else "a vector"
    return(outside_recipe(scope$imp, value, rows, label, outside_objects(code, scope, NULL)))
  }
  if (imputed && NROW(value) == 1) {
    value <- take(value, rep(1L, length(scope$rows)))
  }
  if (NROW(value) != length(scope$rows)) {
    return(list(constant = value))
  }
  widened(opaque_recipe(code, plain_values(value), inputs, scope), scope)
}

# NULL if this call of the operator is not row-wise, as cut(y, 3) and y %in% sort(y)[1:5] are not.
compile_operator <- function(call, operator, scope) {
  parsed <- operands(call, operator)
  nodes <- Map(
    function(code, by_row) {
      if (by_row) compile(code, scope) else compile_setting(code, operator, scope)
    },
    as.list(parsed$call)[-1],
    parsed$by_row
  )
  fixed <- vapply(nodes, is_constant, NA)
  values <- pluck(nodes, "constant")
  uneven <- any(
    vapply(nodes, is.null, NA),
    !vapply(values[fixed & parsed$by_row], rlang::is_scalar_atomic, NA)
  )
  if (all(fixed) || uneven || operator == "cut" && length(values[[2]]) < 2) {
    return(NULL)
  }
  recipe <- operator_recipe(parsed$call, operator, nodes, label_of(call))
  own <- apply_recipe(recipe, lapply(pluck(recipe$inputs, "values"), take, scope$selection))
  if (NROW(own) != length(scope$rows)) {
    return(NULL)
  }
  if (operator %in% basis_operators) {
    recipe$expression <- stats::makepredictcall(own, recipe$expression)
  }
  recipe$values <- scatter_rows(own, scope$selection, row_count(scope$imp))
  widened(with_anchors(recipe), scope)
}

# The recipe, so far without values, of a call whose arguments have been compiled into `nodes`.
operator_recipe <- function(call, operator, nodes, label) {
  arguments <- as.list(call)[-1]
  fixed <- vapply(nodes, is_constant, NA)
  # A column keeps its name, which cbind() uses.
  is_named <- vapply(arguments, is.symbol, NA)
  symbols <- paste0(".argument", seq_along(nodes))
  symbols[is_named] <- vapply(arguments[is_named], as.character, "")
  names(nodes) <- symbols
  skeleton <- call
  skeleton[[1]] <- as.symbol(operator)
  skeleton[-1] <- Map(
    function(symbol, named) if (named) symbol else call("(", symbol),
    lapply(symbols, as.symbol),
    is_named
  )
  inputs <- nodes[!fixed & !duplicated(symbols)]
  new_recipe(
    label = label,
    fills = recipe_fills(inputs),
    inputs = inputs,
    operator = operator,
    expression = skeleton,
    constants = pluck(nodes[fixed], "constant"),
    functions = if (operators[[operator]]$package != "base") {
      rlang::set_names(list(operator_function(operator)), operator)
    },
    obstacle = inherited_obstacle(inputs)
  )
}

# An argument that is the same for all rows, such as cut()'s breaks. NULL if it depends on imputed
# values, or if it is a second variable of poly().
compile_setting <- function(code, operator, scope) {
  traced <- traced_value(code, scope)
  imputed <- any(lengths(pluck(scope$imp$recipes[traced$read], "fills")) > 0)
  if (!imputed && !(operator == "poly" && length(traced$value) > 1)) list(constant = traced$value)
}

# The recipe with values in the `wider` rows too, which other imputed values could bring into the
# domain.
widened <- function(recipe, scope) {
  if (length(scope$wider) == 0 || !is.null(recipe$obstacle)) {
    return(recipe)
  }
  inputs <- lapply(pluck(recipe$inputs, "values"), take, scope$wider)
  # A row whose value cannot be had stays NA, which the variance meets if the row ever matters.
  extra <- unless_it_fails(suppressWarnings(recompute(recipe, inputs)))
  if (is.matrix(extra)) {
    recipe$values[scope$wider, ] <- extra
  } else if (!is.null(extra)) {
    recipe$values[scope$wider] <- extra
  }
  recipe
}
