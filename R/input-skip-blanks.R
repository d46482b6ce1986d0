# What a blank means: a hole, a question that was not asked, or a "no".

inapplicable_words <- paste0(
  "\\b(not? +appli|inappli|(does|did) ?n.?t apply|not +asked|(not in|out of) universe|niu\\b|",
  "(legitimate|valid|logical) +skip|n/a\\b)"
)

# Whether each cell holds a missing-value code or a tagged NA whose label says "not applicable".
is_inapplicable <- function(column) {
  labels <- attr(column, "labels", exact = TRUE)
  codes <- labels[grepl(inapplicable_words, names(labels), ignore.case = TRUE, useBytes = TRUE)]
  if (length(codes) == 0) {
    return(logical(length(column)))
  }
  values <- as.vector(unclass(column))
  is_coded <- values %in% codes[!is.na(codes)]
  if (is.double(codes) && is.double(values) && anyNA(codes) && rlang::is_installed("haven")) {
    is_coded <- is_coded | haven::na_tag(values) %in% setdiff(haven::na_tag(codes), NA)
  }
  is_coded & is.na(plain_values(column))
}

has_one_value <- function(values) {
  reported <- unclass(values)[!is.na(values)]
  length(reported) > 0 && all(reported == reported[1])
}

# Which of some `rows` of a column are blank for a reason: all its blanks if it has only one value,
# as a box to tick has, and else those that are labelled so. Columns of several values often go
# missing together, which shows no skip.
blank_marks <- function(column, rows) {
  if (!is.atomic(column) || length(dim(column)) > 1) {
    return(FALSE)
  }
  column <- take_cells(column, rows)
  values <- plain_values(column)
  if (anyNA(values) && has_one_value(values)) is.na(values) else is_inapplicable(column)
}

# As next_gaps(), among the columns that have such marks. Either side of them may be the gap.
blank_gaps <- function(search, answered, open, barred) {
  sampled <- open[search$sample$places]
  answers <- which(sampled & answered[search$sample$places])
  holes <- which(sampled & !answered[search$sample$places])
  is_likely <- function(marks) {
    shares <- c(mean(marks[answers]), mean(marks[holes]))
    isTRUE(shares[1] < shares[2] / 5 || 1 - shares[1] < (1 - shares[2]) / 5)
  }
  columns <- names(Filter(is_likely, search$marks[setdiff(names(search$marks), barred)]))
  gaps <- lapply(columns, function(column) {
    marks <- search$read_marks(column)
    split <- column_gap(marks[open], answered[open], search$looks)
    if (!is.null(split)) {
      asks_blanks <- split$values[2]
      hole <- call("is.na", as.symbol(column))
      gap <- list(column = column, condition = if (asks_blanks) hole else call("!", hole))
      gap <- c(gap, split[c("merit", "log_choices")], list(asked = marks == asks_blanks))
      gap$other_blanks <- sum(open & !marks & is.na(search$read(column)))
      if (!is_lost_clusters(list(gap), search$psus[open], !gap$asked[open], search$looks)) gap
    }
  })
  gaps <- Filter(length, gaps)
  gaps[which.max(unlist(pluck(gaps, "merit")))]
}

# Gap number `one` of an item's `gaps`, with whether it says that each row was `asked`. A filter
# says nothing where it keeps a hole, or was itself not asked. There the answers must tell. The
# item's earlier conditions keep out the holes of the `guarded` columns.
settled_gap <- function(one, gaps, search, answered, open, guarded) {
  gap <- gaps[[one]]
  if (!is.null(gap$asked)) {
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
  gap$blanks <- setdiff(which(open & is.na(gap$asked)), if (is_imputed) silent)
  if (length(silent) == 0 || is_imputed && is.null(outer$condition) || gap$column %in% guarded) {
    return(gap)
  }
  expected <- sum(open[silent]) * mean(answered[which(gap$reported)])
  is_asked <- !are_strays(sum((open & answered)[silent]), expected)
  gap$asked[silent] <- is_asked
  hole <- call("is.na", as.symbol(gap$column))
  if (is_asked) {
    gap$condition <- call(
      "|",
      if (is_imputed) call("!", call("(", outer$condition)) else hole,
      gap$condition
    )
  } else if (!is_imputed) {
    gap$condition <- call("&", call("!", hole), gap$condition)
    gap$guards <- gap$column
  }
  gap
}

# So many rows on the wrong side of a condition make it no advice.
fewest_doubtful_rows <- 5

# Why no condition will do for the blanks of a gap's filter in the rows that stay `open`, or NULL:
#
# meant  they are no holes, and yet the filter is imputed
# mixed  some were asked and some not, and the filter is not imputed
# coded  is.na() cannot tell those that are labelled "not applicable" from the rest
blank_doubt <- function(gap, search, answered, open) {
  is_imputed <- gap$column %in% search$imputed
  doubt <- if (is.null(gap$other_blanks)) {
    blanks <- answered[gap$blanks[open[gap$blanks]]]
    asked <- answered[which(open & gap$reported)]
    expected <- length(blanks) * mean(asked)
    # Rows with a mere hole would answer no more often than those who reported the filter.
    counts <- list(
      sizes = c(length(asked) + sum(!gap$reported, na.rm = TRUE), length(blanks)),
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

# The items whose own blanks do not look like holes.
note_meant_blanks <- function(task, whole) {
  recipients <- function(item) whole$rows[recipient_places(whole, item)]
  is_ticked <- function(item) {
    values <- variable_recipe(whole$imp, item)$values
    has_one_value(whole$values[[item]]) &&
      has_one_value(values) &&
      min(sum(!is.na(values)), length(recipients(item))) >= fewest_skipped_rows &&
      !tolower(values[!is.na(values)][1]) %in% c("0", "false", "no")
  }
  note(
    task,
    "one_value",
    "These items have only one reported value, which every blank was given",
    tick(Filter(is_ticked, whole$items)),
    paste(
      "If that is a box to tick, a blank probably means \"no\": give it a value of its own for",
      "those who answered the question, and impute only the rest."
    )
  )
  is_labelled <- function(item) {
    column <- item_column(whole, item)
    !is.null(attr(column, "labels")) && any(is_inapplicable(column)[recipients(item)])
  }
  note(
    task,
    "inapplicable",
    "These items were imputed where the label of their missing value says that they do not apply",
    tick(Filter(is_labelled, doubted_items(whole))),
    "Add a column that says who was asked, and give it in `eligible`."
  )
}

# A filter whose model has a mark of who answered its follow-ups is imputed like those who did not,
# which is right however many of its holes the answers settled. That mark is no filter.
accept_answer_marks <- function(task, equations) {
  for (filter in unique(unlist(task$filters_of))) {
    items <- names(Filter(function(own) filter %in% own, task$filters_of))
    answered <- Reduce(`|`, lapply(task$values[items], Negate(is.na)))
    is_mark <- function(variable) {
      is.null(variable$item) && is.logical(variable$values) && all(variable$values == answered)
    }
    marks <- names(Filter(is_mark, equations$variables[equations$required[[filter]]]))
    if (length(marks) > 0) {
      task$answer_marks <- c(task$answer_marks, marks)
      left <- setdiff(task$notes$settled_filter$subjects, tick(filter))
      task$notes$settled_filter <- if (length(left) > 0) {
        replace(task$notes$settled_filter, "subjects", list(left))
      }
    }
  }
}
