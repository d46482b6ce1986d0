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

# Numbers and dates as they are; categories counted from 0.
as_numbers <- function(values) {
  if (is_categorical(values)) category_codes(values)$codes - 1 else as.double(unclass(values))
}

copy_cells <- function(column, rows, sources) {
  cells <- unclass(column)
  cells[rows] <- cells[sources]
  attributes(cells) <- attributes(column)
  cells
}

write_numbers <- function(column, rows, numbers) {
  if (!all(is.finite(numbers))) {
    fail_overflow()
  }
  if (is.double(column) && is.null(attributes(column))) {
    return(replace(column, rows, numbers))
  }
  cells <- unclass(column)
  kept <- attributes(column)
  if (is.integer(cells) && all(numbers == round(numbers) & abs(numbers) <= .Machine$integer.max)) {
    numbers <- as.integer(numbers)
  } else if (is.integer(cells)) {
    # haven needs labels of the column's own type.
    for (name in intersect(c("labels", "na_values", "na_range"), names(kept))) {
      storage.mode(kept[[name]]) <- "double"
    }
    if (!is.null(kept$class)) kept$class[kept$class == "integer"] <- "double"
  }
  cells[rows] <- numbers
  attributes(cells) <- kept
  cells
}
