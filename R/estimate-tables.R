# The cells of a table, as terms.

# A term with a column for each combination of the values that the variables take. With
# `has_amount`, the first recipe is summed, and otherwise rows are counted.
table_term <- function(imp, recipes, inside, has_amount = FALSE) {
  margins <- setdiff(seq_along(recipes), if (has_amount) 1)
  levels <- lapply(possible_values(imp, recipes[margins], inside)$values, function(values) {
    values[category_codes(values)$first]
  })
  count <- prod(lengths(levels))
  check_column_limit(count, "the table")
  strides <- utils::head(cumprod(c(1, lengths(levels))), -1)
  columns <- function(values, rows) {
    offset <- function(one, known, stride) (match(one, known) - 1) * stride
    offsets <- Map(offset, values[margins], levels, strides)
    # A value that the file's table does not have is in none of its cells.
    counts <- indicators(1 + Reduce(`+`, offsets), count, unknown = FALSE)
    if (has_amount) counts * as.double(values[[1]]) else counts
  }
  c(
    new_term(imp, inside, recipes, columns, "the table", explaining = margins),
    list(levels = levels, names = do.call(paste, c(expand.grid(unname(levels)), sep = ":")))
  )
}

# A table has no variance, but it can still be biased. Its cells are only worked out if the size of
# a violation has to be weighed, or the models behind joint draws checked.
review_table <- function(imp, recipes, has_amount, request) {
  imp <- without_missing_by_draw(imp, recipes)
  inside <- settled_rows(imp, recipes, drop_missing = TRUE)
  margins <- setdiff(seq_along(recipes), if (has_amount) 1)
  # Finding violations needs only one column that is not linear wherever the table's cells are not.
  # The product of an arbitrary number for each variable's value is such a column.
  scramble <- function(values, recipe) 2 + sin(match(values, unique(recipe$values), 0))
  columns <- function(values, rows) {
    amounts <- if (has_amount) as.double(values[[1]]) else 1
    matrix(Reduce(`*`, Map(scramble, values[margins], recipes[margins]), amounts))
  }
  term <- new_term(imp, inside, recipes, columns, "the table", explaining = margins)
  violations <- find_violations(imp, list(terms = list(term)), with_variance = FALSE)
  if (!any(vapply(violations, is_fatal, NA)) && length(draw_sets(imp, term$fills)) == 0) {
    return(invisible(test_omitted(imp, pluck(violations, "suspect"), request$tested)))
  }
  too_large <- function(error) {
    refuse_fatal(violations)
    refuse(
      "A table of over ",
      big(most_columns),
      " cells cannot be checked for bias. Merge levels."
    )
  }
  cells <- tryCatch(table_term(imp, recipes, inside, has_amount), svyimpute_error_limit = too_large)
  analyse(imp, mean_statistic(imp, list(cells), "total"), request)
}
