# Signs that a column's blanks are not nonresponse.

inapplicable_words <- paste0(
  "\\b(not? +appli|inappli|(does|did) ?n.?t apply|not +asked|(not in|out of) universe|niu\\b|",
  "(legitimate|valid|logical) +skip|n/a\\b)"
)

# Whether each cell holds a missing-value code or a tagged NA whose label says "not applicable".
is_inapplicable <- function(column) {
  labels <- attr(column, "labels", exact = TRUE)
  codes <- labels[grepl(inapplicable_words, names(labels), ignore.case = TRUE, useBytes = TRUE)]
  if (length(codes) == 0) {
    return(logical(length(column)))
  }
  values <- as.vector(unclass(column))
  is_coded <- values %in% codes[!is.na(codes)]
  if (is.double(codes) && is.double(values) && anyNA(codes) && rlang::is_installed("haven")) {
    is_coded <- is_coded | haven::na_tag(values) %in% setdiff(haven::na_tag(codes), NA)
  }
  is_coded & is.na(plain_values(column))
}

has_one_value <- function(values) {
  reported <- values[!is.na(values)]
  length(reported) > 0 && all(reported == reported[1])
}

# Notes the items whose blanks probably mean "no" or "not applicable". `whole` is the task with all
# the call's items, and only the `doubted` ones may not have been asked of everyone.
note_meant_blanks <- function(task, whole, doubted) {
  recipients <- function(item) whole$rows[recipient_places(whole, item)]
  is_ticked <- function(item) {
    values <- variable_recipe(whole$imp, item)$values
    has_one_value(whole$values[[item]]) &&
      has_one_value(values) &&
      min(sum(!is.na(values)), length(recipients(item))) >= fewest_skipped_rows &&
      !tolower(values[!is.na(values)][1]) %in% c("0", "false", "no")
  }
  note(
    task,
    "one_value",
    "These items have only one reported value, which every blank was given",
    tick(Filter(is_ticked, whole$items)),
    paste(
      "If that is a box to tick, a blank probably means \"no\": give it a value of its own for",
      "those who answered the question, and impute only the rest."
    )
  )
  is_labelled <- function(item) {
    column <- item_column(whole, item)
    !is.null(attr(column, "labels")) && any(is_inapplicable(column)[recipients(item)])
  }
  note(
    task,
    "inapplicable",
    "These items were imputed where the label of their missing value says that they do not apply",
    tick(Filter(is_labelled, doubted)),
    "Add a column that says who was asked, and give it in `eligible`."
  )
}
