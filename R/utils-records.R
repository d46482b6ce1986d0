# Records are plain lists, each made by one constructor.

record_types <- c(
  character = "text",
  double = "number",
  integer = "number",
  logical = "flag",
  list = "list",
  environment = "environment"
)

# The calling constructor's arguments as a list. `types` gives each field's type: one of
# `record_types`, or "any". A leading "?" also allows NULL. Absent fields stay in the list, so that
# `$` never matches another by its prefix.
new_record <- function(types) {
  fields <- mget(names(types), envir = parent.frame())
  # Most optional fields are absent, and a wide file makes thousands of records.
  absent <- startsWith(types, "?") & vapply(fields, is.null, NA)
  given <- which(types != "any" & !absent)
  actual <- record_types[vapply(fields[given], typeof, "")]
  fits <- is_true(endsWith(types[given], actual))
  if (!all(fits)) {
    fail_internal(paste("a record has the wrong type in", listing(tick(names(given)[!fits]))))
  }
  fields
}
