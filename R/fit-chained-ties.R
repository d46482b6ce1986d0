# Near-exact relations, or ties, between items that go missing together. If each were drawn given
# the others, the chain would hardly move, so they are joined and drawn together.

# An item is tied to a few others if they explain this share of its variance.
tied_beyond <- 0.9

# The fewest rows that can show a tie, and the most that are used.
tie_rows <- c(fewest = 30, most = 5000)

# The most items that ties may join, since each pattern of their missing values needs an equation.
most_tied <- 6

# The incomplete items that have an order, on a sample of rows. A follow-up is 0 where it was not
# `asked`.
tie_table <- function(task, asked) {
  rows <- probed_positions(seq_along(task$rows), tie_rows[["most"]])
  numbers_of <- function(item) {
    replace(as_numbers(task$values[[item]][rows]), which(asked[[item]][rows] == FALSE), 0)
  }
  is_open <- function(item) anyNA(task$values[[item]]) && !is_nominal(task, item)
  lapply(rlang::set_names(Filter(is_open, task$items)), numbers_of)
}

# The pairs of items that are tied.
tied_pairs <- function(task, asked) {
  numbers <- tie_table(task, asked)
  items <- names(numbers)
  if (length(items) < 2) {
    return(list())
  }
  scores <- vapply(numbers, rank_scores, numbers[[1]])
  known <- !is.na(scores)
  rough <- ratio_or_zero(crossprod(missing_to_zero(scores)), crossprod(known))
  ties <- lapply(seq_along(items), function(column) {
    set <- c(column, best_predictors(column, rough, 0.8 * tied_beyond))
    full <- if (length(set) > 1) rowSums(!known[, set]) == 0
    if (sum(full) >= tie_rows[["fewest"]]) {
      set[best_predictors(1, stats::cov(scores[full, set]), tied_beyond)]
    }
  })
  pairs <- flat_map(seq_along(items), function(column) {
    lapply(ties[[column]], function(other) items[sort(c(column, other))])
  })
  # Two items that together determine a third are tied to each other too.
  pairs_among <- function(own) utils::combn(items[sort(own)], 2, simplify = FALSE)
  pairs <- c(pairs, flat_map(ties[lengths(ties) > 1], pairs_among))
  Reduce(function(kept, pair) with_tie(kept, pair, task, items), unique(pairs), list())
}

# Adds a `pair` to those `kept`, if some row lacks both, both or neither are household items, and
# not too many items are then joined.
with_tie <- function(kept, pair, task, items) {
  together <- sum(is.na(task$values[[pair[1]]]) & is.na(task$values[[pair[2]]]))
  is_level <- pair[1] %in% task$shared == pair[2] %in% task$shared
  is_small <- function() {
    max(tabulate(connected_components(items, c(kept, list(pair))))) <= most_tied
  }
  if (together > 0 && is_level && is_small()) c(kept, list(pair)) else kept
}

rank_scores <- function(numbers) {
  scores <- stats::qnorm((rank(numbers, "keep") - 0.5) / sum(!is.na(numbers)))
  scores - mean(scores, na.rm = TRUE)
}

# Forward selection on a `gram` matrix: up to three other columns that each explain the share
# `least_gain` of what is left of a `column`. None, unless together they explain the share `enough`.
best_predictors <- function(column, gram, enough, least_gain = 0.2) {
  whole <- diag(gram)
  chosen <- integer()
  for (round in 1:3) {
    open <- setdiff(which(diag(gram) > 1e-10 * whole), column)
    gains <- gram[open, column]^2 / diag(gram)[open]
    if (!isTRUE(max(gains, 0) > least_gain * max(gram[column, column], 1e-6 * whole[[column]]))) {
      break
    }
    best <- open[which.max(gains)]
    chosen <- c(chosen, best)
    gram <- gram - tcrossprod(gram[, best]) / gram[best, best]
  }
  if (isTRUE(gram[column, column] < (1 - enough) * whole[[column]])) unname(chosen)
}

# The amounts that are not joined, but are linearly dependent in the complete rows, as a total and
# many parts are. None, unless some row lacks several of them.
summed_items <- function(task) {
  numbers <- Filter(function(values) length(unique(values)) > 13, tie_table(task, list()))
  table <- do.call(cbind, numbers)
  full <- if (length(numbers) > 2) table[stats::complete.cases(table), , drop = FALSE]
  if (NROW(full) < tie_rows[["fewest"]] + 2 * length(numbers)) {
    return(character())
  }
  full <- scale(full)
  spectrum <- eigen(crossprod(replace(full, !is.finite(full), 0)) / nrow(full), symmetric = TRUE)
  loadings <- spectrum$vectors[, spectrum$values < 1e-6, drop = FALSE]
  items <- names(numbers)[rowSums(loadings^2) > 1e-4 & is.finite(full[1, ])]
  is_free <- function(item) !item %in% unlist(pluck(task$joined_sets, "items"))
  if (any(rowSums(is.na(table[, items, drop = FALSE])) > 1)) Filter(is_free, items)
}

# The items that are not joined, but whose draws still move only together, as when their relation
# involves a covariate or a long sum.
tied_in_draws <- function(task, model, fitted) {
  is_plain <- function(item) !model$items[[item]]$nominal && is.null(fitted[[item]]$drawn)
  items <- Filter(is_plain, setdiff(task$items, task$shared))
  pairs <- min(model$copies %/% 2, 5)
  lacking <- sort(unique(unlist(lapply(items, recipient_places, task = task))))
  if (length(items) < 2 || length(lacking) * pairs < 2 * tie_rows[["fewest"]]) {
    return(character())
  }
  units <- probed_positions(lacking, tie_rows[["most"]])
  shape <- numeric(length(units) * pairs)
  differences <- vapply(items, draw_differences, shape, task, model, fitted, units)
  gram <- crossprod(differences)
  telling <- which(colSums(differences != 0) >= 2 * tie_rows[["fewest"]])
  items[telling[lengths(lapply(telling, best_predictors, gram, 0.85)) > 0]]
}

# The differences within pairs of each of the `units`' draws, over the item's range; 0 where it was
# reported.
draw_differences <- function(item, task, model, fitted, units) {
  values <- model$items[[item]]$values
  draws <- fitted[[item]]$draws
  recipient <- match(units, recipient_places(task, item))
  at <- which(!is.na(recipient))
  before <- match(task$class[units[at]], task$class) - 1L
  drawn <- function(copy) values[before + draws[copy, recipient[at]]]
  by_pair <- lapply(seq_len(min(model$copies %/% 2, 5)), function(pair) {
    replace(numeric(length(units)), at, drawn(2 * pair) - drawn(2 * pair - 1))
  })
  ratio_or_zero(unlist(by_pair), diff(range(values, na.rm = TRUE)))
}
