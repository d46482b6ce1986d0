# Households: the rows that belong together, and the items that have one value for each.

# Sorts the task's rows by household within their classes, and sets its `households`,
# `household_recipes` and `reference_person`.
read_households <- function(task, household) {
  check_formula(household, "household", 1)
  variables <- term_variables(formula_terms(household, NULL, "household"))
  if (length(variables) == 0) {
    fail("argument", "`household` must name the column that identifies it, as in ~ household_id.")
  }
  recipes <- lapply(variables, function(code) {
    recipe <- expression_recipe(task$imp, code, environment(household), NULL, "`household`")
    values <- on_rows(task, recipe$values)
    check_complete(task, rlang::set_names(list(values), label_of(code)), "household")
    if (length(recipe$fills) > 0 || !is.atomic(recipe$values) || is.matrix(recipe$values)) {
      fail("argument", "`household` must be formed from plain columns that were not imputed.")
    }
    if (is.character(recipe$values) || is.factor(recipe$values)) {
      check_column(task, values, label_of(code), "class")
    }
    recipe
  })
  task$household_recipes <- unname(recipes)
  task$households <- distinct_codes(pluck(recipes, "values"))
  sorted <- order(task$class, task$households[task$rows])
  task$rows <- task$selection <- task$rows[sorted]
  task$weights <- task$weights[sorted]
  task$values <- lapply(task$values, `[`, sorted)
  task$reference_person <- match(task$households[task$rows], task$households[task$rows])
  note_household_psus(task)
}

# Household numbers that start again in each PSU would join unrelated people.
note_household_psus <- function(task) {
  psus <- first_stage(task$imp$design)$psu[task$rows]
  if (anyDuplicated(psus) > 0 && !is_constant_in(psus, task$reference_person)) {
    note(
      task,
      "household_psus",
      "Some households lie in several PSUs",
      rows_text(task$rows[psus != psus[task$reference_person]]),
      "If their numbers start again in each PSU, add it, as in household = ~ psu + id."
    )
  }
}

is_constant_in <- function(values, reference_person) {
  identical(as.vector(values), as.vector(values[reference_person]))
}

check_household_classes <- function(task) {
  apart <- task$class != task$class[task$reference_person]
  if (any(apart)) {
    fail(
      "household",
      "A household must lie in one class, and some members do not (",
      rows_text(task$rows[apart]),
      "). Form classes from the household's own variables."
    )
  }
}

# For each row, the place of the first member who reported the item; else NA.
reporting_members <- function(values, reference_person) {
  known <- which(!is.na(values))
  known[match(reference_person, reference_person[known])]
}

# The items that are constant within households wherever they are reported. Those among `doubted`
# also need a household in which two members reported them.
shared_items <- function(task, doubted = character()) {
  if (!anyDuplicated(task$reference_person)) {
    return(character())
  }
  is_shared <- function(item) {
    values <- unclass(task$values[[item]])
    members <- reporting_members(values, task$reference_person)
    is_shown <- any(!is.na(values) & members != seq_along(values), na.rm = TRUE)
    differs <- values != values[members]
    note_nearly_shared(task, item, differs, members)
    if (!is_shown && !item %in% doubted) {
      note(
        task,
        "household_item",
        "No two members of a household reported these, so each household gets one value",
        tick(item),
        "If only some members were asked, say so in `eligible`."
      )
    }
    !any(differs, na.rm = TRUE) && (is_shown || !item %in% doubted)
  }
  Filter(is_shared, task$items)
}

# If members agree on an item this often, and far more often than unrelated people do, the
# exceptions are probably errors.
nearly_always <- 0.98

note_nearly_shared <- function(task, item, differs, members) {
  later <- which(!is.na(differs) & members != seq_along(differs))
  commonest <- function() max(tabulate(category_codes(task$values[[item]][later])$codes))
  nearly_agree <- any(differs[later]) && mean(!differs[later]) > nearly_always
  if (nearly_agree && commonest() < 0.9 * length(later)) {
    note(
      task,
      "household_varies",
      "These differ within a few households, and so are imputed for each member apart",
      paste0(tick(item), " (", rows_text(task$rows[which(differs)]), ")"),
      "If they belong to the household, correct those rows."
    )
  }
}
