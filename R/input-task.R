# What every imputation function does first: settle the items, the rows and the classes.

# `types` are the column_type()s that the `method` can impute. `by` is the formula of the classes,
# and `by_argument` the user's name for it. `negative_weights` says whether those are allowed.
start_task <- function(
  method,
  formula,
  design,
  eligible,
  seed,
  types,
  by = NULL,
  by_argument = "by",
  negative_weights = FALSE
) {
  check_formula(formula, "formula", 2)
  imp <- as_svyimputed(design)
  if (is_reweighted(imp)) {
    fail(
      "design",
      "These weights were changed after an earlier imputation. Impute every item first, and ",
      "calibrate or trim last."
    )
  }
  items <- select_items(with_incomplete_columns(formula, design), design_data(imp$design))
  task <- new_task(method, imp, items, step_seed(resolve_seed(seed), length(imp$steps)))
  task$written <- list(formula = formula, by = if (by_argument == "by") by, eligible = eligible)
  read_eligible(task, eligible)
  select_rows(task, task$eligible, negative_weights)
  classes <- if (!is.null(by)) read_classes(task, by, by_argument)
  task$class_recipes <- classes$recipes
  set_classes(task, classes)
  check_reported(task, task$items)
  task$values <- check_all(rlang::set_names(task$items), read_item, task, types)
  task
}

# A chain's list has a named condition for each follow-up, and may have one more for all items.
read_eligible <- function(task, eligible) {
  if (!is.list(eligible)) {
    task$eligible <- eligible
    return(invisible())
  }
  if (task$method != "chained") {
    fail(
      "argument",
      "Only svyimpute_chained() takes a list in `eligible`. Here it must be one formula, such as ",
      "~ age >= 18, so impute items with different conditions in calls of their own."
    )
  }
  is_common <- !nzchar(rlang::names2(eligible))
  if (sum(is_common) == 1 && length(eligible) > 1) {
    task$eligible <- eligible[[which(is_common)]]
    eligible <- eligible[!is_common]
  }
  lapply(eligible, check_formula, "eligible", 1)
  task$skip_conditions <- eligible
}

select_rows <- function(task, eligible, negative_weights) {
  weights <- design_weights(task$imp$design)
  if (!isTRUE(max(weights, -min(weights)) <= largest_value)) {
    fail("weights", "The design has missing or enormous weights. Correct them before imputing.")
  }
  active <- domain_rows(task$imp, weights)
  # A subset that imputed values define is a filter too.
  task$filters <- moving_restrictions(task$imp)
  open <- if (length(task$filters) > 0) weights != 0 & (task$imp$scope %||% TRUE) else active
  narrow_task(task, active, open)
  if (!is.null(eligible)) {
    check_formula(eligible, "eligible", 1)
    recipe <- task_recipe(eligible[[2]], task, environment(eligible), "eligible")
    active <- active & check_eligible(recipe$values, active, eligible[[2]])
    if (length(recipe$fills) > 0) {
      task$filters <- c(task$filters, list(recipe))
    } else {
      open <- open & is_true(recipe$values)
    }
    narrow_task(task, active, open)
  }
  for (filter in task$filters) {
    check_single_filter(task, filter)
    add_source(task, filter, "class")
  }
  if (!any(active)) {
    fail("no_rows", "No row has weight and is eligible. Check `eligible` and any subset().")
  }
  if (!negative_weights && min(weights) < 0 && any(weights[active] < 0)) {
    fail(
      "weights",
      "This method cannot use the negative weights of ",
      rows_text(which(active & weights < 0)),
      ". Calibrate with `bounds` that keep the weights positive, or use svyimpute_nn()."
    )
  }
  task$rows <- task$active %||% seq_along(weights)
  task$weights <- take(weights, task$active)
}

check_single_filter <- function(task, filter) {
  drawn <- Filter(has_draws, task$imp$fills[filter$fills])
  if (length(drawn) > 0) {
    fail(
      "eligible",
      "The rows to impute depend on ",
      listing(tick(unlist(pluck(drawn, "item")))),
      ", which has several draws, so they would differ from draw to draw. Impute the filter and ",
      "its follow-ups in one call of svyimpute_chained(), with eligible = list(item = ~ filter)."
    )
  }
}

# Sets the rows that are `active`, and the wider ones: those that are `open`, since no observed
# value keeps them out.
narrow_task <- function(task, active, open) {
  task$active <- if (!all(active)) which(active)
  task$wider <- if (length(task$filters) > 0) which(open & !active)
}

check_eligible <- function(values, active, expression) {
  if (!is.logical(values)) {
    fail("eligible", "`eligible` must give TRUE or FALSE for each row, as in ~ age >= 18.")
  }
  if (anyNA(values[active])) {
    fail(
      "eligible",
      "`eligible` (",
      label_of(expression),
      ") is NA in ",
      rows_text(which(active & is.na(values))),
      ". svyimpute_chained() imputes a filter with its follow-ups, given ",
      "eligible = list(item = ~ filter). Otherwise impute its variables first, or leave those ",
      "rows out with:\n  eligible = ~ ",
      label_of(call("%in%", call("(", expression), TRUE), backtick = TRUE)
    )
  }
  values
}

set_classes <- function(task, classes) {
  task$class <- classes$codes %||% rep.int(1L, length(task$rows))
  task$class_labels <- classes$labels %||% NA_character_
  task$selection <- task$active
  if (!is.null(classes) && is.unsorted(task$class)) {
    sorted <- order(task$class)
    task$class <- task$class[sorted]
    task$weights <- task$weights[sorted]
    task$rows <- task$selection <- task$rows[sorted]
  }
}
