# Reading and filling columns of any type, without losing their class, levels or labels.

# A column as the computations see it: no value labels, and NA for whatever counts as missing.
plain_values <- function(column) {
  if (inherits(column, c("haven_labelled", "labelled")) && !is.factor(column)) {
    values <- as.vector(unclass(column))
    codes <- attr(column, "na_values", exact = TRUE)
    range <- attr(column, "na_range", exact = TRUE)
    if (!is.null(codes)) {
      values[values %in% codes] <- NA
    }
    if (!is.null(range)) {
      values[which(values >= range[1] & values <= range[2])] <- NA
    }
    return(values)
  }
  if (inherits(column, "AsIs")) {
    oldClass(column) <- setdiff(oldClass(column), "AsIs")
  }
  column
}

is_categorical <- function(values) is.factor(values) || is.character(values) || is.logical(values)

# "number", "date", "binary" (two categories at most), "category" or "other".
column_type <- function(values) {
  if (!is.atomic(values) || length(dim(values)) > 1) {
    return("other")
  }
  if (is_categorical(values)) {
    return(if (length(unique(values[!is.na(values)])) <= 2) "binary" else "category")
  }
  if (inherits(values, c("Date", "POSIXct", "difftime"))) {
    return("date")
  }
  if (is.numeric(values) && !inherits(values, "integer64")) "number" else "other"
}

# Numbers the values that occur, in their order. `first` is a row that holds each.
category_codes <- function(values) {
  key <- if (is.character(values)) enc2utf8(values) else as.vector(unclass(values))
  # Radix order does not depend on the locale, so neither do the draws.
  codes <- match(key, sort(unique(key), method = "radix"))
  list(codes = codes, first = match(seq_len(max(codes, 0L, na.rm = TRUE)), codes))
}

# The most columns that a variable can take up in a model.
column_count <- function(values) {
  if (is_categorical(values)) length(unique(values)) else NCOL(values)
}

# Numbers and dates as they are; categories counted from 0.
as_numbers <- function(values) {
  if (is_categorical(values)) category_codes(values)$codes - 1 else as.double(unclass(values))
}

# `cells` with the attributes of `column` that do not depend on its rows.
like_column <- function(cells, column) {
  kept <- attributes(column)
  kept[c("names", "dim", "dimnames")] <- NULL
  attributes(cells) <- c(
    if (is.matrix(cells)) {
      list(dim = dim(cells), dimnames = if (!is.null(colnames(cells))) list(NULL, colnames(cells)))
    },
    kept
  )
  cells
}

# take(), which keeps a label or a class that has no method for `[`.
take_cells <- function(column, rows) {
  if (is.null(rows) || !is.atomic(column)) {
    take(column, rows)
  } else {
    like_column(take(unclass(column), rows), column)
  }
}

take_frame <- function(data, rows) {
  if (is.null(rows)) data else as_frame(lapply(data, take_cells, rows), length(rows))
}

# Pieces of one column, end to end.
join_cells <- function(pieces) {
  if (length(pieces) == 1) {
    return(pieces[[1]])
  }
  join <- if (length(dim(pieces[[1]])) == 2) rbind else c
  if (is.atomic(pieces[[1]])) {
    like_column(do.call(join, lapply(pieces, unclass)), pieces[[1]])
  } else {
    do.call(join, pieces)
  }
}

# The column with the values of the rows `sources` copied into `rows`.
copy_cells <- function(column, rows, sources) write_cells(column, rows, unclass(column)[sources])

# The column with `values` in its `rows`. They are of the column's own type, or its plain_values().
write_cells <- function(column, rows, values) {
  cells <- unclass(column)
  if (is.matrix(cells)) {
    cells[rows, ] <- values
  } else {
    cells[rows] <- unclass(values)
  }
  attributes(cells) <- attributes(column)
  cells
}

# The same for imputed numbers. An integer column turns double if they are not whole.
write_numbers <- function(column, rows, numbers) {
  if (!all(is.finite(numbers))) {
    fail_overflow()
  }
  if (is.double(column) && is.null(attributes(column))) {
    return(replace(column, rows, numbers))
  }
  is_whole <- function() all(numbers == round(numbers) & abs(numbers) <= .Machine$integer.max)
  if (typeof(column) == "integer" && is_whole()) {
    numbers <- as.integer(numbers)
  } else if (typeof(column) == "integer") {
    column <- as_double_column(column)
  }
  write_cells(column, rows, numbers)
}

# haven needs labels of the column's own type.
as_double_column <- function(column) {
  kept <- attributes(column)
  for (name in intersect(c("labels", "na_values", "na_range"), names(kept))) {
    storage.mode(kept[[name]]) <- "double"
  }
  if (!is.null(kept$class)) {
    kept$class[kept$class == "integer"] <- "double"
  }
  `attributes<-`(as.double(unclass(column)), kept)
}

# The attributes that plain_values() takes from a labelled column, or NULL.
labelling_of <- function(column) {
  if (inherits(column, "haven_labelled")) attributes(column)[names(attributes(column)) != "names"]
}

with_labelling <- function(values, labelling) {
  if (!is.null(labelling)) {
    attributes(values) <- labelling
  }
  values
}

same_values <- function(first, second) {
  plain <- function(values) {
    if (is.factor(values)) as.character(values) else as.vector(unclass(values))
  }
  identical(plain(first), plain(second)) ||
    isTRUE(all.equal(plain(first), plain(second), tolerance = 1e-10))
}

# Whether `values` could have been computed from `key`: they are constant where it is, and, if it is
# a number, they are monotone in it or cut it into intervals.
is_function_of <- function(values, key) {
  if (is.matrix(values) || is.matrix(key)) {
    return(identical(values, key))
  }
  holds <- function(at) {
    at <- at[!is.na(values[at]) & !is.na(key[at])]
    keys <- as_numbers(key[at])
    steps <- diff(as_numbers(values[at])[order(keys)])
    if (any(steps[diff(sort(keys)) == 0] != 0, na.rm = TRUE)) {
      return(FALSE)
    }
    if (is_categorical(values)) {
      is_categorical(key) || sum(steps != 0) < max(length(unique(values[at])), 1)
    } else {
      is_categorical(key) || all(steps >= 0, na.rm = TRUE) || all(steps <= 0, na.rm = TRUE)
    }
  }
  # A few rows from all over the file settle most cases.
  holds(seq(1, length(values), by = ceiling(length(values) / 60))) && holds(seq_along(values))
}

is_signed <- function(values) any(values < 0, na.rm = TRUE)
