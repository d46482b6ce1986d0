# Records are plain lists, each made by one constructor.

record_types <- c(
  character = "text",
  double = "number",
  integer = "number",
  logical = "flag",
  list = "list",
  environment = "environment"
)

# A record with the fields of `types`, in that order. A type is one of `record_types`, or "any", and
# a leading "?" also allows NULL. The values `given` are by default the calling constructor's
# arguments. Absent fields stay in the list as NULL, so that `$` never matches another by its
# prefix.
new_record <- function(types, given = mget(names(types), envir = parent.frame())) {
  fields <- replace(rlang::rep_named(names(types), list(NULL)), names(given), given)
  if (length(fields) > length(types) || anyDuplicated(names(given)) > 0) {
    fail_internal(paste("a record has unknown or repeated fields among", toString(names(given))))
  }
  # Most optional fields are absent, and a wide file makes thousands of records.
  absent <- startsWith(types, "?") & vapply(fields, is.null, NA)
  typed <- which(types != "any" & !absent)
  fits <- is_true(endsWith(types[typed], record_types[vapply(fields[typed], typeof, "")]))
  if (!all(fits)) {
    fail_internal(paste("a record has the wrong type in", listing(tick(names(typed)[!fits]))))
  }
  fields
}
