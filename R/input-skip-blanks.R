# What a blank in a filter means: nonresponse, a question that was not asked, or a "no".

# Which of some `rows` of a column are blank on purpose: all its blanks if it has only one value, as
# a box to tick has, and else those labelled "not applicable". Other blanks do not count, since
# items often go missing together without any skip.
blank_marks <- function(column, rows) {
  if (!is.atomic(column) || length(dim(column)) > 1) {
    return(FALSE)
  }
  cells <- take_cells(column, rows)
  values <- plain_values(cells)
  is_box <- anyNA(values) && has_one_value(values) && has_one_value(plain_values(column))
  if (is_box) is.na(values) else is_inapplicable(cells)
}

# Like next_gaps(), for columns with such blanks. Either the blank rows or the others may be the
# gap.
blank_gaps <- function(search, answered, open, barred) {
  sampled <- open[search$sample$places]
  answers <- which(sampled & answered[search$sample$places])
  nonrespondents <- which(sampled & !answered[search$sample$places])
  is_likely <- function(marks) {
    shares <- c(mean(marks[answers]), mean(marks[nonrespondents]))
    isTRUE(shares[1] < shares[2] / 5 || 1 - shares[1] < (1 - shares[2]) / 5)
  }
  columns <- names(Filter(is_likely, search$marks[setdiff(names(search$marks), barred)]))
  gaps <- lapply(columns, function(column) {
    marks <- search$read_marks(column)
    split <- column_gap(marks[open], answered[open], search$looks)
    if (!is.null(split)) {
      asks_blanks <- split$values[2]
      blank_test <- call("is.na", as.symbol(column))
      condition <- if (asks_blanks) blank_test else call("!", blank_test)
      gap <- new_gap("blanks", split, column, condition)
      gap$asked <- marks == asks_blanks
      gap$other_blanks <- sum(open & !marks & is.na(search$read(column)))
      if (!is_lost_clusters(list(gap), search$psus[open], !gap$asked[open], search$looks)) gap
    }
  })
  gaps <- Filter(length, gaps)
  gaps[which.max(unlist(pluck(gaps, "merit")))]
}

# Gap number `one` of an item's `gaps`, with whether it says that each row was `asked`. Where its
# filter stays missing, or was itself not asked, the item's answers decide that, and the condition
# is extended to say so. The item's earlier conditions already leave out rows that lack a `guarded`
# column.
settled_gap <- function(one, gaps, search, answered, open, guarded) {
  gap <- gaps[[one]]
  if (gap$kind == "blanks") {
    return(gap)
  }
  gap$asked <- gap_truth(gap, search$read(gap$column))
  for (other in gaps[-one]) {
    open <- open & !is_true(gap_truth(other, search$read(other$column)))
  }
  gap$reported <- replace(gap$asked, !open, NA)
  is_imputed <- gap$column %in% search$imputed
  outer <- search$known[[gap$column]]
  silent <- if (is_imputed) outer$places else which(is.na(gap$asked))
  gap$blanks <- which(open & is.na(gap$asked))
  gap$blanks <- setdiff(
    gap$blanks,
    if (is_imputed) c(silent, behind_missing(search, search$filters[[gap$column]]))
  )
  is_always_asked <- is_imputed && is.null(outer$condition)
  if (any(length(silent) == 0, is_always_asked, gap$column %in% guarded)) {
    return(gap)
  }
  expected <- sum(open[silent]) * mean(answered[which(gap$reported)])
  is_asked <- !are_strays(sum((open & answered)[silent]), expected)
  gap$asked[silent] <- is_asked
  with_silent_rows(gap, is_asked, is_imputed, outer$condition)
}

# The rows in which one of a filter's own `filters` is missing, so that it may not have been asked.
behind_missing <- function(search, filters) {
  unlist(lapply(intersect(filters, search$imputed), function(name) {
    setdiff(which(is.na(search$read(name))), search$known[[name]]$places)
  }))
}

# Extends a gap's condition to the rows of which its filter says nothing, if it would misplace them.
# `outer` is the skip condition of a filter that `is_imputed`.
with_silent_rows <- function(gap, is_asked, is_imputed, outer) {
  blank_test <- call("is.na", as.symbol(gap$column))
  if (is_asked) {
    is_silent <- if (is_imputed) call("!", call("(", outer)) else blank_test
    gap$condition <- call("|", is_silent, gap$condition)
  } else if (!is_imputed) {
    gap$condition <- call("&", call("!", blank_test), gap$condition)
    gap$guards <- gap$column
  }
  gap
}

# A condition that would misplace so many rows is not advised.
fewest_doubtful_rows <- 5

# Why no condition can deal with the blanks of a gap's filter, in the rows that stay `open`; or
# NULL. The item's other conditions leave out the rows that are `closed`.
#
# meant  the blanks are not nonresponse, and yet the filter is imputed
# mixed  some were asked and some not, and the filter is not imputed
# coded  is.na() cannot tell those that are labelled "not applicable" from the rest
blank_doubt <- function(gap, search, answered, open, closed) {
  is_imputed <- gap$column %in% search$imputed
  doubt <- if (gap$kind == "values") {
    blanks <- answered[gap$blanks[open[gap$blanks]]]
    asked <- answered[which(open & gap$reported)]
    expected <- length(blanks) * mean(asked)
    # Mere nonrespondents to the filter would answer no more often than those who reported it.
    counts <- list(
      sizes = c(length(asked) + sum(!gap$reported & !closed, na.rm = TRUE), length(blanks)),
      answers = c(sum(asked), sum(blanks))
    )
    is_meant <- isTRUE(sum(blanks) > 0.9 * expected) && log_chance(counts, 1, 2) < log(gap_level)
    if (is_imputed && is_meant) {
      "meant"
    } else if (!is_imputed && !is_meant && isTRUE(expected - sum(blanks) >= fewest_doubtful_rows)) {
      "mixed"
    }
  } else if (gap$other_blanks >= fewest_doubtful_rows) {
    "coded"
  } else if (is_imputed) {
    "meant"
  }
  if (!is.null(doubt)) rlang::set_names(doubt, gap$column)
}
