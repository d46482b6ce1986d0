# Messages are pasted, never formatted or wrapped, so a user's names come out exactly as typed.

fail <- function(class, ...) {
  stop(errorCondition(paste0(...), class = c(paste0("svyimpute_error_", class), "svyimpute_error")))
}

caution <- function(class, ...) {
  classes <- c(paste0("svyimpute_warning_", class), "svyimpute_warning")
  warning(warningCondition(paste0(...), class = classes))
}

tick <- function(names) paste0("`", names, "`", recycle0 = TRUE)

quoted <- function(values) paste0("\"", values, "\"")

count_of <- function(count, noun) {
  plural <- paste0(noun, if (endsWith(noun, "s")) "es" else "s")
  paste(big(count), if (count == 1) noun else plural)
}

big <- function(number) format(number, big.mark = ",", scientific = FALSE, trim = TRUE)

# The first `most` of the values, and a count of the rest.
listing <- function(values, most = 6, sep = ", ") {
  more <- if (length(values) > most) paste0(" and ", big(length(values) - most), " more")
  paste0(paste(utils::head(values, most), collapse = sep), more)
}

rows_text <- function(rows) paste(if (length(rows) == 1) "row" else "rows", listing(sort(rows)))

label_of <- function(expression, backtick = FALSE) {
  if (is.symbol(expression)) {
    name <- as.character(expression)
    if (!backtick || make.names(name) == name) return(name)
  }
  paste(deparse(expression, width.cutoff = 500L, backtick = backtick), collapse = " ")
}

# Column names as they are written in code, with backticks where R needs them.
names_as_code <- function(names) vapply(lapply(names, as.symbol), label_of, "", backtick = TRUE)

# Runs `code`, and gives one warning of each kind that it raised, which joins that kind's first few
# different messages. Returns the value, and those messages as `notes`.
gather_cautions <- function(code) {
  most <- 3
  first <- messages <- list()
  value <- withCallingHandlers(code, svyimpute_warning = function(condition) {
    kind <- class(condition)[1]
    first[[kind]] <<- first[[kind]] %||% condition
    messages[[kind]] <<- union(messages[[kind]], condition$parts %||% conditionMessage(condition))
    invokeRestart("muffleWarning")
  })
  notes <- lapply(messages, function(own) {
    more <- length(own) - most
    c(utils::head(own, most), if (more > 0) paste0("(", big(more), " more of that kind.)"))
  })
  for (kind in names(first)) {
    joined <- list(message = paste(notes[[kind]], collapse = "\n"), parts = messages[[kind]])
    warning(utils::modifyList(first[[kind]], joined))
  }
  list(value = value, notes = as.character(unlist(notes, use.names = FALSE)))
}

# The value of `code`, or `otherwise` if it fails. This is for an analyst's own code, when it is run
# on rows or arguments that the analyst did not give it. It may well fail there, which only shows
# that it cannot be used so. Each caller then takes a way that is safe.
unless_it_fails <- function(code, otherwise = NULL) {
  tryCatch(code, error = function(error) otherwise)
}

fail_overflow <- function() {
  fail(
    "overflow",
    "The values or weights are too large, too small or too far apart to compute ",
    "with. Rescale them, for example to thousands."
  )
}

# The imputation classes numbered `class`, in words. `labels` is NA if there are no classes.
class_text <- function(labels, class) {
  if (is.na(labels[1])) "the sample" else paste("class", listing(quoted(labels[class])))
}

fail_internal <- function(text) {
  fail("internal", "svyimpute has a bug; please report this message: ", text)
}

# For a statistic that the imputation would bias, or whose variance cannot include it.
refuse <- function(...) {
  fail("refused", ..., " variance = \"naive\" gives the figure regardless, for comparison.")
}
