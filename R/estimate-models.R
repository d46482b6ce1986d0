# survey's models other than svyglm(), by the general route of estimate-opaque.R.
#
# survey fits the model as for a plain sample, and its influence values go through the replicates.
# Its own methods for replicates fit again in each, which an optimizer's tolerance spoils where the
# moves are small.

# `model` is one of those in estimate-model-kinds.R. Any `subset` has that argument's `expression`,
# and the `env` that it came from.
imputed_model <- function(model, formula, design, dots, variance, call, subset = NULL) {
  imp <- checked(design)
  check_formula(formula, "formula", 2)
  ours <- rlang::names2(dots) %in% c(variance_arguments, "multicore", "deff")
  check_no_dots(dots[!ours], model$allowed, "svyimputed_models")
  request <- variance_request(imp, variance, dots[ours], list(deff = FALSE))
  given <- imp
  imp <- subset_domain(imp, subset$expression, subset$env)
  if ("." %in% all.vars(formula)) {
    formula <- stats::formula(checked_terms(formula, design_data(imp$design)))
  }
  formula <- frozen_formula(formula, imp)
  variables <- if (is.null(model$variables)) formula else model$variables(imp, formula, dots)
  recipes <- formula_recipes(imp, variables, list(variance = "naive"), "formula", backtick = FALSE)
  complete <- without_missing_by_draw(imp, recipes)
  term <- opaque_term(complete, recipes, "the model", drop_missing = TRUE, seq_along(recipes)[-1])
  complete <- restrict(complete, new_recipe(term$inside))
  arguments <- c(list(formula = formula), dots[!ours])
  analysis <- if (is_plain(imp, list(term), request)) {
    plain_model(model, complete, arguments, recipes, request)
  }
  analysis <- analysis %||%
    replicated_model(model, complete, term, arguments, variables, request, shown_rows(imp))
  fit <- analysis$fit
  if (is.list(fit)) {
    fit <- with_model_call(fit, replace(call, 1, list(as.symbol(model$name))))
    # Tests that fit the model again must come back through the imputed design, on the same rows.
    fit[[design_field(fit)]] <- with_class(replace(complete, "request", list(NULL)))
    fit <- with_origin(fit, c(list(formula = formula, variance = variance), dots), given, imp)
  }
  as_model(fit, analysis$about)
}

as_model <- function(fit, about) {
  fit <- annotate(fit, about)
  structure(fit, class = c(if (is.list(fit)) "svyimputed_model", class(fit)))
}

# Some of survey's models evaluate the call that they are given, so the values are put into it.
survey_model <- function(name, design, arguments, env = environment(arguments$formula)) {
  force(env)
  arguments$formula <- `attributes<-`(arguments$formula, NULL)
  fitter <- call("::", quote(survey), as.symbol(name))
  call <- as.call(c(fitter, arguments[1], list(design = quote(.design)), arguments[-1]))
  tryCatch(eval(call, list(.design = design), env), error = function(error) {
    fail(
      "regression",
      "survey::",
      name,
      "() could not fit this model: ",
      conditionMessage(error),
      ". Check its terms and arguments, and leave out any term that is constant in the domain, or ",
      "that follows from others."
    )
  })
}

# NULL if survey has no sound method for the design.
plain_model <- function(model, imp, arguments, recipes, request) {
  plain <- plain_analysis(imp, request, recipes)
  if (!has_replicates(plain$design) || model$serves(arguments, recipes)) {
    announce_analysis(plain$about)
    data <- as.list(design_data(plain$design))
    named <- names(data) %in% names(recipes)
    data[named] <- lapply(data[named], without_empty_levels, design_weights(plain$design) != 0)
    design <- with_design_data(plain$design, data)
    about <- replace(plain$about, "fitted_design", list(design))
    list(fit = survey_model(model$name, design, arguments), about = about)
  }
}

# `shown` are the rows that the formula was evaluated on.
replicated_model <- function(model, imp, term, arguments, variables, request, shown) {
  recipes <- term$recipes
  check_no_specials(variables)
  check_all(if (request$variance != "naive") recipes, check_row_wise, "`formula`")
  stand_ins <- if (!isTRUE(model$is_literal)) stand_in_names(variables, recipes)
  written <- arguments$formula
  arguments$formula <- with_stand_ins(written, stand_ins)
  rows <- model_rows(imp, term)
  fit <- function(design) {
    data <- design_data(design)
    names(data) <- names(stand_ins) %||% names(data)
    data[] <- lapply(data, without_empty_levels)
    # Weights that sum to the units, as survey's do on a plain file.
    weights <- design_weights(design) * rows$size / sum(design_weights(design))
    own <- if (is.null(model$arguments)) arguments else model$arguments(arguments, rows)
    env <- rlang::env(environment(written), strata = survival::strata)
    fit <- (model$fit %||% survey_model)(model$name, independent_design(data, weights), own, env)
    influence <- model$influence(fit, data, weights) * (weights / design_weights(design))
    estimate <- stats::coef(fit)
    variance <- stats::vcov(survey::svytotal(as.matrix(influence), design))
    fit[[model$variance]][] <- variance
    list(
      fit = model$degf(fit, survey::degf(design)),
      estimate = estimate,
      variance = variance[seq_along(estimate), seq_along(estimate), drop = FALSE]
    )
  }
  read <- function(result) {
    names <- own_names(names(result$estimate), stand_ins)
    list(estimate = stats::setNames(result$estimate, names), variance = result$variance)
  }
  task <- list(fit = fit, read = read, trusted = !is.null(stand_ins))
  analysis <- opaque_analysis(imp, term, task, request)
  fit <- analysis$result$fit
  fit[[model$variance]][] <- analysis$replicated$fit[[model$variance]]
  completed <- as_frame(lapply(analysis_columns(imp, recipes), take, shown), length(shown))
  fit <- without_stand_ins(fit, stand_ins, written, completed)
  about <- analysis$about
  about$method <- paste("linearization, through", about$method)
  about$stacked_units <- if (rows$is_stacked) rows$units
  list(fit = if (is.null(model$finish)) fit else model$finish(fit, rows), about = about)
}

# As glm() does, for the rows that `count`. A factor that has all its levels keeps its contrasts.
without_empty_levels <- function(values, count = TRUE) {
  if (!is.factor(values) || all(tabulate(values[count], nlevels(values)) > 0)) {
    return(values)
  }
  values[!count] <- values[count][1]
  droplevels(values)
}

# What a model needs to know of its rows: the `units` that are in it in any draw; their `size`,
# which counts each by its fraction there; whether it `is_stacked`; and for survival its `events`,
# and whether any `is_tied`.
model_rows <- function(imp, term) {
  file <- fractional_file(imp, term)
  fractions <- file$weights / design_weights(imp$design)[file$rows]
  outcome <- file$values[[1]]
  list(
    units = length(unique(file$rows)),
    size = sum(fractions),
    is_stacked = file$is_stacked,
    is_tied = inherits(outcome, "Surv") && has_tied_events(imp, term),
    events = if (inherits(outcome, "Surv")) sum(fractions * (outcome[, "status"] > 0))
  )
}

check_no_specials <- function(formula) {
  specials <- c("cluster", "tt", "frailty", "frailty.gamma", "frailty.gaussian", "pspline", "ridge")
  used <- Filter(function(one) rlang::is_call(one, specials), term_variables(stats::terms(formula)))
  if (length(used) > 0) {
    fail(
      "argument",
      listing(tick(names(used))),
      " cannot be followed through the imputation. Leave it out, or use splines::ns() for a curve."
    )
  }
}
