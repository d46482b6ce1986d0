# A subset after imputing is a domain: no row is dropped, so the fit and the donors stay.
#
# `imp$restrictions` holds the subsets as recipes. Those that read no imputed value are fixed, and
# are combined in `imp$scope`. The others are called moving: a row can enter or leave them with
# other imputed values, so they are computed again for each alternative.

restrict <- function(imp, restriction) {
  if (length(restriction$fills) == 0) {
    imp$scope <- scope_rows(imp) & is_true(restriction$values)
  }
  imp$restrictions <- c(imp$restrictions, list(restriction))
  imp
}

scope_rows <- function(imp) imp$scope %||% rep(TRUE, row_count(imp))

moving_restrictions <- function(imp) {
  if (length(imp$restrictions) > 0) {
    Filter(function(restriction) length(restriction$fills) > 0, imp$restrictions)
  }
}

# The rows that count in an estimate.
domain_rows <- function(imp, weights = design_weights(imp$design)) {
  inside <- weights != 0
  if (length(imp$restrictions) > 0 || !is.null(imp$scope)) inside & subset_rows(imp) else inside
}

# Which of `rows` are among the `members`, and pass every one of `restrictions`.
member_rows <- function(restrictions, rows, override = NULL, members = TRUE) {
  for (restriction in restrictions) {
    members <- members & is_true(evaluate_recipe(restriction, rows, override))
  }
  members
}

subset_rows <- function(imp) member_rows(moving_restrictions(imp), NULL, members = scope_rows(imp))

# The rows that are in the subset in any draw.
reachable_rows <- function(imp) {
  inside <- subset_rows(imp)
  restrictions <- moving_restrictions(imp)
  is_member <- function(rows, override) member_rows(restrictions, rows, override)
  for (fills in if (length(restrictions) > 0) draw_sets(imp, recipe_fills(restrictions))) {
    step <- step_of(imp, fills[[1]])
    at <- lacking_places(imp, fills, scope_rows(imp) & !inside)
    if (length(at) > 0) {
      members <- on_draws(imp, fills, at, is_member)
      inside[rep.int(step$rows[at], draw_counts(step, at))[members]] <- TRUE
    }
  }
  inside
}

# The rows that survey's subset() would leave in the design.
visible_rows <- function(imp) {
  if (keeps_rows(imp$design)) rep(TRUE, row_count(imp)) else subset_rows(imp)
}

# The same as positions, in the order that they would have.
shown_rows <- function(imp) {
  visible <- visible_rows(imp)
  if (is.null(imp$order)) which(visible) else imp$order[visible[imp$order]]
}

domain_degf <- function(imp, inside) {
  kept <- (inside | design_weights(imp$design) == 0) & reachable_rows(imp)
  survey::degf(design_rows(imp$design, kept))
}

fail_empty_domain <- function(drop_missing = FALSE) {
  needs <- if (drop_missing) "weight and values" else "weight"
  fail("empty_domain", "No row with ", needs, " is in the domain. Check the subset.")
}

fail_one_row <- function(subject) {
  fail("empty_domain", subject, " needs more than one row in the domain. Check the subset.")
}

# The plain survey design on the completed data of the domain.
domain_design <- function(imp, design = imp$design) {
  if (is.null(imp$order)) {
    design_rows(design, subset_rows(imp))
  } else {
    reordered_design(design, shown_rows(imp))
  }
}

# Its data, with the flags.
domain_data <- function(imp) design_data(domain_design(imp, flagged_design(imp)))

# Whether other imputed values could change which rows of a recipe are missing: behind an imputed
# filter, or in an expression such as ifelse(work, pay, NA).
is_missing_by_draw <- function(imp, recipe) {
  if (length(recipe$fills) == 0) {
    return(FALSE)
  }
  drawn <- pluck(imp$fills[recipe$fills], "drawn")
  if (length(filters_behind(imp, recipe)) > 0 || anyNA(drawn, recursive = TRUE)) {
    return(TRUE)
  }
  inherited <- function() missing_in_any(pluck(recipe_leaves(recipe), "values"))
  !is_plain_column(recipe) &&
    anyNA(recipe$values) &&
    any((has_missing(recipe$values) != inherited())[scope_rows(imp)])
}

# Where missing values are dropped, those that depend on imputed values define a domain.
# settled_rows() drops the others.
without_missing_by_draw <- function(imp, recipes) {
  for (recipe in Filter(function(recipe) is_missing_by_draw(imp, recipe), recipes)) {
    imp <- restrict(imp, derived_recipe(recipe, quote(stats::complete.cases(x)), "complete"))
  }
  imp
}
