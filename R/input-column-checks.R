# Signs that a column was misread. `role` is "item", "covariate" or "class".

# Squares of larger numbers, times weights, leave a double's range.
largest_value <- 1e100

missing_codes <- local({
  widths <- 10^(2:9) - 1
  positive <- c(7:9, outer(widths / 9, 7:9), outer(widths, 1:3, "-"))
  c(positive, -positive, -1)
})

check_column <- function(task, values, name, role) {
  if (is.character(values) || is.factor(values)) {
    check_text(task, values, name, role)
  } else if (is.numeric(unclass(values)) && role != "class") {
    check_numbers(task, unclass(values), name, is.numeric(values) && is.null(dim(values)))
  }
}

check_numbers <- function(task, values, name, may_hold_codes) {
  ends <- c(min(values, Inf, na.rm = TRUE), max(values, -Inf, na.rm = TRUE))
  if (ends[1] < -largest_value || ends[2] > largest_value) {
    enormous <- unique(signif(values[which(abs(values) > largest_value)], 3))
    fail_with_mend(
      "infinite",
      paste0(tick(name), " has infinite or enormous values: ", listing(enormous), "."),
      "Set them to NA, or correct or rescale them."
    )
  }
  codes <- if (may_hold_codes && any(missing_codes == ends[1], missing_codes == ends[2])) {
    outlying_codes(values)
  }
  if (length(codes) > 0) {
    note(
      task,
      "codes",
      "These values look like codes for refused or unknown, but are used as numbers",
      paste0(tick(name), " (", toString(format(codes, scientific = FALSE, trim = TRUE)), ")"),
      "If they are codes, set them to NA first."
    )
  }
}

# Codes such as 99 or -9 that a gap sets off from all other values.
outlying_codes <- function(values) {
  distinct <- sort(unique(values))
  ordinary <- distinct[!distinct %in% missing_codes]
  if (length(ordinary) < 2) {
    return(NULL)
  }
  width <- diff(range(ordinary))
  beyond_gap <- function(run, edge, is_apart) {
    gaps <- abs(diff(c(edge, run)))
    # One digit is a code only beside a short scale.
    apart <- gaps > pmax(width / 2, 2) & (abs(run) > 9 | (gaps >= width & width <= 4))
    run[cumsum(apart | is_apart(run)) > 0]
  }
  high <- beyond_gap(distinct[distinct > max(ordinary)], max(ordinary), function(run) FALSE)
  low <- beyond_gap(rev(distinct[distinct < min(ordinary)]), min(ordinary), function(run) {
    min(ordinary) >= 0 &
      (run <= -7 | run < 0 & all(ordinary == round(ordinary)) & length(ordinary) > 4)
  })
  sort(c(low, high))
}

# Labels that questionnaires give to nonresponse.
nonresponse_words <- paste0(
  "^\\W*(-?[0-9]+\\W+)?(refus(ed|al)|declined|(do not|don'?t) know|dk|unknown|missing|no ",
  "(answer|response)|",
  "not (ascertained|answered|stated|reported)|prefer not to (say|answer))",
  "( (data|value|to answer))?\\s*($|[(/,:;.-]| or )"
)

# Marks beside digits, and signs such as that of "A-", carry meaning and stay.
without_punctuation <- function(text) {
  bare <- gsub("(?<=\\pL)[-_/](?=\\pL)", " ", text, perl = TRUE)
  bare <- trimws(gsub(" +", " ", gsub("[.,;:!'\"](?![0-9])", "", bare, perl = TRUE)))
  ifelse(nzchar(bare), bare, text)
}

check_text <- function(task, values, name, role) {
  text <- used_text(values)
  garbled <- !validEnc(text) | grepl("\xef\xbf\xbd", text, fixed = TRUE, useBytes = TRUE)
  if (any(garbled)) {
    shown <- listing(encodeString(text[garbled], quote = "\""))
    fail_with_mend(
      "encoding",
      paste0(tick(name), " has text that was read in the wrong encoding: ", shown, "."),
      "Read the file again with its encoding."
    )
  }
  trimmed <- trimws(text, whitespace = "[\\h\\v]")
  blanks <- text[!nzchar(trimmed)]
  if (length(blanks) > 0) {
    fail_with_mend(
      "blank",
      paste0(
        tick(name),
        " has blank text (",
        listing(quoted(blanks)),
        ") in ",
        count_of(sum(values %in% blanks), "row"),
        ", which would count as an answer."
      ),
      "Set it to NA, as read.csv() does with strip.white = TRUE, na.strings = c(\"\", \"NA\")."
    )
  }
  normal <- utf8::utf8_normalize(trimmed, map_compat = TRUE, map_quote = TRUE)
  folded <- tolower(gsub("[\\h\\v]+", " ", normal, perl = TRUE))
  spelling <- without_punctuation(folded)
  report <- function(class, suspect, problem, mend) {
    if (any(suspect)) {
      subject <- paste0(tick(name), " (", listing(quoted(text[suspect])), ")")
      note(task, class, problem, subject, mend)
    }
  }
  report(
    "spelling",
    spelling %in% spelling[duplicated(spelling)],
    "These values differ only in case, spaces, punctuation or Unicode form, but count as different",
    "If they are the same, give them one spelling."
  )
  report(
    "missing_text",
    folded %in%
      c("na", "n/a", "#n/a", "nan", "null", ".", "-", "?") |
      role == "item" & grepl(nonresponse_words, folded, perl = TRUE),
    "This text looks like a mark for a missing value, but counts as an answer",
    "If it is such a mark, set it to NA first."
  )
  if (!is.null(date_format(text))) {
    # A few dates can well be categories, as the waves of a panel are.
    report(
      "text_dates",
      role != "class" && length(text) > 20,
      "These columns look like dates, but are text, and are used as categories",
      "Convert them with as.Date(), giving their format."
    )
  } else if (role != "class" || any(grepl("[0-9][,.][0-9]", text))) {
    report(
      "text_numbers",
      text_numbers(values, text),
      "These columns hold numbers as text, and are used as categories",
      paste(
        "Convert them with as.numeric(as.character()), minding commas and spaces,",
        if (is.factor(values)) {
          "or name the levels if they are codes."
        } else {
          "or with factor() if they are codes."
        }
      )
    )
  }
}

# Stops if any of `variables` has missing values. They are named by their code, or by their columns.
check_complete <- function(task, variables, argument) {
  incomplete <- Filter(anyNA, variables)
  if (length(incomplete) == 0) {
    return(invisible())
  }
  missing <- lapply(incomplete, has_missing)
  is_known <- function(name) {
    code <- if (is_column(task$imp, name)) as.symbol(name) else str2lang(name)
    if (is.matrix(incomplete[[name]])) {
      call("complete.cases", code)
    } else {
      call("!", call("is.na", code))
    }
  }
  fail_with_mend(
    "incomplete",
    paste0(
      tick(names(incomplete)),
      " in ",
      tick(argument),
      " has ",
      lapply(lapply(missing, sum), count_of, "missing value"),
      " (",
      lapply(missing, function(own) rows_text(task$rows[own])),
      ")."
    ),
    paste(
      if (all(names(incomplete) %in% unlist(pluck(task$imp$fills, "item")))) {
        "An earlier step left those rows out. If they were not asked, do so in `eligible`:\n "
      } else {
        incomplete_mend(task, incomplete, argument)
      },
      narrowed_eligible(task, joined_code("&", lapply(names(incomplete), is_known)))
    )
  )
}

incomplete_mend <- function(task, incomplete, argument) {
  is_undefined <- function(values) is.double(values) && any(is.nan(values))
  paste(
    if (any(vapply(incomplete, is_undefined, NA))) {
      "Some are NaN, as the logarithm of a negative number is."
    } else if (argument != "household") {
      task_advice(task, moved = argument == "by")
    },
    if (argument == "household") {
      "Fill it in,"
    } else if (length(incomplete) == 1) {
      "Impute it first,"
    } else {
      "Impute them first,"
    },
    "or if those rows were not asked, leave them out of `eligible`:\n "
  )
}
