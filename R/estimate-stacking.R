# Fractional cells as rows of their own, for the point estimates that survey makes.

# The rows that survey would need to give the estimate on the fractions: `rows` with each recipient
# of `fills` repeated, once for each of its values. Returns those `rows`; each one's `fraction`,
# which is 0 outside the domain; their `override`; and for each `step` with joint draws, as `draws`,
# each row's `draw` or NA.
stack_fractions <- function(imp, fills, rows) {
  within_restrictions(imp, stack_units(imp, fills, rows))
}

# The same, before restrictions that read imputed values are applied.
stack_units <- function(imp, fills, rows) {
  stacked <- list(
    rows = rows,
    fraction = rep(1, length(rows)),
    override = new_override(),
    draws = list()
  )
  for (set in draw_sets(imp, unlist(pluck(fills, "id")))) {
    stacked <- stack_draws(imp, stacked, set)
  }
  for (fill in Filter(Negate(has_draws), fills)) {
    stacked <- stack_table(imp, stacked, fill)
  }
  stacked$override <- with_twins_agreed(imp, stacked$override, stacked$rows)
  stacked
}

within_restrictions <- function(imp, stacked) {
  members <- member_rows(moving_restrictions(imp), stacked$rows, stacked$override)
  replace(stacked, "fraction", list(stacked$fraction * as.vector(members)))
}

members_of <- function(stacked) {
  if (all(stacked$fraction > 0)) stacked else restacked(stacked, which(stacked$fraction > 0))
}

# The stacked rows at the positions `source`.
restacked <- function(stacked, source) {
  stacked$rows <- stacked$rows[source]
  stacked$fraction <- stacked$fraction[source]
  stacked$override <- take_override(stacked$override, source)
  stacked$draws <- lapply(stacked$draws, function(set) replace(set, "draw", list(set$draw[source])))
  stacked
}

repeated_rows <- function(stacked, repeats, item) {
  check_fraction_limit(sum(as.double(repeats)), item)
  restacked(stacked, rep.int(seq_along(repeats), repeats))
}

stack_draws <- function(imp, stacked, fills) {
  step <- step_of(imp, fills[[1]])
  at <- match(stacked$rows, step$rows)
  lacks <- stacked$rows %in% varying_rows(fills)
  repeats <- replace(rep.int(1L, length(at)), lacks, draw_counts(step, at[lacks]))
  stacked <- repeated_rows(stacked, repeats, fills[[1]]$item)
  drawn <- rep.int(lacks, repeats)
  stacked$fraction[drawn] <- stacked$fraction[drawn] * draw_fractions(step, at[lacks])
  draw <- sequence(repeats)
  override <- draws_override(imp, fills, stacked$rows, draw)
  stacked$override <- join_overrides(stacked$override, override)
  set <- list(step = fills[[1]]$step, draw = replace(draw, !drawn, NA))
  replace(stacked, "draws", list(c(stacked$draws, list(set))))
}

stack_table <- function(imp, stacked, fill) {
  recipient <- match(stacked$rows, fill$rows)
  table <- fraction_table(imp, fill, sort(unique(recipient)))
  sizes <- tabulate(table$recipient, length(fill$rows))
  repeats <- ifelse(is.na(recipient), 1L, sizes[recipient])
  stacked <- repeated_rows(stacked, repeats, fill$item)
  entry <- c(0L, cumsum(sizes))[rep.int(recipient, repeats)] + sequence(repeats)
  given <- which(!is.na(entry))
  stacked$fraction[given] <- stacked$fraction[given] * table$fraction[entry[given]]
  values <- replace(latest_column(imp, fill$item)[stacked$rows], given, table$value[entry[given]])
  stacked$override <- join_overrides(stacked$override, new_override(fill$id, list(values)))
  stacked
}

# The fills with joint draws that `recipes`, or the domain, read.
draws_read <- function(imp, recipes) {
  Filter(has_draws, imp$fills[recipe_fills(c(recipes, moving_restrictions(imp)))])
}

# The domain's `rows` among `candidates`, each once for every draw in which it lies there, and the
# `values` that `recipes` then have.
possible_values <- function(imp, recipes, candidates) {
  stacked <- members_of(stack_fractions(imp, draws_read(imp, recipes), which(candidates)))
  list(
    rows = stacked$rows,
    values = lapply(recipes, evaluate_recipe, stacked$rows, stacked$override)
  )
}

# The levels that survey would give a variable, and those that other draws add.
possible_levels <- function(imp, recipe) {
  values <- take(recipe$values, which(visible_rows(imp)))
  if (!is.factor(values) && length(draws_read(imp, list(recipe))) > 0) {
    values <- c(values, possible_values(imp, list(recipe), scope_rows(imp))$values[[1]])
  }
  levels(as.factor(values))
}
