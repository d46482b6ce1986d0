# The other formulas of a task: covariates, classes and positive quantities.

# The variables of a formula's right side: their `terms`, checked `recipes` and `values`. `role` is
# as in check_column(), and `use` is the role that add_source() records, or NULL for none.
read_variables <- function(task, formula, argument, role, use) {
  data <- design_data(task$imp$design)
  terms <- formula_terms(formula, data[setdiff(names(data), task$items)], argument)
  variables <- term_variables(terms)
  check_right_side(task, terms, argument)
  used <- if (length(attr(terms, "factors")) > 0) {
    rowSums(attr(terms, "factors")) > 0
  } else {
    logical(length(variables))
  }
  if (!all(used)) {
    kept <- stats::reformulate(
      c("1", attr(terms, "term.labels")),
      intercept = attr(terms, "intercept") == 1
    )
    environment(kept) <- environment(formula)
    return(read_variables(task, kept, argument, role, use))
  }
  check_sources(task, attr(terms, "variables"), argument)
  check_no_bar(task, variables, formula, argument)
  recipes <- check_all(variables, task_recipe, task, environment(formula), argument)
  values <- lapply(recipes, function(recipe) on_rows(task, recipe$values))

  check_complete(task, Filter(is.atomic, values), argument)
  check_all(names(values), function(name) {
    own <- if (is.symbol(variables[[name]])) role else "derived"
    check_variable(task, values[[name]], name, argument, own)
  })
  if (role == "covariate") {
    check_model_width(terms, vapply(values, column_count, 0))
  }
  for (recipe in if (!is.null(use)) recipes) {
    add_source(task, recipe, use, predictor = argument != "response")
  }
  environment(terms) <- baseenv()
  list(terms = terms, recipes = recipes, values = values)
}

check_right_side <- function(task, terms, argument) {
  fail_holding <- function(...) {
    fail("argument", "The right side of ", tick(argument), " cannot hold ", ...)
  }
  repeated <- intersect(all.vars(attr(terms, "variables")), task$items)
  if (length(repeated) > 0) {
    advice <- task_advice(task, moved = argument == "by")
    fail_holding("the item ", listing(tick(repeated)), ". Remove it. ", advice)
  }
  if (!is.null(attr(terms, "offset"))) {
    fail_holding("an offset(). Remove it.")
  }
}

# Other packages write classes and random effects with a bar, which here would mean "or".
check_no_bar <- function(task, variables, formula, argument) {
  is_logical <- function(side) {
    is.logical(task_recipe(side, task, environment(formula), argument)$values)
  }
  for (variable in Filter(function(one) rlang::is_call(one, "|"), variables)) {
    if (!all(vapply(as.list(variable)[-1], is_logical, NA))) {
      fail(
        "argument",
        tick(argument),
        " has a bar in ",
        tick(label_of(variable)),
        if (task$method %in% c("hotdeck", "mc")) {
          ". Add the classes with a plus, as in + "
        } else {
          ". Give classes in `by`, as in by = ~ "
        },
        label_of(variable[[3]], backtick = TRUE),
        ". For a logical \"or\", write I(a | b)."
      )
    }
  }
}

# Functions such as poly() fail obscurely on missing values, so their columns are checked first.
check_sources <- function(task, variables, argument) {
  is_curve <- function(code) rlang::is_call(code, c("poly", "ns", "bs")) && is.symbol(code[[2]])
  codes <- as.list(variables)[-1]
  if (any(vapply(codes, is_curve, NA))) {
    codes <- lapply(codes, function(code) if (is_curve(code)) code[[2]] else code)
    names <- unique(vapply(Filter(is.symbol, codes), as.character, ""))
    check_complete(task, lapply(rlang::set_names(names), task_values, task = task), argument)
  }
}

# `role` is as in check_column(), or "derived" for an expression, whose type then decides.
check_variable <- function(task, values, name, argument, role) {
  if (column_type(if (is.matrix(values)) values[1] else utils::head(values, 1)) == "other") {
    fail(
      "type",
      tick(name),
      " in ",
      tick(argument),
      " has class ",
      class(values)[1],
      ". Convert it to a plain vector first."
    )
  }
  check_complete(task, rlang::set_names(list(values), name), argument)
  if (role == "derived") {
    # factor(x) says plainly that x's numbers are categories.
    role <- if (is_categorical(values)) "class" else "covariate"
  }
  check_column(task, values, name, role)
}

# A model `matrix` for the task's rows, with the `recipe` that can build it again if the variance
# may need that. `intercept` overrules the formula's, unless it is NA.
read_covariates <- function(
  task,
  formula,
  argument,
  intercept = NA,
  check_levels = TRUE,
  use = "model"
) {
  variables <- read_variables(task, formula, argument, "covariate", use)
  if (!is.na(intercept)) {
    attr(variables$terms, "intercept") <- as.integer(intercept)
  }
  if (length(variables$recipes) == 0) {
    if (attr(variables$terms, "intercept") == 0 && is.na(intercept)) {
      fail(
        "argument",
        tick(argument),
        " has neither covariates nor an intercept. Use ~ 1 for none."
      )
    }
    return(list(matrix = matrix(1, length(task$rows), 1, dimnames = list(NULL, "(Intercept)"))))
  }
  levels <- lapply(variables$values, used_levels)
  if (check_levels) {
    factors <- Filter(is_categorical, variables$values)
    check_levels_respond(task, factors, fitted = argument == "formula")
  }
  recipe <- new_recipe(
    terms = variables$terms,
    levels = levels,
    inputs = variables$recipes,
    fills = recipe_fills(variables$recipes),
    obstacle = inherited_obstacle(variables$recipes)
  )
  contrasts <- lapply(levels[lengths(levels) > 1], function(known) "contr.treatment")
  recipe$contrasts <- if (length(contrasts) > 0) contrasts
  list(
    matrix = with_household_means(task, model_matrix(recipe, variables$values)),
    recipe = if (can_move(task, recipe)) recipe
  )
}

# Whether the variance may need a variable at other values, or in other rows.
can_move <- function(task, recipe) length(recipe$fills) > 0 || length(task$filters) > 0

# Stops at levels of `factors` that only recipients have, unless they have fewer rows than `fewest`.
# `items` has, for each factor, those that it predicts. With `fitted`, also records in `task$lone`
# the recipients whose level has at most one respondent, whom a model fits exactly.
check_levels_respond <- function(
  task,
  factors,
  items = list(task$items),
  fewest = 1,
  fitted = FALSE
) {
  unseen_in <- function(name, items) {
    class_level <- combine_codes(list(task$class, category_codes(factors[[name]])$codes))
    lapply(items, function(item) {
      missing <- replace(is.na(task$values[[item]]), task$skipped[[item]], NA)
      sizes <- tabulate(class_level[!is.na(missing)], max(class_level))
      respondents <- sizes - tabulate(class_level[which(missing)], length(sizes))
      if (fitted && any(respondents <= 1 & sizes > respondents)) {
        at <- which(missing & respondents[class_level] <= 1)
        task$lone[[item]][[name]] <- list(rows = task$rows[at], levels = class_level[at])
      }
      unseen <- which(respondents == 0 & sizes >= fewest)
      if (length(unseen) > 0) {
        list(name = name, item = item, places = which(class_level %in% unseen))
      }
    })
  }
  unseen <- if (length(factors) > 0) {
    Filter(length, flat_map(Map(unseen_in, names(factors), items), c))
  }
  if (length(unseen) == 0) {
    return(invisible())
  }
  problem <- function(one) {
    count_respondents(task, one$item)
    levels <- unique(factors[[one$name]][one$places])
    paste0(
      if (length(levels) == 1) "Level " else "Each of the levels ",
      listing(quoted(levels)),
      " of ",
      tick(one$name),
      " occurs in ",
      class_text(task$class_labels, unique(task$class[one$places])),
      " only where ",
      tick(one$item),
      " is missing (",
      rows_text(task$rows[one$places]),
      ")."
    )
  }
  problems <- vapply(unseen, problem, "")
  skips <- lapply(unseen, function(one) level_skip(task, one$item, one$name, one$places))
  fail_unasked(task, "unseen_level", problems, "Merge the level with another.", skips)
}

# The classes that a formula's variables form on the task's rows, or NULL for ~ 1.
read_classes <- function(task, formula, argument, use = "class") {
  check_formula(formula, argument, if (argument == "formula") 2 else 1)
  variables <- read_variables(task, formula, argument, "class", use)
  values <- variables$values
  if (length(values) == 0) {
    return(NULL)
  }
  if (any(vapply(values, NCOL, 0) > 1)) {
    fail("argument", tick(argument), " must form classes from plain columns, not from a matrix.")
  }
  codes <- combine_codes(lapply(values, function(one) category_codes(one)$codes))
  first <- match(seq_len(max(codes)), codes)
  levels <- unname(lapply(values, function(one) as.character(one[first])))
  list(recipes = variables$recipes, codes = codes, labels = do.call(paste, c(levels, sep = ".")))
}

# A one-sided formula's value, which must be positive, divided by `over`. Returns a `matrix` and a
# `recipe`, as read_covariates() does.
read_positive <- function(task, formula, argument, over = NULL, use = "model") {
  if (is.null(formula)) {
    return(list(matrix = rep(1, length(task$rows))))
  }
  check_formula(formula, argument, 1)
  recipe <- task_recipe(formula[[2]], task, environment(formula), argument)
  values <- on_rows(task, recipe$values)
  name <- label_of(formula[[2]])
  if (!is.numeric(values) || NCOL(values) > 1) {
    fail("type", tick(name), " in ", tick(argument), " must be one numeric column.")
  }
  check_variable(task, values, name, argument, "covariate")
  if (any(values <= 0)) {
    fail(
      "not_positive",
      tick(argument),
      " (",
      name,
      ") must be positive, but is not in ",
      rows_text(task$rows[values <= 0]),
      ". Bound it, as in ",
      argument,
      " = ~ ",
      code_text(call("pmax", formula[[2]], signif(min(values[values > 0], 1), 2))),
      ", or leave those rows out with:\n  ",
      narrowed_eligible(task, call(">", formula[[2]], 0))
    )
  }
  add_source(task, recipe, use)
  divisor <- new_recipe(replace(rep(1, row_count(task$imp)), task$rows, over %||% 1))
  quotient <- new_recipe(
    expression = quote(value / over),
    inputs = list(value = recipe, over = divisor),
    fills = recipe$fills
  )
  list(matrix = as.double(values) / (over %||% 1), recipe = if (can_move(task, recipe)) quotient)
}

# A household's items are imputed from the means of its members' covariates.
with_household_means <- function(task, columns) {
  if (isTRUE(task$is_constrained) && !is.null(task$reference_person)) {
    household_means(columns, task$reference_person)
  } else {
    columns
  }
}
