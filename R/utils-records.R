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
  actual <- vapply(fields, typeof, "", USE.NAMES = FALSE)
  optional <- startsWith(types, "?")
  wanted <- substring(types, 1 + optional)
  fits <- wanted == "any" | is_true(record_types[actual] == wanted) | optional & actual == "NULL"
  if (!all(fits)) {
    fail_internal(paste("a record has the wrong type in", listing(tick(names(types)[!fits]))))
  }
  fields
}
