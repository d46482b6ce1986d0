# A block is what is corrected at once: one fill, or several that share donors and meet in a term,
# with all the terms that read them.

touched_fills <- function(terms) sort(unique(unlist(pluck(terms, "fills"), use.names = FALSE)))

new_block <- function(fills, terms) {
  ids <- if (length(fills) == 1) fills[[1]]$id else unlist(pluck(fills, "id"))
  list(
    fills = fills,
    label = terms[[1]]$label,
    inside = if (length(terms) == 1) terms[[1]]$inside else Reduce(`|`, pluck(terms, "inside")),
    bare = length(terms) == 1 && terms[[1]]$bare,
    # `values` has a vector for each fill; without it, the file's own values are used.
    evaluate = function(rows, values = NULL, others = ids) {
      override <- if (!is.null(values)) list(fills = others, values = values)
      do.call(cbind, lapply(terms, function(term) term$evaluate(rows, override)))
    }
  )
}
