# The search for skip patterns that were not declared.

# Columns are screened on a sample of so many `rows`. Where an item's respondents or nonrespondents
# are `rare`, up to so many of them are added. What the sample suggests is tested on all rows.
skip_sample <- c(rows = 10000, rare = 200)
# At most so many of an item's respondents, and of its nonrespondents, are screened.
most_screened_cells <- 2000
# The most conditions that are sought for one item, and the most columns that are tested for each.
most_conditions <- 4

# The likely skips of `items` in some `rows` of `data`. An item is asked where all of its skips'
# conditions hold, and a filter's skips come before its follow-ups'. Each skip has:
#
# item       its name
# column     the filter's name; two, if either of them leads to the item
# condition  the code that is true where it was asked
# count      the item's missing values that this condition, and no earlier one, explains
# doubts     by filter, if any, why the condition cannot be used as it is; see blank_doubt()
#
# `imputed` names the columns that will be imputed with the items. For any other filter, the
# condition says what a missing value means. `declared` has, by item, the skips that are known: the
# `places` among `rows` that were not asked, those that the draws will decide (`undecided`), the
# `condition`, and the items that are its `filters`. `psus` has each row's cluster, if any.
find_skips <- function(data, rows, items, imputed = items, declared = list(), psus = NULL) {
  size <- length(rows)
  rows <- if (size < NROW(data[[1]]) || is.unsorted(rows)) rows
  read <- function(name, places = NULL) {
    values <- plain_values(take_cells(data[[name]], take(rows, places) %||% places))
    if (is.object(values) && column_type(values) == "number") as.vector(unclass(values)) else values
  }
  items <- Filter(function(item) anyNA(read(item)), items)
  if (length(items) == 0) {
    return(list())
  }
  sample <- sample_columns(read, names(data), items, size)
  sampled <- take(rows, sample$places) %||% sample$places
  marks <- Filter(any, lapply(data[nzchar(names(data))], blank_marks, sampled))
  if (length(sample$values) + length(marks) == 0) {
    return(list())
  }
  search <- list2env(list(
    read = read,
    sample = sample,
    marks = marks,
    read_marks = function(name) blank_marks(data[[name]], rows),
    psus = take(psus, rows),
    looks = c(items = length(items), columns = length(union(names(sample$values), names(marks)))),
    imputed = imputed,
    known = declared,
    filters = Filter(length, pluck(declared, "filters")),
    waiting = items,
    skips = list()
  ))
  for (item in items) {
    search_item(search, item)
  }
  search$skips
}

# Adds an item's skips to those of the `search`, and to what is `known` of it. Each round finds one
# condition among the rows that are still `open`, which no condition has left out.
search_item <- function(search, item) {
  if (!item %in% search$waiting) {
    return(invisible())
  }
  search$waiting <- setdiff(search$waiting, item)
  answered <- !is.na(search$read(item))
  undecided <- search$known[[item]]$undecided
  open <- replace(rep(TRUE, length(answered)), c(search$known[[item]]$places, undecided), FALSE)
  rounds <- list()
  for (round in seq_len(most_conditions)) {
    barred <- follow_ups(item, search$filters)
    gaps <- next_gaps(search, answered, open, barred) %||%
      blank_gaps(search, answered, open, barred)
    if (length(gaps) == 0) {
      break
    }
    columns <- unique(unlist(pluck(gaps, "column")))
    known <- search$known[[item]] <- as.list(search$known[[item]])
    search$filters[[item]] <- union(search$filters[[item]], columns)
    lapply(columns, search_item, search = search)
    guarded <- unlist(lapply(rounds, function(own) if (length(own$gaps) == 1) own$gaps[[1]]$guards))
    gaps <- lapply(seq_along(gaps), settled_gap, gaps, search, answered, open, guarded)
    closed <- is_true(!Reduce(`|`, pluck(gaps, "asked")))
    unasked <- open & closed
    open <- open & !unasked
    condition <- joined_code("|", pluck(gaps, "condition"))
    search$known[[item]]$places <- setdiff(which(!open), undecided)
    search$known[[item]]$condition <- joined_code("&", c(known$condition, condition))
    count <- sum(unasked & !answered)
    skip <- list(item = item, column = columns, condition = condition, count = count)
    rounds <- c(rounds, list(list(skip = skip, gaps = gaps, closed = closed)))
  }
  for (one in seq_along(rounds)) {
    closed <- Reduce(`|`, pluck(rounds[-one], "closed"), FALSE)
    skip <- rounds[[one]]$skip
    skip$doubts <- unlist(lapply(rounds[[one]]$gaps, blank_doubt, search, answered, open, closed))
    search$skips <- c(search$skips, list(skip))
  }
}

# The item and all that it leads to, none of which can be its filter.
follow_ups <- function(items, filters) {
  more <- union(items, names(Filter(function(own) any(own %in% items), filters)))
  if (length(more) > length(items)) follow_ups(more, filters) else items
}

# Joins pieces of code by an `operator`. Deparsing adds any parentheses that are needed.
joined_code <- function(operator, codes) {
  Reduce(function(left, right) call(operator, left, right), codes)
}

# The sample's `places`, in random order, and the `values` there of each column that could be a
# filter. `bins` has a row of screen_bins() for each such column, numbered on from one column to the
# next, and `counts` has each one's number of bins.
sample_columns <- function(read, names, items, size) {
  places <- with_seed(1, {
    drawn <- sample.int(size, min(size, skip_sample[["rows"]]))
    rare <- lapply(if (length(drawn) < size) items, function(item) {
      counts <- tabulate(1L + is.na(read(item, drawn)), 2)
      own <- if (min(counts) < skip_sample[["rare"]]) {
        which(is.na(read(item)) == (which.min(counts) == 2))
      }
      own[sample.int(length(own), min(length(own), skip_sample[["rare"]]))]
    })
    drawn <- union(drawn, unlist(rare))
    drawn[sample.int(length(drawn))]
  })
  names <- Filter(function(name) column_type(read(name, 1L)) != "other", names[nzchar(names)])
  values <- lapply(rlang::set_names(names), read, places)
  bins <- Filter(length, lapply(values, screen_bins))
  counts <- vapply(bins, max, 0L, na.rm = TRUE)
  list(
    places = places,
    values = values[names(bins)],
    bins = do.call(rbind, unname(Map(`+`, bins, cumsum(counts) - counts))),
    counts = counts
  )
}

# A bin for each value, or for each slice of a measurement. NULL for a constant or an identifier.
screen_bins <- function(values) {
  values <- if (is.character(values)) values else as.vector(unclass(values))
  distinct <- unique(values)
  distinct <- distinct[!is.na(distinct)]
  if (length(distinct) < 2) {
    return(NULL)
  }
  if (length(distinct) <= most_filter_levels) {
    return(match(values, if (is.character(values)) distinct else sort(distinct)))
  }
  if (!is.character(values)) {
    sorted <- sort.int(utils::head(values[!is.na(values)], 2000), method = "quick")
    cuts <- unique(sorted[ceiling(stats::pnorm(-12:12 / 4) * length(sorted))])
    # A value that many rows hold gets a bin of its own.
    heaps <- cuts[tabulate(match(sorted, cuts), length(cuts)) > 0.02 * length(sorted)]
    1L + findInterval(values, cuts) + findInterval(values, heaps, left.open = TRUE)
  }
}

# The columns, best first, that have a bin or a tail with clearly too few answers. Returns `any`
# such column, and those that may have a `gap`, where the odds of an answer are under a fifth of
# those elsewhere. `barred` columns cannot be the item's filter.
screen_columns <- function(sample, answered, open, barred) {
  first <- function(rows) take(which(rows), seq_len(min(sum(rows), most_screened_cells)))
  rows <- lapply(list(open & !answered, open & answered), first)
  found <- call_rust(
    wrap__response_shortfalls,
    sample$bins,
    sample$counts,
    rows[[1]],
    rows[[2]],
    3.5
  )
  ranked <- order(-found$score)
  columns <- names(sample$values)[found$column[ranked]]
  list(
    any = setdiff(columns[found$score[ranked] > 5], barred),
    gap = setdiff(columns[found$odds_ratio[ranked] <= 1 / 5], barred)
  )
}

# The best gap among the `open` rows; else two that are a gap together; else NULL. Each has its
# `column` and `condition`.
next_gaps <- function(search, answered, open, barred) {
  sample <- search$sample
  if (length(sample$values) == 0) {
    return(NULL)
  }
  sampled <- answered[sample$places]
  best_gap <- function(rows, columns, looks) {
    gaps <- lapply(utils::head(columns, most_conditions), function(column) {
      named_gap(column_gap(sample$values[[column]][rows], sampled[rows], looks), column)
    })
    gaps <- Filter(length, gaps)
    # One filter often leads to several items, so another column must fit clearly better.
    is_used <- pluck(gaps, "column") %in% unlist(search$filters)
    fits <- vapply(gaps, function(gap) gap$merit, 0) + 10 * is_used
    best <- which.max(fits)
    # A number that fits exactly as well as a category, as a stratum's size may, is only a proxy for
    # it.
    is_twin <- function(gap) {
      is_categorical(sample$values[[gap$column]]) && isTRUE(all.equal(gap$gain, gaps[[best]]$gain))
    }
    twins <- if (!any(is_used[best])) which(vapply(gaps, is_twin, NA))
    gaps[if (length(twins) > 0) twins[which.max(fits[twins])] else best]
  }
  rows <- open[sample$places]
  looks <- search$looks
  screened <- screen_columns(sample, sampled, rows, barred)
  gaps <- best_gap(rows, screened$gap, looks)
  if (length(gaps) == 0 && length(screened$any) > 0) {
    column <- screened$any[1]
    values <- sample$values[[column]]
    first <- named_gap(best_split(values[rows], sampled[rows], is_gap = FALSE), column)
    if (!is.null(first)) {
      rows <- rows & is_true(!gap_truth(first, values))
      looks <- c(looks, first = looks[["columns"]] * most_filter_levels)
      second <- best_gap(rows, screen_columns(sample, sampled, rows, barred)$gap, looks)
      gaps <- if (length(second) > 0) c(list(first), second)
    }
  }
  if (length(gaps) > 0) confirmed_gaps(search, gaps, answered, open, looks)
}

named_gap <- function(split, column) {
  if (!is.null(split)) new_gap("values", split, column, gap_condition(split, column))
}

# Finds each of the `gaps` again, in all the rows that the other one leaves. NULL if that fails.
confirmed_gaps <- function(search, gaps, answered, open, looks) {
  values <- lapply(pluck(gaps, "column"), search$read)
  unasked <- function(among) {
    outside <- Map(function(gap, own) is_true(!gap_truth(gap, own)), gaps[among], values[among])
    Reduce(`&`, outside, open)
  }
  for (one in seq_along(gaps)) {
    rows <- unasked(-one)
    gap <- named_gap(column_gap(values[[one]][rows], answered[rows], looks), gaps[[one]]$column)
    if (is.null(gap)) {
      return(NULL)
    }
    gaps[[one]] <- gap
  }
  rows <- unasked(TRUE)
  # The condition as written must tell the values apart, which it cannot for fractions of a second.
  is_told <- any(rows) && any(answered[open & !rows])
  if (is_told && !is_lost_clusters(gaps, search$psus[open], rows[open], looks)) gaps
}
