# A gap is a set of values of one column at which nobody, or next to nobody, reported an item. It
# suggests that the column is the item's filter.

# Next to nobody is this share of those who would have answered at the rate of the other rows.
stray_share <- 0.02
# The significance level: the chance that random nonresponse shows a gap anywhere in a file.
gap_level <- 0.001
# A column of more values is a measurement, along which response may fall away steeply.
most_scale_points <- 12
# A column of more values identifies rather than classifies.
most_filter_levels <- 100
# So many rows without an answer are likelier to be a skip pattern than chance.
fewest_skipped_rows <- 10

# The gap in a column's `values`, as a best_split(), or NULL. `answered` marks the item's
# respondents. `looks` counts the `items` and `columns` that are searched, for a Bonferroni
# correction.
column_gap <- function(values, answered, looks) {
  split <- best_split(values, answered, is_gap = TRUE)
  outside <- seq_len(split$cut %||% 0)
  if (sum(split$sizes[outside]) < fewest_skipped_rows) {
    return(NULL)
  }
  if (log_chance(split, outside, -outside) + split$log_choices > log(gap_level / prod(looks))) {
    return(NULL)
  }
  log_level <- log(gap_level / looks[["items"]])
  is_measured <- split$ordering != "rates" && length(split$sizes) > most_scale_points
  # A yes or no is no scale, whatever rare codes stand beside it.
  is_scale <- split$ordering != "rates" && sum(split$sizes > 0.05 * sum(split$sizes)) > 3
  is_abrupt <- (is_measured || differs_from_next(split, log_level)) &&
    (!is_measured && !is_scale || falls_at_once(split, log_level))
  if (is_abrupt) split
}

# A gap in a named `column`, from its `split`. Its `kind` is "values", if some of the column's
# values decide who is asked, or "blanks", if its being blank does. The `condition` is true of those
# asked.
new_gap <- function(kind, split, column, condition) {
  c(split[c("gain", "merit", "log_choices")], kind = kind, column = column, condition = condition)
}

# Sorts the distinct `values`, and finds the `cut` that best sets those with few `answers` before
# the rest. `sizes` counts their rows. The `ordering` is "rising", "falling", or by response
# "rates". The `merit` is the `gain` in log likelihood, less the log of the number of possible
# splits, `log_choices`. With `is_gap`, next to nobody before the cut may have answered.
best_split <- function(values, answered, is_gap) {
  numbers <- as_numbers(values)
  sorted <- order(numbers, na.last = NA)
  numbers <- numbers[sorted]
  ends <- which(c(numbers[-1] != numbers[-length(numbers)], TRUE))
  count <- length(ends)
  sizes <- diff(c(0, ends))
  answers <- diff(c(0, cumsum(answered[sorted])[ends]))
  split_in <- function(order, ordering, only_gaps = is_gap) {
    split <- best_cut(sizes[order], answers[order], answered, only_gaps)
    if (!is.null(split)) {
      choices <- log(count) + if (ordering == "rates") lchoose(count, split$cut) else 0
      own <- list(values = values[sorted[ends[order]]], ordering = ordering, log_choices = choices)
      c(split, own, merit = split$gain - choices)
    }
  }
  tails <- function(...) {
    if (count > 2 && (!is_categorical(values) || is.ordered(values))) {
      list(split_in(seq_len(count), "rising", ...), split_in(count:1, "falling", ...))
    }
  }
  best_of <- function(splits) {
    splits <- Filter(length, splits)
    if (length(splits) > 0) splits[[which.max(pluck(splits, "merit"))]]
  }
  levels <- if (count %in% 2:most_filter_levels) split_in(order(answers / sizes, sizes), "rates")
  if (max(0, levels$sizes[seq_len(levels$cut %||% 0)]) < fewest_skipped_rows) {
    return(best_of(tails()))
  }
  # An arbitrary set of values must explain more than a threshold does, and for a measurement far
  # more.
  trend <- best_of(tails(only_gaps = FALSE))$merit %||% -Inf
  if (levels$merit > trend * if (count > most_scale_points) 4 else 1) levels else best_of(tails())
}

# The best cut of values that are in order, or NULL if none will do. Rows whose filter is missing
# count with those after the cut.
best_cut <- function(sizes, answers, answered, only_gaps) {
  # The best cut lies between a nonrespondent and a respondent.
  edges <- which((answers < sizes)[-length(sizes)] & (answers > 0)[-1])
  rows <- cumsum(sizes)[edges]
  given <- cumsum(answers)[edges]
  expected <- rows * (sum(answers) - given) / (sum(sizes) - rows)
  cuts <- which(given < expected & (!only_gaps | are_strays(given, expected)))
  gains <- binomial_fit(given[cuts], rows[cuts]) +
    binomial_fit(sum(answered) - given[cuts], length(answered) - rows[cuts]) -
    binomial_fit(sum(answered), length(answered))
  if (length(cuts) > 0) {
    list(sizes = sizes, answers = answers, cut = edges[cuts[which.max(gains)]], gain = max(gains))
  }
}

# Whether so few answered, of the number `expected`, that they can be put down to errors.
are_strays <- function(answers, expected) answers <= stray_share * expected

# The binomial log likelihood.
binomial_fit <- function(answers, sizes, rates = answers / sizes) {
  answers * log(rates + 1e-300) + (sizes - answers) * log(1 - rates + 1e-300)
}

# Fisher's test that the values `low` of a split have fewer answers than the values `high`.
log_chance <- function(split, low, high) {
  stats::phyper(
    sum(split$answers[low]),
    sum(split$sizes[low]),
    sum(split$sizes[high]),
    sum(split$answers[low], split$answers[high]),
    log.p = TRUE
  )
}

# As many of the first `levels` as it takes for their `counts` to reach a `total`.
first_holding <- function(levels, counts, total) {
  levels[cumsum(counts[levels]) - counts[levels] < total]
}

# Response that falls gradually, level by level, is no skip. So the levels on either side of the cut
# must differ, and the first that were asked must answer about as often as the rest, or else a
# hundred times as often as those before the cut.
differs_from_next <- function(split, log_level) {
  rate <- function(levels) sum(split$answers[levels]) / sum(split$sizes[levels])
  asked <- seq(split$cut + 1, length(split$sizes))
  high <- first_holding(asked, split$sizes, 50)
  low <- first_holding(split$cut:1, split$sizes, sum(split$sizes[high]))
  # In the order of their rates, the first levels are low by chance.
  luck <- if (split$ordering == "rates" && length(high) > 1) 2 else 1
  is_usual <- luck * rate(high) >= rate(asked) / 2
  is_far <- rate(high) * sum(split$sizes[low]) >= 100 * (sum(split$answers[low]) + 1)
  log_chance(split, low, high) < log_level && (is_usual || is_far)
}

# The logistic curves that stand for ordinary nonresponse, in a column's normal scores. Slopes are
# shares of the steepest.
response_curves <- expand.grid(slope = 1:4 / 4, middle = seq(-0.3, 1.5, 0.05))

# Whether, near the cut, a step fits the answers far better than any of those curves.
falls_at_once <- function(split, log_level) {
  scores <- stats::qnorm((cumsum(split$sizes) - split$sizes / 2) / sum(split$sizes))
  distances <- scores - mean(scores[split$cut + 0:1])
  asked <- seq(split$cut + 1, max(split$cut + 1, sum(distances <= 1)))
  high <- first_holding(asked, split$answers, 100)
  near <- c(high, first_holding(split$cut:1, split$sizes, sum(split$sizes[high])))
  counts <- rowsum(cbind(split$answers[near], split$sizes[near]), floor(50 * distances[near]))
  distances <- (as.double(rownames(counts)) + 0.5) / 50
  sides <- rowsum(counts, distances > 0)
  strays <- sides[1, 1] / sides[1, 2]
  # In log odds: 4 for a standard deviation, or up to 8 where many answers can tell that from a
  # step, but at most 3 from one value to the next.
  steepest <- min(max(4, sqrt(sum(split$answers)) / 3), 8, 3 / max(diff(sort(scores[near]))))
  curves <- steepest * outer(distances, response_curves$middle, "-")
  curves <- stats::plogis(curves * rep(response_curves$slope, each = length(distances)))
  tops <- pmin(1, sum(counts[, 1]) / colSums(counts[, 2] * curves))
  rates <- pmax(curves * rep(tops, each = length(distances)), strays)
  best <- max(colSums(binomial_fit(counts[, 1], counts[, 2], rates)))
  best - sum(binomial_fit(sides[, 1], sides[, 2])) < log_level
}

# The code that is true where the item was asked, and NA where the `column` is missing.
gap_condition <- function(split, column) {
  name <- as.symbol(column)
  outside <- seq_len(split$cut)
  is_by_number <- split$ordering != "rates" && !is.factor(split$values)
  if (is_by_number && length(split$sizes) > split$cut + 1) {
    return(cut_condition(split, name))
  }
  is_long <- length(split$sizes) - split$cut > max(6, split$cut)
  levels_condition(name, split$values[if (is_long) outside else -outside], is_asked = !is_long)
}

levels_condition <- function(name, levels, is_asked) {
  levels <- levels[category_codes(levels)$first]
  levels <- if (is.factor(levels)) as.character(levels) else levels
  codes <- lapply(seq_along(levels), function(one) value_code(levels[one]))
  if (length(codes) == 1 && !anyNA(levels)) {
    return(call(if (is_asked) "==" else "!=", name, codes[[1]]))
  }
  listed <- call("%in%", name, as.call(c(quote(c), codes)))
  if (is_asked) listed else call("!", call("(", listed))
}

# The last few rows before the first answer may be nonrespondents, so the cut is put at the roundest
# number among them.
cut_condition <- function(split, name) {
  sign <- if (split$ordering == "rising") 1 else -1
  numbers <- sign * as_numbers(split$values)
  asked <- -seq_len(split$cut)
  run <- log(0.01) / log(1 - sum(split$answers[asked]) / sum(split$sizes[asked]))
  low <- numbers[max(1, split$cut - sum(cumsum(split$sizes[split$cut:1]) <= run))]
  high <- numbers[split$cut + 1]
  rounded <- c(
    vapply(-15:15, function(digits) round(floor(high * 10^digits) / 10^digits, digits), 0),
    high
  )
  cut <- rounded[which(rounded >= low & rounded <= high)[1]]
  operator <- paste0(if (sign > 0) ">" else "<", if (cut > low) "=")
  call(operator, name, value_code(like_column(sign * cut, split$values)))
}

value_code <- function(value) {
  if (inherits(value, "Date")) {
    return(call("as.Date", format(value)))
  }
  if (inherits(value, "POSIXct")) {
    # R warns of comparing times of two zones. In the column's own, an hour can come twice.
    zone <- c(setdiff(attr(value, "tzone")[1], ""), "UTC")[1]
    code <- call("as.POSIXct", format(value, "%F %T", tz = zone), tz = zone)
    is_same <- abs(as.double(eval(code)) - as.double(value)) < 1
    if (is_same) {
      return(code)
    }
    with_offset <- "%F %T %z"
    text <- format(value, with_offset, tz = zone)
    return(call("as.POSIXct", text, tz = zone, format = with_offset))
  }
  if (is_categorical(value)) as.vector(value) else as.double(value)
}

gap_truth <- function(gap, values) {
  asked <- eval(gap$condition, rlang::set_names(list(values), gap$column), baseenv())
  replace(asked, is.na(values), NA)
}

# Whether the `unasked` rows may just be whole PSUs that failed to answer: the gap is then not
# significant with PSUs as the units.
is_lost_clusters <- function(gaps, psus, unasked, looks) {
  lost <- unique(psus[unasked])
  if (is.null(psus) || any(psus[!unasked] %in% lost)) {
    return(FALSE)
  }
  choices <- sum(unlist(pluck(gaps, "log_choices")))
  choices - lchoose(length(unique(psus)), length(lost)) > log(gap_level / prod(looks))
}
