# Joint draws. The fills of one step give each incomplete unit several values at once, and each draw
# holds a fraction of its weight. The completed file holds the first.

# The fills among `ids` that have draws, in a set for each step.
draw_sets <- function(imp, ids) {
  fills <- Filter(has_draws, imp$fills[sort(ids)])
  if (length(fills) > 0) unname(split(fills, unlist(pluck(fills, "step"))))
}

is_chain <- function(step) identical(step$method, "chained")

has_joint_draws <- function(step) is_chain(step) || is_fractional_step(step)

# How many draws each of the places `at` has.
draw_counts <- function(step, at) {
  if (is_chain(step)) rep.int(step$model$copies, length(at)) else step$model$counts[at]
}

# The fractions of all their draws, in turn.
draw_fractions <- function(step, at) {
  if (is_chain(step)) {
    rep.int(1 / step$model$copies, step$model$copies * length(at))
  } else {
    step$model$draws$fraction[draw_positions(step$model, at)]
  }
}

# The mean over each place's draws of `values`, which has a row for each draw.
draw_means <- function(step, at, values) {
  if (is_chain(step)) {
    matrix(.colMeans(values, step$model$copies, length(at) * ncol(values)), length(at))
  } else {
    recipients <- rep.int(seq_along(at), draw_counts(step, at))
    sum_by(values * draw_fractions(step, at), recipients, length(at))
  }
}

# How many copies of the completed file there are. Draws with unequal fractions form no natural
# copies, so 20 are drawn with those probabilities.
file_count <- function(step) step$model$copies %||% 20L

# For each of `rows`, the draw that the `copy` with that number holds.
file_draws <- function(step, rows, copy) {
  if (is_chain(step) || copy == 1) {
    return(rep(copy, length(rows)))
  }
  at <- which(step$model$counts > 0)
  counts <- draw_counts(step, at)
  picks <- with_seed(step$seed + copy, pick_by_fraction(counts, draw_fractions(step, at)))
  picks[match(rows, step$rows[at])]
}

# The places of each class of a step or a task.
class_places <- function(step) {
  split_by(seq_along(step$rows), step$class, length(step$class_labels))
}

# The design's rows of `donors` who are counted within the class of the places `at`.
donor_rows <- function(step, at, donors) {
  if (length(step$class_labels) > 1) {
    donors <- donors + match(seq_along(step$class_labels), step$class)[step$class[at]] - 1L
  }
  step$rows[donors]
}

# The values of the recipients `which`, in `draws`.
drawn_values <- function(imp, fill, which, draws) {
  if (is.null(fill$drawn)) {
    fill$column[drawn_donors(step_of(imp, fill), fill, which, draws)]
  } else {
    decoded(fill$drawn[(which - 1) * nrow(fill$drawn) + draws], fill$column, fill$levels)
  }
}

drawn_donors <- function(step, fill, which, draws) {
  if (is_chain(step)) {
    donor_rows(step, fill$at[which], fill$draws[(which - 1) * step$model$copies + draws])
  } else {
    step$rows[step$model$draws$donor[step$model$starts[fill$at[which]] + draws]]
  }
}

# The places at which any of one step's `fills` was imputed, with the rest of their households,
# among the rows `inside`.
lacking_places <- function(imp, fills, inside) {
  step <- step_of(imp, fills[[1]])
  lacks <- logical(length(step$rows))
  lacks[unlist(pluck(fills, "at"))] <- TRUE
  if (!is.null(fills[[1]]$members)) {
    lacks <- step$rows %in% varying_rows(fills)
  }
  which(lacks & inside[step$rows])
}

# An item with all its imputed values: a fill's own column lacks those of later steps.
latest_column <- function(imp, item) {
  Find(function(fill) fill$item == item, imp$fills, right = TRUE)$column
}

# The override that gives each of `rows` its entry of `draws`, for some `fills` of one step.
draws_override <- function(imp, fills, rows, draws) {
  values <- lapply(fills, function(fill) {
    recipient <- replace(integer(length(fill$column)), fill$rows, seq_along(fill$rows))[rows]
    given <- which(recipient > 0)
    drawn <- drawn_values(imp, fill, recipient[given], draws[given])
    replace(latest_column(imp, fill$item)[rows], given, drawn)
  })
  households <- if (!is.null(fills[[1]]$members)) {
    list(list(step = fills[[1]]$step, draw = draws, stored = TRUE))
  }
  new_override(unlist(pluck(fills, "id")), values, as.list(households))
}

# Calls `evaluate(rows, override)` on every draw of the places `at`, and stacks what it gives: the
# draws of each in turn.
on_draws <- function(imp, fills, at, evaluate) {
  step <- step_of(imp, fills[[1]])
  chunks <- lapply(in_chunks(at, chunk_size / max(draw_counts(step, at), 1)), function(chunk) {
    counts <- draw_counts(step, chunk)
    repeated <- rep.int(step$rows[chunk], counts)
    evaluate(repeated, draws_override(imp, fills, repeated, sequence(counts)))
  })
  if (length(chunks) == 1) {
    chunks[[1]]
  } else {
    do.call(if (is.matrix(chunks[[1]])) rbind else c, chunks)
  }
}

# The object with another draw in its completed file. Its fills still hold the first, so only that
# file may be used.
with_draw <- function(imp, draw) {
  sets <- draw_sets(imp, seq_along(imp$fills))
  counts <- vapply(sets, function(fills) file_count(step_of(imp, fills[[1]])), 0L)
  check_number(draw, "draw", low = 1, high = if (length(sets) > 0) min(counts) else 1, whole = TRUE)
  if (draw == 1) {
    return(imp)
  }
  rows <- sort(unique(varying_rows(unlist(sets, recursive = FALSE))))
  overrides <- lapply(sets, function(fills) {
    draws_override(imp, fills, rows, file_draws(step_of(imp, fills[[1]]), rows, draw))
  })
  override <- with_twins_agreed(imp, do.call(join_overrides, overrides), rows)
  redrawn <- function(column, recipe) {
    if (any(override$fills %in% recipe$fills)) {
      # Its other cells may hold a code for why they are missing.
      own <- which(rows %in% varying_rows(imp$fills[recipe$fills]))
      column <- write_cells(column, rows[own], take(evaluate_recipe(recipe, rows, override), own))
    }
    column
  }
  columns <- as.list(design_data(imp$design))
  columns[names(imp$recipes)] <- Map(redrawn, columns[names(imp$recipes)], imp$recipes)
  imp$design <- with_design_data(imp$design, columns)
  imp$restrictions <- lapply(imp$restrictions, function(restriction) {
    replace(restriction, "values", list(redrawn(restriction$values, restriction)))
  })
  imp
}

# Several fills of one item must agree on each other's rows, since a recipe reads any one of them.
with_twins_agreed <- function(imp, override, rows) {
  fills <- imp$fills[override$fills]
  items <- vapply(fills, `[[`, "", "item")
  for (twins in Filter(function(own) length(own) > 1, split(seq_along(items), items))) {
    values <- override$values[[twins[1]]]
    for (twin in twins[-1]) {
      own <- rows %in% fills[[twin]]$rows
      values[own] <- override$values[[twin]][own]
    }
    override$values[twins] <- list(values)
  }
  override
}
