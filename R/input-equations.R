# The chained equations: which variables predict each item.

# The predictors in `formula` and `models`. A variable with missing values joins the task's items.
# Returns the `variables`, by label; `terms`, by label, each with a code for each of its variables
# as in the "factors" of stats::terms(); and for each item the labels of the terms that its model
# must hold (`required`) and may hold (`optional`).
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
  parsed <- check_all(models, function(model) {
    item <- as.character(model[[2]])
    default <- Reduce(plus, c(right$calls, lapply(setdiff(task$items, item), as.symbol)), 1)
    own <- equation_terms(task, with_dot(model, call("(", default)), NULL, "models")
    check_removed(own$unused, c(names(right$variables), task$items))
    written <- names(equation_terms(task, with_dot(model, 1), NULL, "models")$terms)
    check_other_predictors(item, own$terms[intersect(written, names(own$terms))], variables)
    list(item = item, terms = own$terms, written = written)
  })
  for (own in parsed) {
    item <- own$item
    # Where two models code a term differently, the fuller coding serves both.
    fuller <- function(codes, known) pmax(codes, (known %||% codes)[names(codes)])
    terms[names(own$terms)] <- Map(fuller, own$terms, terms[names(own$terms)])
    optional[[item]] <- setdiff(intersect(optional[[item]], names(own$terms)), own$written)
    required[[item]] <- setdiff(names(own$terms), optional[[item]])
  }
  for (item in names(task$filters_of)) {
    label <- paste(item, "is asked")
    variables[[label]] <- asked_predictor(task, item)
    terms[[label]] <- stats::setNames(1L, label)
    optional <- lapply(optional, function(labels) c(labels, if (item %in% labels) label))
  }
  # No item predicts itself, and no follow-up its filter.
  reads <- lapply(terms, function(codes) unlist(pluck(variables[names(codes)], "reads")))
  others <- function(labels, item) {
    own <- c(item, names(Filter(function(filters) item %in% filters, task$filters_of)))
    labels[!vapply(reads[labels], function(read) any(own %in% read), NA)]
  }
  required <- Map(others, required, task$items)
  optional <- Map(others, optional, task$items)
  is_fixed <- vapply(models, function(model) !"." %in% all.vars(model[[3]]), NA)
  free <- rlang::set_names(setdiff(task$items, pluck(parsed[is_fixed], "item")))
  list(
    variables = variables,
    terms = terms,
    required = required,
    optional = optional,
    offered = lapply(free, function(item) {
      unique(unlist(lapply(terms[c(required[[item]], optional[[item]])], names)))
    })
  )
}

# 1 where a follow-up is asked. Elsewhere it is 0, as the follow-up's own columns are.
asked_predictor <- function(task, item) {
  asked <- replace(ifelse(is.na(task$values[[item]]), NA, 1), task$skipped[[item]], 0)
  list(values = asked, reads = item, item = item)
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
