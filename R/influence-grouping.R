# Which of a statistic's fills are corrected together, and with which of its terms.

term_sets_of <- function(imp, statistic) {
  readers <- lapply(statistic$terms, function(term) union(term$fills, term$propagated))
  terms_of <- split_by(
    rep(seq_along(readers), lengths(readers)),
    as.integer(unlist(readers, use.names = FALSE)),
    length(imp$fills)
  )
  term_sets <- flat_map(fill_sets(imp, statistic$terms, readers), function(ids) {
    fills <- imp$fills[ids]
    own <- if (length(ids) == 1) terms_of[[ids]] else sort(unique(unlist(terms_of[ids])))
    if (has_draws(fills[[1]])) {
      list(draws_term_set(imp, statistic, fills, own))
    } else if (kind_of(fills[[1]])$joint) {
      is_linear <- vapply(statistic$terms[own], is_linear_in_shares, NA, imp, fills)
      lapply(unname(split(own, is_linear)), function(terms) {
        statistic_term_set(imp, statistic, imp$fills[intersect(ids, unlist(readers[terms]))], terms)
      })
    } else if (length(ids) > 1 && !kind_of(fills[[1]])$adapted) {
      pattern_term_sets(imp, statistic, fills, own)
    } else if (kind_of(fills[[1]])$cells == "residuals") {
      propagated <- vapply(statistic$terms[own], function(term) ids %in% term$propagated, NA)
      lapply(unname(split(own, propagated)), function(terms) {
        statistic_term_set(imp, statistic, fills, terms)
      })
    } else {
      list(statistic_term_set(imp, statistic, fills, own))
    }
  })
  propagating_sets <- Filter(function(term_set) term_set$propagates, term_sets)
  c(term_sets, Filter(Negate(is.null), lapply(propagating_sets, answers_term_set, imp, statistic)))
}

# A term set for those recipients who were respondents in a later step, and so passed their imputed
# values on to other rows. NULL if there are none.
answers_term_set <- function(term_set, imp, statistic) {
  answered <- logical(length(term_set$inside))
  for (later in imp$fills[term_set$followers]) {
    answered[step_of(imp, later)$rows[-later$at]] <- TRUE
  }
  inside <- term_set$inside & answered
  if (any(inside[term_set$fills[[1]]$rows])) {
    answers <- statistic_term_set(imp, statistic, term_set$fills, term_set$terms, "answers")
    replace(answers, "inside", list(inside))
  }
}

# A term set for each set of `fills` that some rows lack.
pattern_term_sets <- function(imp, statistic, fills, own) {
  rows <- sort(unique(unlist(pluck(fills, "rows"))))
  lacks <- lapply(fills, function(fill) rows %in% fill$rows)
  patterns <- split(seq_along(rows), combine_codes(lapply(lacks, `+`, 1L)))
  lapply(unname(patterns), function(at) {
    term_set <- statistic_term_set(imp, statistic, fills[vapply(lacks, `[`, NA, at[1])], own)
    term_set$inside <- term_set$inside & seq_along(term_set$inside) %in% rows[at]
    term_set$bare <- FALSE
    term_set
  })
}

# The ids of the fills, in the sets that are corrected together. `readers` has the ids that each of
# the `terms` reads.
fill_sets <- function(imp, terms, readers) {
  touched <- sort(unique(unlist(readers, use.names = FALSE)))
  # The touched fills that are `wanted`, split by one of their fields.
  sharing <- function(field, wanted) {
    ids <- Filter(function(id) wanted(imp$fills[[id]]), touched)
    split(as.integer(ids), as.integer(pluck(imp$fills[ids], field)))
  }
  linked <- c(
    sharing("step", function(fill) kind_of(fill)$joint || has_draws(fill)),
    sharing("bundle", function(fill) kind_of(fill)$adapted)
  )
  is_linked <- function(fill) has_draws(fill) || kind_of(fill)$adapted
  readers <- lapply(readers, function(ids) ids[!vapply(imp$fills[ids], is_linked, NA)])
  for (index in which(lengths(readers) > 1)) {
    for (pair in utils::combn(imp$fills[readers[[index]]], 2, simplify = FALSE)) {
      if (move_together(imp, terms[[index]], pair[[1]], pair[[2]])) {
        linked <- c(linked, list(unlist(pluck(pair, "id"))))
      }
    }
  }
  sets <- as.list(touched)
  for (ids in linked) {
    overlaps <- vapply(sets, function(set) any(set %in% ids), NA)
    sets <- c(sets[!overlaps], list(sort(unlist(sets[overlaps]))))
  }
  sets
}

# Whether two fills that share donors must be corrected together. Numbers that are only added up
# need not be, as they could be terms of their own.
move_together <- function(imp, term, first, second) {
  any(shares_donor(imp, first, second)) &&
    is.null(first$cell) &&
    (first$bundle == second$bundle &&
      (is_categorical(first$column) || is_categorical(second$column)) ||
      all(c(first$id, second$id) %in% term$propagated) ||
      meet_in_product(term$products(), first$id, second$id))
}
