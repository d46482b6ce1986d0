# A term set is what is corrected at once: one fill, or several that share donors and meet in a
# term, with all the terms that read them.

# The fills that terms read, and the earlier ones that are propagated to those.
touched_fills <- function(terms) {
  sort(unique(unlist(c(pluck(terms, "fills"), pluck(terms, "propagated")), use.names = FALSE)))
}

# `unknown` marks the columns that missing values make NA, which nothing is estimated from. With a
# `role`, other values of the fills are propagated through later steps; see propagated_points().
#
# Among the fields, `evaluate(rows, values)` gives the terms with a vector of `values` for each
# fill, or else with the file's own. `points(rows, values)` gives the scenarios that those values
# lead to. A `bare` term set is the item itself, and nothing else.
new_term_set <- function(imp, fills, terms, unknown = FALSE, role = NULL) {
  ids <- if (length(fills) == 1) fills[[1]]$id else unlist(pluck(fills, "id"))
  evaluate <- function(rows, values = NULL, others = ids) {
    override <- if (!is.null(values)) new_override(others, values)
    columns <- if (length(terms) == 1) {
      terms[[1]]$evaluate(rows, override)
    } else {
      do.call(cbind, lapply(terms, function(term) term$evaluate(rows, override)))
    }
    if (any(unknown)) {
      columns[, unknown] <- 0
    }
    columns
  }
  products <- function() unlist(lapply(terms, function(term) term$products()), recursive = FALSE)
  propagates <- !is.null(role) && any(ids %in% unlist(pluck(terms, "propagated")))
  if (propagates) {
    followers <- follower_fills(imp, ids, unique(unlist(pluck(terms, "sources"))))
    sets <- follower_sets(imp, followers, products())
  }
  points <- function(rows, values) {
    propagated_points(imp, rows, new_override(ids, values), if (propagates) sets, role)
  }
  list(
    fills = fills,
    label = terms[[1]]$label,
    inside = if (length(terms) == 1) terms[[1]]$inside else Reduce(`|`, pluck(terms, "inside")),
    bare = length(terms) == 1 && terms[[1]]$bare && !propagates,
    propagates = propagates,
    role = if (propagates) role,
    followers = if (propagates) followers,
    products = products,
    advice = function() chained_advice(imp),
    points = points,
    evaluate = if (propagates) propagating(imp, evaluate, points, ids) else evaluate
  )
}

# A term set of a statistic's terms `own`, with its `columns` among the statistic's.
statistic_term_set <- function(imp, statistic, fills, own, role = "own") {
  columns <- unlist(statistic$columns[own], use.names = FALSE)
  unknown <- statistic$unknown_columns[columns]
  term_set <- new_term_set(imp, fills, statistic$terms[own], unknown, role)
  c(term_set, list(columns = columns, terms = own))
}

# If the alternatives at which a term does not exist are more probable than this, leaving them out
# would distort its variance.
most_undefined <- 0.05

# An alternative at which the term does not exist, as a logarithm of a negative number, counts as no
# change. `chances` are the rows' own.
defined_changes <- function(term_set, changes, chances = 1) {
  if (is.finite(sum(changes))) {
    return(changes)
  }
  undefined <- !is.finite(rowSums(changes))
  chances <- rep_len(chances, length(undefined))
  if (sum(chances[undefined]) > most_undefined * sum(chances)) {
    refuse(
      "The variance needs ",
      tick(term_set$label),
      " at other values that ",
      tick(term_set$fills[[1]]$item),
      " could have got, and at too many of them it does not exist, or a later step has no donor ",
      "or lacks a covariate. Use a donor method such as svyimpute_pmm(), merge small classes, and ",
      "complete the covariates first. ",
      term_set$advice()
    )
  }
  changes[undefined, ] <- 0
  changes
}

# Values that stand for all of an item's respondents, with their `chances`.
typical_values <- function(imp, fill) {
  step <- step_of(imp, fill)
  observed <- observed_values(imp, fill)
  class <- rep(1L, length(observed))
  chances <- pool_chances(abs(step$weights) * !is.na(observed), class, 1)
  table <- pool_table(as_numbers(observed), chances, class, 1)
  list(values = observed[table$donors], chances = as.vector(table$chances))
}

# How the term set's columns on `rows` change at each of those values, as a list of matrices.
typical_changes <- function(term_set, rows, typical) {
  own <- term_set$evaluate(rows)
  lapply(seq_along(typical$chances), function(index) {
    changes <- term_set$evaluate(rows, list(rep(typical$values[index], length(rows)))) - own
    # These only gauge a size, for which the values at which the term exists will do.
    replace(changes, !is.finite(changes), 0)
  })
}
