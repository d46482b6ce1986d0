# Values from outside the design that have one for each row. They count as observed, so any that
# were made from imputed values must be found.

# The rows that `value` is for, or NULL if it is not for rows.
aligned_rows <- function(imp, value, rows) {
  if (NROW(value) == 1 || !is.atomic(value) && !is.data.frame(value)) {
    return(NULL)
  }
  candidates <- list(rows, shown_rows(imp), seq_len(row_count(imp)))
  Find(function(candidate) length(candidate) == NROW(value), candidates)
}

# The recipe of `values` for some `rows`, or that of the design's column if they equal one.
# `origins` are the outside objects that they were computed from.
outside_recipe <- function(imp, values, rows, label, origins = list()) {
  values <- scatter_rows(plain_values(values), rows, row_count(imp))
  recipe <- new_recipe(values, label = label, outside = TRUE)
  fills <- Filter(function(fill) any(fill$rows %in% rows), imputed_fills(imp))
  if (length(fills) == 0) {
    return(recipe)
  }
  own <- take(values, rows)
  for (name in names(design_data(imp$design))) {
    column <- variable_recipe(imp, name)
    if (identical(unname(own), unname(take(column$values, rows)))) return(column)
  }
  is_flag <- function(fill) identical(own, rows %in% fill$rows)
  if (!any(vapply(fills, is_flag, NA))) {
    check_not_copied(imp, c(list(own), origins), rows, label)
  }
  recipe
}

check_not_copied <- function(imp, objects, rows, label) {
  for (object in objects) {
    own_rows <- aligned_rows(imp, object, rows)
    for (fill in if (!is.null(own_rows)) imputed_fills(imp)) {
      if (is_made_from(imp, fill, object, own_rows)) {
        fail(
          "copied",
          tick(label),
          " comes from a copy of the imputed values of ",
          tick(fill$item),
          ", which would pass for answers. Compute it from the design's own columns, in update() ",
          "or subset(). If it is observed data, add it to the design before imputing."
        )
      }
    }
  }
}

# Whether an `object` was made from a fill's values. A data frame was if it holds the completed
# item, and a vector if it is a function of it, as a copy, a logarithm or a threshold is.
is_made_from <- function(imp, fill, object, rows) {
  if (!any(fill$rows %in% rows)) {
    return(FALSE)
  }
  step <- step_of(imp, fill)
  follows_draw <- function(draw) {
    item <- draws_override(imp, list(fill), rows, file_draws(step, rows, draw))$values[[1]]
    follows_item(object, item, rows %in% fill$rows)
  }
  follows_item(object, fill$column[rows], rows %in% fill$rows) ||
    has_draws(fill) && !is.null(Find(follows_draw, seq(2, file_count(step))))
}

follows_item <- function(object, item, imputed) {
  if (is.data.frame(object)) {
    return(any(vapply(object, function(column) identical(plain_values(column), item), NA)))
  }
  known <- which(!is.na(item) & !has_missing(object))
  # On a few rows, or where no imputed value makes a difference, it may follow by chance.
  length(known) >= 20 &&
    is.null(dim(object)) &&
    length(unique(object[known][imputed[known]])) > 1 &&
    is_function_of(object[known], item[known])
}

# Nothing can show that a vector was not made from imputed values, so results say what they assume.
outside_notes <- function(imp, recipes) {
  leaves <- flat_map(c(recipes, imp$restrictions), recipe_leaves)
  labels <- unique(unlist(pluck(Filter(function(leaf) leaf$outside, leaves), "label")))
  if (length(labels) > 0) {
    paste0(
      "These came from outside the design, and are taken as observed: ",
      listing(tick(labels)),
      "."
    )
  }
}

# Restricts the object to rows that are given as `[` takes them, in that order.
select_positions <- function(imp, index, label) {
  shown <- shown_rows(imp)
  chosen <- if (is.logical(index)) {
    shown[is_true(index)]
  } else if (is.numeric(index)) {
    shown[index]
  } else {
    NA
  }
  if (anyNA(chosen) || anyDuplicated(chosen) > 0) {
    fail(
      "argument",
      "Select rows with a logical vector, or with positions that exist and do not repeat."
    )
  }
  restriction <- outside_recipe(imp, shown %in% chosen, shown, label)
  if (length(chosen) < length(shown) && any(scope_rows(imp)[-shown])) {
    fail(
      "argument",
      "Imputed values define this domain, so the variance also needs the rows outside it, which ",
      "positions say nothing of. Use subset() with a condition."
    )
  }
  if (is.unsorted(chosen) || !is.null(imp$order)) {
    imp$order <- if (!keeps_rows(imp$design)) union(chosen, seq_len(row_count(imp)))
  }
  if (length(chosen) == length(shown)) imp else restrict(imp, replace(restriction, "label", label))
}
