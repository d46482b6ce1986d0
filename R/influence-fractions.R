# A term's average over the fractions of its cells.

# Calls `use(table, values, chunk)` for a few of the term set's recipients at a time: with their
# fraction_table(), the terms at each row of it, and their positions in the fill.
each_fraction_chunk <- function(imp, term_set, use) {
  fill <- term_set$fills[[1]]
  inside <- which(term_set$inside[fill$rows])
  width <- max(fraction_counts(imp, fill, inside), 1)
  for (chunk in in_chunks(inside, chunk_size / width)) {
    table <- fraction_table(imp, fill, chunk)
    values <- term_set$evaluate(fill$rows[table$recipient], list(table$value))
    use(table, values, chunk)
  }
}

# Whether a term's average over a fill's fractions differs from its value in the file.
needs_fractions <- function(imp, term_set) {
  fill <- term_set$fills[[1]]
  has_level_fractions(fill) || has_fractions(fill) && is.null(linear_slopes(imp, term_set))
}

average_fractions <- function(imp, term, values) {
  for (fill in imp$fills[term$fills]) {
    if (!has_fractions(fill) || has_draws(fill)) {
      next
    }
    term_set <- new_term_set(imp, list(fill), list(term))
    if (!needs_fractions(imp, term_set)) {
      next
    }
    each_fraction_chunk(imp, term_set, function(table, fractional, chunk) {
      rows <- fill$rows[chunk]
      if (anyNA(fractional) && !anyNA(values[rows, ])) {
        fail_fraction_domain(imp, term$label, fill$item)
      }
      # As a change from the file's value, so that the changes for several fills add up.
      change <- rowsum(fractional * table$fraction, table$recipient, reorder = FALSE) -
        term_set$evaluate(rows)
      values[rows, ] <<- values[rows, ] + change
    })
  }
  values
}

fail_fraction_domain <- function(imp, label, item) {
  fail(
    "not_finite",
    tick(label),
    " does not exist for some fractional values of ",
    tick(item),
    ", which can lie outside the reported range. Impute it with svyimpute_pmm(). ",
    chained_advice(imp)
  )
}
