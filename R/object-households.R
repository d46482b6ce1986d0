# Households after chained imputation. Their members' draws go together, so a variable may read them
# all.

# The rows whose values can differ between a fill's draws: its recipients, and their households.
varying_rows <- function(fills) unlist(lapply(fills, function(fill) fill$members %||% fill$rows))

# A code for each row of the design, if any step imputed households; else NULL.
imputed_households <- function(imp) {
  Find(Negate(is.null), pluck(imp$steps, "households"), right = TRUE)
}

reads_members <- function(recipe) {
  recipe_kind(recipe) == "household" || any(vapply(recipe$inputs, reads_members, NA))
}

# For each of a step's places, that of its reference person: its household's first member.
reference_persons <- function(step) match(step$households[step$rows], step$households[step$rows])

# The places whose draws of an item the places `at` use: for a household's item, their reference
# persons.
item_holders <- function(step, item, at) if (item$shared) reference_persons(step)[at] else at
