skip_if_not_installed("haven")

data <- make_sample(60)[c("psu", "stratum", "w", "x", "y")]

# The imputed design, with `columns` repeated over its rows.
imputed_with <- function(columns) {
  for (name in names(columns)) {
    column <- columns[[name]]
    data[[name]] <- take_cells(column, rep_len(seq_len(NROW(column)), 60))
  }
  svyimpute_chained(y ~ x, clustered(data), m = 2, seed = 1)
}
file_of <- function(imp) suppressMessages(release_file(imp))
file_with <- function(...) file_of(imputed_with(list(...)))

# For each format, the first three units as they are read back.
written <- function(file, kinds = c("dta", "xpt", "sav")) {
  lapply(stats::setNames(nm = kinds), function(kind) {
    path <- file.path(withr::local_tempdir(), paste0("file.", kind))
    expect_silent(getExportedValue("haven", paste0("write_", kind))(file, path))
    back <- getExportedValue("haven", paste0("read_", kind))(path)
    back[match(1:3, back$impunit), ]
  })
}
bare <- function(column) as.vector(unclass(column))

test_that("long identifiers survive, as numbers where those are exact", {
  skip_if_not_installed("bit64")
  long <- c("90000000000000001", "-9007199254740993", NA)
  short <- c("9007199254740991", "-5", NA)
  file <- expect_cautions(
    file_with(id = bit64::as.integer64(long), short = bit64::as.integer64(short)),
    "changed",
    "become text: `id`."
  )
  for (back in written(file)) {
    expect_identical(bare(back$id), c(long[1:2], ""))
    expect_identical(bare(back$short), c(2^53 - 1, -5, NA))
  }
})

test_that("what needs no change of value is written without a word", {
  essay <- strrep("\u00e9", 1500)
  file <- expect_silent(file_with(
    large = c(.Machine$integer.max, -.Machine$integer.max, NA),
    essay = c(essay, NA, "b"),
    day = structure(c(18262L, NA, -4000L), class = c("IDate", "Date")),
    tagged_day = structure(c(18262, NA, 1), class = c("labelled", "Date"), label = "Visit"),
    second = .POSIXct(c(1600000000L, NA, 0L), "UTC"),
    local = as.POSIXct(c("2020-07-01 10:30:00", NA, "1950-01-01 00:00:00"), tz = "Europe/Paris"),
    stay = as.difftime(c(1.5, NA, 3), units = "weeks"),
    scaled = cbind(c(1, 2, 3)),
    pay = haven::labelled(c(1.5, 1e10, 999), c(capped = 999))
  ))
  backs <- written(file)
  for (back in backs) {
    expect_identical(bare(back$large), c(2^31 - 1, 1 - 2^31, NA))
    expect_identical(bare(back$essay), c(essay, "", "b"))
    expect_identical(format(back$day), c("2020-01-01", NA, "1959-01-19"))
    expect_identical(format(back$tagged_day), c("2020-01-01", NA, "1970-01-02"))
    expect_identical(bare(back$second), c(1600000000, NA, 0))
    expect_identical(format(back$local), c("2020-07-01 10:30:00", NA, "1950-01-01 00:00:00"))
    expect_identical(bare(back$stay), c(1.5, NA, 3))
    expect_identical(attr(back$stay, "label"), "(weeks)")
    expect_identical(bare(back$scaled), c(1, 2, 3))
    expect_identical(bare(back$pay), c(1.5, 1e10, 999))
  }
  expect_identical(attr(backs$dta$pay, "labels"), c(capped = 999))
})

test_that("one warning names every column that had to change", {
  wordy <- c(paste0(strrep("a", 120), 1:2), NA)
  accented <- c(strrep("\u00e9", 61), "a", "b")
  endless <- stats::setNames(rep(list(c(Inf, -1e80, 2)), 8), paste0("ratio", 1:8))
  columns <- list(
    wordy = factor(wordy),
    accented = ordered(accented),
    many = factor(1:3, 1:65537),
    code = haven::labelled(c(1e10, 2^31 - 1, 1), c(a = 1e10, b = 2^31 - 1, c = 1, d = 0.5)),
    letter = haven::labelled(c("y", "n", "y"), c(yes = "y")),
    moment = .POSIXct(c(1600000000.25, NA, 0), "America/New_York"),
    titled = structure(c(1, 2, 3), label = strrep("\u00e9", 300))
  )
  file <- expect_cautions(
    file_of(imputed_with(c(columns, endless))),
    "changed",
    "becomes text: `wordy`, `accented`, `many`.",
    paste0("become missing: ", toString(tick(names(endless))), "."),
    "are dropped: `code`, `letter`.",
    "in UTC: `moment`.",
    "80 characters: `titled`."
  )
  expect_match(attr(file, "setup")$notes, "`wordy`")
  backs <- written(file)
  for (back in backs) {
    expect_identical(bare(back$wordy), c(wordy[1:2], ""))
    expect_identical(bare(back$accented), accented)
    expect_identical(bare(back$many), c("1", "2", "3"))
    expect_identical(bare(back$code), c(1e10, 2^31 - 1, 1))
    expect_identical(bare(back$letter), c("y", "n", "y"))
    expect_identical(format(back$moment[1], "%F %H:%M:%OS2"), "2020-09-13 08:26:40.25")
    expect_identical(attr(back$titled, "label"), strrep("\u00e9", 80))
    expect_identical(bare(back$ratio8), c(NA, NA, 2))
  }
  expect_identical(attr(backs$dta$code, "labels"), c(c = 1))
})

test_that("every renamed column is listed", {
  dotted <- stats::setNames(as.list(1:8), paste0("q.", 1:8))
  expect_cautions(file_of(imputed_with(dotted)), "renamed", "`q_1` for `q.1`", "`q_8` for `q.8`")
})

test_that("the advice drops all the columns that no file can hold", {
  odd <- list(cbind(1:3, 4:6), list(1, 2, 3), 1i, as.raw(1))
  names <- c(paste0("odd", 1:7), "a `b` %s")
  imp <- imputed_with(stats::setNames(rep(odd, 2), names))
  error <- expect_error(file_of(imp), class = "svyimpute_error_type")
  advice <- sub(".*(update\\(.*\\))\\.$", "\\1", conditionMessage(error))
  expect_equal(file_of(eval(str2lang(advice))), file_with())
})
