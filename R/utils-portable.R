# Columns that haven writes unspoilt, and that Stata and SAS accept.

reserved_names <- c(
  "all",
  "and",
  "by",
  "byte",
  "double",
  "eq",
  "float",
  "ge",
  "gt",
  "if",
  "in",
  "int",
  "le",
  "long",
  "lt",
  "ne",
  "not",
  "or",
  "strl",
  "to",
  "using",
  "with"
)

longest_name <- 32
longest_label <- 80

# `taken` are names that others will have.
portable_columns <- function(data, taken) {
  check_plain_columns(data)
  names <- portable_names(names(data), taken)
  renamed <- names != names(data)
  if (any(renamed)) {
    caution(
      "renamed",
      "Stata, SAS or haven would refuse some names, so the file has ",
      listing(paste(tick(names[renamed]), "for", tick(names(data)[renamed])), Inf),
      ". Each such column has its old name as its label, unless it had one."
    )
  }
  columns <- lapply(data, portable_values)
  changes <- list()
  for (repair in column_repairs) {
    is_affected <- vapply(columns, repair$is_needed, NA)
    columns[is_affected] <- lapply(columns[is_affected], repair$apply)
    changes[[repair$change]] <- is_affected
  }
  columns <- Map(with_value_labels, columns, data)
  changes[["Labels that are not on whole numbers in Stata's range are dropped"]] <-
    lengths(lapply(columns, value_labels)) < lengths(lapply(data, value_labels))
  labels <- Map(column_label, data, names(data), renamed)
  changes[["A label is cut to 80 characters"]] <- vapply(labels, is_longer, NA, longest_label)
  warn_of_changes(Filter(any, changes), names(data))
  with_label <- function(column, label) {
    structure(column, label = if (!is.null(label)) substr(label, 1, longest_label))
  }
  stats::setNames(Map(with_label, columns, labels), names)
}

check_plain_columns <- function(data) {
  is_plain <- function(column) {
    typeof(column) %in% c("logical", "integer", "double", "character") && prod(dim(column)[-1]) == 1
  }
  others <- names(data)[!vapply(data, is_plain, NA)]
  if (length(others) > 0) {
    symbols <- names_as_code(others)
    fail(
      "type",
      "A file cannot hold a matrix, a list, complex numbers or raw bytes: ",
      listing(tick(others), Inf),
      ". Drop each with update(imp, ",
      toString(paste(symbols, "= NULL")),
      ")."
    )
  }
}

# `changes` has a flag for each column, and is named by what was done.
warn_of_changes <- function(changes, names) {
  if (length(changes) > 0) {
    columns <- vapply(changes, function(is_affected) listing(tick(names[is_affected]), Inf), "")
    caution(
      "changed",
      "Stata, SAS or haven cannot hold some columns as they are.",
      paste0("\n* ", names(changes), ": ", columns, ".", collapse = "")
    )
  }
}

portable_names <- function(names, taken) {
  ascii <- iconv(enc2utf8(names), "UTF-8", "ASCII", sub = "_")
  legal <- gsub("[^A-Za-z0-9_]", "_", ascii, perl = TRUE)
  lower <- tolower(legal)
  is_reserved <- lower %in% reserved_names | grepl("^(str|imprepwt)[0-9]+$", lower)
  legal <- ifelse(grepl("^[A-Za-z]", legal) & !is_reserved, legal, paste0("v_", legal))
  legal <- substr(legal, 1, longest_name)
  # Names that are legal keep theirs. SAS ignores case.
  for (one in order(legal != names)) {
    stem <- legal[one]
    count <- 1
    while (tolower(legal[one]) %in% tolower(taken)) {
      count <- count + 1
      legal[one] <- paste0(substr(stem, 1, longest_name - 1 - nchar(count)), "_", count)
    }
    taken <- c(taken, legal[one])
  }
  legal
}

# A column's value labels, but for those of tagged missing values, which are not written.
value_labels <- function(column) {
  labels <- attr(column, "labels", exact = TRUE)
  if (!is.factor(column) && !is.null(names(labels))) labels[!is.na(labels)]
}

# `values` with those of the `column`'s value labels that Stata can hold.
with_value_labels <- function(values, column) {
  attr(values, "labels") <- NULL
  labels <- value_labels(column)
  if (!is.numeric(values) || !is.numeric(labels)) {
    return(values)
  }
  labels <- labels[abs(labels) <= largest_stata_integer & labels == round(labels)]
  if (length(labels) == 0) {
    return(values)
  }
  storage.mode(labels) <- typeof(values)
  structure(values, labels = labels, class = c("haven_labelled", "vctrs_vctr", typeof(values)))
}

# A column's own label, or else its old `name` if it was renamed. A duration's starts with its
# units.
column_label <- function(column, name, is_renamed) {
  label <- attr(column, "label", exact = TRUE)
  if (!rlang::is_string(label)) {
    label <- if (is_renamed) name
  }
  if (inherits(column, "difftime")) {
    label <- paste(c(paste0("(", units(column), ")"), label), collapse = " ")
  }
  if (!is.null(label)) valid_text(label)
}

# Text in UTF-8, with any byte that is not valid there spelt out, as haven would write it.
valid_text <- function(text) iconv(enc2utf8(text), "UTF-8", "UTF-8", sub = "byte")
