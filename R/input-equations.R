# The equations of a chain: which variables predict each item, as the columns that the core reads.

# The predictors in `formula` and `models`. A variable that has holes joins the task's items.
# Returns the `variables`, by label; `terms`, by label, each with a code for each of its variables
# as in the "factors" of stats::terms(); and for each item the labels of the terms that are
# `required` and `optional`.
read_equations <- function(task, formula, models) {
  data <- design_data(task$imp$design)
  models <- as_formula_list(models, "models", 2)
  right <- equation_terms(task, formula, data[setdiff(names(data), task$items)], "formula")
  named <- task$items
  variables <- read_predictors(task, right$variables, environment(formula), "formula")
  for (model in models) {
    added <- equation_terms(task, with_dot(model, 1), NULL, "models")$variables
    added <- added[setdiff(names(added), names(variables))]
    variables <- c(variables, read_predictors(task, added, environment(model), "models"))
  }
  note(
    task,
    "imputed_too",
    "These predictors have missing values, and were imputed too",
    tick(setdiff(task$items, named))
  )
  variables[task$items] <- lapply(task$items, item_predictor, task = task)
  alone <- lapply(task$items, function(item) stats::setNames(1L, item))
  names(alone) <- task$items
  terms <- c(right$terms, alone[setdiff(task$items, names(right$terms))])
  required <- rlang::rep_named(task$items, list(names(right$terms)))
  optional <- rlang::rep_named(task$items, list(setdiff(task$items, names(right$terms))))
  check_modelled_items(task, models)
  for (model in models) {
    item <- as.character(model[[2]])
    default <- Reduce(plus, c(right$calls, lapply(setdiff(task$items, item), as.symbol)), 1)
    own <- equation_terms(task, with_dot(model, call("(", default)), NULL, "models")
    check_removed(own$unused, c(names(right$variables), task$items))
    written <- names(equation_terms(task, with_dot(model, 1), NULL, "models")$terms)
    check_other_predictors(item, own$terms[intersect(written, names(own$terms))], variables)
    terms[names(own$terms)] <- own$terms
    optional[[item]] <- setdiff(intersect(optional[[item]], names(own$terms)), written)
    required[[item]] <- setdiff(names(own$terms), optional[[item]])
  }
  # No item predicts itself.
  reads <- lapply(terms, function(codes) unlist(pluck(variables[names(codes)], "reads")))
  others <- function(labels, item) labels[!vapply(reads[labels], `%in%`, NA, x = item)]
  list(
    variables = variables,
    terms = terms,
    required = Map(others, required, task$items),
    optional = Map(setdiff, optional, task$items)
  )
}

plus <- function(left, right) call("+", left, right)

with_dot <- function(formula, replacement) {
  formula[[3]] <- do.call(substitute, list(formula[[3]], list(. = replacement)))
  formula
}

equation_terms <- function(task, formula, data, argument) {
  terms <- formula_terms(formula, data, argument)
  if (!is.null(attr(terms, "offset")) || attr(terms, "intercept") == 0) {
    fail(
      "argument",
      "These models always have an intercept, and never an offset(). Change ",
      tick(argument),
      "."
    )
  }
  variables <- term_variables(terms)
  check_no_bar(task, variables, formula, argument)
  factors <- attr(terms, "factors")
  codes <- lapply(seq_along(attr(terms, "order")), function(term) {
    stats::setNames(factors[, term], names(variables))[factors[, term] > 0]
  })
  names(codes) <- vapply(codes, function(own) paste(sort(names(own)), collapse = ":"), "")
  list(
    variables = variables[unique(unlist(lapply(codes, names)))],
    unused = setdiff(names(variables), unlist(lapply(codes, names))),
    terms = codes,
    calls = lapply(attr(terms, "term.labels"), str2lang)
  )
}

check_modelled_items <- function(task, models) {
  items <- vapply(models, function(model) label_of(model[[2]]), "")
  wrong <- !items %in% task$items | duplicated(items)
  if (any(wrong)) {
    fail(
      "argument",
      "Each formula in `models` needs one of the items on its left, and each item once. This ",
      "fails for ",
      listing(tick(items[wrong])),
      "."
    )
  }
}

check_removed <- function(removed, predictors) {
  unknown <- setdiff(removed, predictors)
  if (length(unknown) > 0) {
    fail(
      "argument",
      "`models` takes away ",
      listing(tick(unknown)),
      ", which is no predictor. Check the spelling."
    )
  }
}

check_other_predictors <- function(item, terms, variables) {
  if (item %in% unlist(pluck(variables[unlist(lapply(terms, names))], "reads"))) {
    fail("argument", "In `models`, ", tick(item), " cannot predict itself. Remove it on the right.")
  }
}

# A predictor has `values` on the task's rows, the columns that it `reads`, and the `item` whose
# draws it follows, if any.
read_predictors <- function(task, expressions, env, argument) {
  columns <- names(design_data(task$imp$design))
  read_one <- function(expression, label) {
    reads <- intersect(all.vars(expression), columns)
    lacks <- lapply(reads, function(name) {
      has_missing(on_rows(task, variable_recipe(task$imp, name)$values))
    })
    holed <- vapply(lacks, any, NA)
    recipe <- tryCatch(task_recipe(expression, task, env, argument), error = function(error) {
      # poly() fails on missing values.
      if (!any(holed)) stop(error)
    })
    if (!any(holed) || !is.null(recipe) && !anyNA(on_rows(task, recipe$values))) {
      return(complete_predictor(task, recipe, expression, label, argument, reads))
    }
    check_one_column(label, reads, argument)
    if (!reads %in% task$items) {
      task$values[[reads]] <- read_item(reads, task, chained_types)
      task$items <- c(task$items, reads)
    }
    known <- sort(task$rows[!lacks[[1]]])
    values <- on_rows(
      task,
      expression_recipe(task$imp, expression, env, known, tick(argument))$values
    )
    if (!is.symbol(expression)) {
      check_defined(task, values, !lacks[[1]], label, argument)
      check_column(task, values, label, if (is_categorical(values)) "class" else "covariate")
    }
    list(values = values, reads = reads, item = reads)
  }
  Map(read_one, expressions, names(expressions))
}

chained_types <- c("number", "date", "binary", "category")

complete_predictor <- function(task, recipe, expression, label, argument, reads) {
  values <- on_rows(task, recipe$values)
  check_variable(
    task,
    values,
    label,
    argument,
    if (is.symbol(expression)) "covariate" else "derived"
  )
  add_source(task, recipe, "fixed", predictor = TRUE)
  list(values = values, reads = reads)
}

check_defined <- function(task, values, reported, label, argument) {
  undefined <- has_missing(values) & reported
  if (any(undefined)) {
    fail(
      "incomplete",
      tick(label),
      " in ",
      tick(argument),
      " does not exist for the reported values of ",
      rows_text(task$rows[undefined]),
      ". Change the expression."
    )
  }
}

check_one_column <- function(label, reads, argument) {
  if (length(reads) > 1) {
    fail(
      "argument",
      tick(label),
      " in ",
      tick(argument),
      " has missing values, and reads several columns, so it cannot follow their draws. Write a ",
      "product as ",
      paste(reads[1:2], collapse = ":"),
      ", or add the variable to the design, and it is imputed as an item of its own."
    )
  }
}

# Labels on every value mark codes, whose order may mean nothing.
is_nominal <- function(task, item) {
  values <- task$values[[item]]
  if (is_categorical(values)) {
    return(!is.ordered(values))
  }
  labels <- attr(item_column(task, item), "labels", exact = TRUE)
  !is.null(labels) && all(values %in% c(labels, NA))
}

# An item as the others see it. It also has its `numbers`, as the core reads them.
item_predictor <- function(task, item) {
  values <- task$values[[item]]
  if (!anyNA(values)) {
    add_source(task, variable_recipe(task$imp, item), "fixed", predictor = TRUE)
  }
  predictor <- list(reads = item, item = item, nominal = is_nominal(task, item))
  if (predictor$nominal) {
    values <- if (is.numeric(values)) factor(values) else values
    return(c(predictor, list(values = values, numbers = as.double(by_weight(task, values)$codes))))
  }
  numbers <- as_numbers(values)
  scores <- normal_scores(numbers, task$weights)
  c(predictor, list(values = numbers, numbers = numbers, scores = scores))
}

# Codes that start from the heaviest category, so that the order of the levels changes nothing.
by_weight <- function(task, values) {
  categories <- category_codes(values)
  known <- !is.na(categories$codes)
  masses <- sum_by(task$weights[known], categories$codes[known], length(categories$first))[, 1]
  ranks <- order(-signif(masses, 10), categories$first)
  list(
    codes = match(categories$codes, ranks),
    labels = as.character(values[categories$first[ranks]])
  )
}

# Below this correlation with its normal scores, an item predicts through those too.
skewed_below <- 0.985

# NULL where they would add nothing.
normal_scores <- function(numbers, weights) {
  sorted <- order(numbers, na.last = NA)
  ends <- which(c(diff(numbers[sorted]) != 0, TRUE))
  if (length(ends) < 3) {
    return(NULL)
  }
  through <- cumsum(weights[sorted])[ends]
  masses <- diff(c(0, through)) / through[length(ends)]
  middles <- pmin(pmax(cumsum(masses) - masses / 2, 1e-10), 1 - 1e-10)
  distinct <- cbind(numbers[sorted[ends]], stats::qnorm(middles))
  distinct[, 1] <- (distinct[, 1] - distinct[1, 1]) / diff(range(distinct[, 1]))
  if (!isTRUE(stats::cov.wt(distinct, masses, cor = TRUE)$cor[1, 2] >= skewed_below)) {
    replace(numbers, sorted, rep(distinct[, 2], diff(c(0, ends))))
  }
}
