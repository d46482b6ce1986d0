# A term's average over the fractions of its cells.

# Calls `use(table, values)` for the recipients inside the block, a few at a time.
each_fraction_chunk <- function(imp, block, use) {
  fill <- block$fills[[1]]
  inside <- which(block$inside[fill$rows])
  width <- max(fraction_counts(imp, fill, inside), 1)
  for (chunk in in_chunks(inside, chunk_cells / width)) {
    table <- fraction_table(imp, fill, chunk)
    values <- block$evaluate(fill$rows[table$recipient], list(table$value))
    use(table, values, chunk)
  }
}

# Whether a term's average over a fill's fractions differs from its value in the file.
needs_fractions <- function(imp, block) {
  fill <- block$fills[[1]]
  has_level_fractions(fill) || has_fractions(fill) && is.null(linear_slopes(imp, block))
}

average_fractions <- function(imp, term, values) {
  for (fill in imp$fills[term$fills]) {
    if (!has_fractions(fill) || has_draws(fill)) {
      next
    }
    block <- new_block(imp, list(fill), list(term))
    if (!needs_fractions(imp, block)) {
      next
    }
    each_fraction_chunk(imp, block, function(table, fractional, chunk) {
      rows <- fill$rows[chunk]
      if (anyNA(fractional) && !anyNA(values[rows, ])) {
        fail_fraction_domain(imp, term$label, fill$item)
      }
      # As a change from the file's value, so that the changes for several fills add up.
      change <- rowsum(fractional * table$fraction, table$recipient, reorder = FALSE) -
        block$evaluate(rows)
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
