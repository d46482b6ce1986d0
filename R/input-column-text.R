# Numbers and dates that are stored as text.

# Which of `text` are numbers, if the column looks like amounts and not like a few codes.
text_numbers <- function(values, text = used_text(values)) {
  numeric <- grepl(
    "^[\\h\\p{Sc}(+\u2212-]*[0-9][0-9,.'\\h]*([eE][+-]?[0-9]+)?[%)\\p{Sc}\\h-]*$",
    text,
    perl = TRUE
  )
  amounts <- is.character(values) ||
    length(text) > 20 ||
    any(grepl("[0-9][,.' ][0-9]", text[numeric]))
  numeric & (amounts && mean(numeric) > 0.5)
}

used_text <- function(values) {
  text <- if (is.factor(values)) levels(values)[unique(as.integer(values))] else unique(values)
  text[!is.na(text)]
}

date_formats <- local({
  orders <- c("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y")
  long <- c(orders, gsub("-", "/", orders), "%d.%m.%Y", "%d %b %Y", "%d%b%Y", "%b %d, %Y")
  c(long, sub("Y", "y", long[!startsWith(long, "%Y")]))
})

# The format that reads the most of `text` as dates, if that is nearly all; else NULL.
date_format <- function(text) {
  text <- utils::head(text, 1000)
  is_shaped <- grepl(
    "^\\w{1,9}[-/. ]\\w{1,9}[-/., ]+\\d{1,4}([ T][0-9:.]+Z?)?$|^\\d\\d?[A-Za-z]{3}\\d+$",
    text
  )
  if (!isTRUE(mean(is_shaped) > 0.9)) {
    return(NULL)
  }
  share_read <- function(format) {
    mean((strptime(text[is_shaped], format, tz = "UTC")$year + 1900) %in% 1800:2200)
  }
  shares <- vapply(date_formats, share_read, 0)
  # Two digits of a year can be read from four, so the long formats go first.
  is_long <- grepl("Y", date_formats, fixed = TRUE)
  shares[!is_long & any(shares[is_long] > 0.9)] <- 0
  if (max(shares) > 0.9) date_formats[which.max(shares)]
}

# How to convert a column of dates or numbers as text; NULL for any other.
text_mend <- function(values, name) {
  if (!is.character(values) && !is.factor(values)) {
    return(NULL)
  }
  text <- used_text(values)
  label <- names_as_code(name)
  converted <- function(...) paste0("update(design, ", label, " = ", ..., ")")
  format <- date_format(text)
  if (!is.null(format)) {
    paste0(
      "The values of ",
      tick(name),
      " look like dates. Check the order of day and month, and convert them: ",
      converted("as.Date(", label, ", \"", format, "\")"),
      "."
    )
  } else if (any(text_numbers(as.character(values), text))) {
    paste0(
      "If ",
      tick(name),
      " holds amounts, remove thousands separators, turn decimal commas to points, and convert: ",
      converted("as.numeric(as.character(", label, "))"),
      "."
    )
  }
}
