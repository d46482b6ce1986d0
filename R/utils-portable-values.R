# A column's values, in the types that haven writes exactly.

# Stata's larger integers mean missing values.
largest_stata_integer <- 2147483620

is_longer <- function(text, most, type = "chars") any(nchar(text, type) > most, na.rm = TRUE)

# The values in a form that loses nothing. Stata and SAS share no kind of missing value but the
# plain one, so user-defined and tagged ones become that.
portable_values <- function(column) {
  is_time <- inherits(column, c("Date", "POSIXct"))
  if (inherits(column, "integer64")) {
    return(exact_integers(column))
  }
  values <- if (is_time) column else plain_values(column)
  if (is.array(values) || inherits(values, "difftime")) {
    values <- as.vector(values)
  }
  if (is_time) {
    # haven overflows as it converts a time that is stored as an integer.
    values <- as_double_column(values)
    oldClass(values) <- intersect(oldClass(values), c("Date", "POSIXct", "POSIXt"))
  }
  if (is.integer(values) && any(unclass(values) > largest_stata_integer, na.rm = TRUE)) {
    values <- as_double_column(values)
  }
  if (is.double(values)) {
    values <- write_cells(values, is.na(values), NA)
  }
  if (is.character(values) && is_longer(values, 2045, "bytes")) {
    # haven fails on NA among Stata's long strings. It writes a blank for any other.
    values <- write_cells(values, is.na(values), "")
  }
  values
}

# haven would write the bits of an integer64 as if they were a double's, so the column is converted.
# If that would round it, it is left for `column_repairs`.
exact_integers <- function(column) {
  if (!requireNamespace("bit64", quietly = TRUE)) {
    fail(
      "type",
      "The file has `integer64` columns, which only the bit64 package reads. Install it."
    )
  }
  values <- structure(as.vector(unclass(column)), class = "integer64")
  if (any(abs(values) >= 2^53, na.rm = TRUE)) values else as.double(values)
}

# SAS's transport files end a little above this.
is_too_large <- function(values) !is.na(values) & abs(unclass(values)) > 1e74

# The changes that users are told of, in the order in which they are made.
column_repairs <- list(
  list(
    change = "Whole numbers that a double would round become text",
    is_needed = function(values) inherits(values, "integer64"),
    apply = as.character
  ),
  list(
    change = "A factor with a level of over 120 bytes, or over 65,536 levels, becomes text",
    is_needed = function(values) {
      is.factor(values) &&
        (nlevels(values) > 65536 || is_longer(enc2utf8(levels(values)), 120, "bytes"))
    },
    apply = function(values) portable_values(as.character(values))
  ),
  list(
    change = "Infinite numbers, and those beyond 1e74, become missing",
    is_needed = function(values) is.double(values) && any(is_too_large(values)),
    apply = function(values) write_cells(values, is_too_large(values), NA)
  ),
  list(
    # haven would do the same, but drop the fractions.
    change = "A time with fractions of a second keeps its clock time, but in UTC",
    is_needed = function(values) {
      inherits(values, "POSIXct") &&
        !identical(attr(values, "tzone"), "UTC") &&
        any(unclass(values) %% 1 != 0, na.rm = TRUE)
    },
    apply = function(values) {
      seconds <- as.vector(unclass(values))
      clock <- format(.POSIXct(floor(seconds), attr(values, "tzone")), "%Y-%m-%d %H:%M:%S")
      as.POSIXct(clock, tz = "UTC", format = "%Y-%m-%d %H:%M:%S") + seconds %% 1
    }
  )
)
