# Which imputed parts a statistic reads, and which of them are corrected together.

touched_parts <- function(terms) sort(unique(unlist(pluck(terms, "parts"), use.names = FALSE)))

# A unit is what is corrected at once: one part, or several that share donors and meet in a term,
# with all the terms that read them.
correction_units <- function(imp, statistic) {
  readers <- pluck(statistic$terms, "parts")
  terms_of <- split_by(
    rep(seq_along(readers), lengths(readers)),
    as.integer(unlist(readers, use.names = FALSE)),
    length(imp$parts)
  )
  units <- lapply(part_sets(imp, readers), function(ids) {
    parts <- imp$parts[ids]
    own <- if (length(ids) == 1) terms_of[[ids]] else sort(unique(unlist(terms_of[ids])))
    sort_terms <- kind_of(parts[[1]])$sort_terms
    groups <- if (is.null(sort_terms)) {
      list(own)
    } else {
      split(own, sort_terms(imp, parts, statistic$terms[own]))
    }
    lapply(unname(groups), function(terms) {
      c(
        new_unit(
          if (length(groups) > 1) imp$parts[intersect(ids, unlist(readers[terms]))] else parts,
          statistic$terms[terms]
        ),
        list(columns = unlist(statistic$columns[terms], use.names = FALSE))
      )
    })
  })
  unlist(units, recursive = FALSE)
}

part_sets <- function(imp, readers) {
  touched <- sort(unique(unlist(readers, use.names = FALSE)))
  inseparable <- Filter(function(id) !is.null(kind_of(imp$parts[[id]])$sort_terms), touched)
  meetings <- c(readers, list(inseparable))
  sets <- as.list(touched)
  for (ids in meetings[lengths(meetings) > 1]) {
    for (together in split(ids, unlist(pluck(imp$parts[ids], "bundle")))) {
      joined <- vapply(sets, function(set) any(set %in% together), NA)
      sets <- c(sets[!joined], list(sort(unlist(sets[joined]))))
    }
  }
  sets
}

new_unit <- function(parts, terms) {
  ids <- if (length(parts) == 1) parts[[1]]$id else unlist(pluck(parts, "id"))
  list(
    parts = parts,
    label = terms[[1]]$label,
    inside = if (length(terms) == 1) terms[[1]]$inside else Reduce(`|`, pluck(terms, "inside")),
    bare = length(terms) == 1 && terms[[1]]$bare,
    # `values` has a vector for each part; without it, the file's own values are used.
    evaluate = function(rows, values = NULL, others = ids) {
      override <- if (!is.null(values)) list(parts = others, values = values)
      do.call(cbind, lapply(terms, function(term) term$evaluate(rows, override)))
    }
  )
}
