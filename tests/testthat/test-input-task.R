# The input rules, for every imputation function.

data <- make_sample()
functions <- list(
  mc = svyimpute_mc,
  regression = svyimpute_regression,
  balanced = svyimpute_balanced,
  hotdeck = svyimpute_hotdeck,
  mr = svyimpute_mr,
  pmm = svyimpute_pmm,
  nn = svyimpute_nn
)
modelled <- functions[names(functions) != "hotdeck"]
any_type <- functions[c("hotdeck", "nn")]

for_each(each_method, "tibbles and data tables give the same result", function(impute, name) {
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  expected <- as.data.frame(impute(clustered(data), seed = 1))
  for (convert in list(tibble::as_tibble, data.table::as.data.table)) {
    design <- clustered(data)
    design$variables <- convert(data)
    expect_identical(as.data.frame(impute(design, seed = 1)), expected)
  }
})

for_each(functions, "names are only ever text", function(impute, name) {
  expected <- svyby(~y, ~grp, quietly(impute(y ~ grp, clustered(data), seed = 1)), svymean)
  for (odd in list(
    c("share (%s) {2019}", "r\u00e9gion \"n\""),
    c("weights", "value"),
    c("position", "x_imp")
  )) {
    renamed <- setNames(data, replace(names(data), match(c("y", "grp"), names(data)), odd))
    symbols <- lapply(odd, as.name)
    imp <- quietly(impute(
      eval(bquote(.(symbols[[1]]) ~ .(symbols[[2]]))),
      clustered(renamed),
      seed = 1
    ))
    found <- svyby(eval(bquote(~ .(symbols[[1]]))), eval(bquote(~ .(symbols[[2]]))), imp, svymean)
    expect_equal(c(unname(coef(found)), se(found)), c(unname(coef(expected)), se(expected)))
    expect_output(print(summary(imp)), odd[1], fixed = TRUE)
  }
})

for_each(
  functions[-1],
  "a class with no respondent is named exactly as typed",
  function(impute, name) {
    odd <- data.frame(
      `share (%) {2019}` = c(1, 2, NA),
      offer = c("none", "none", "50% off"),
      w = 2,
      check.names = FALSE
    )
    run <- function(...) impute(design = unclustered(odd), ...)
    expect_fails(
      if (name == "hotdeck") {
        run(`share (%) {2019}` ~ offer)
      } else {
        run(`share (%) {2019}` ~ 1, by = ~offer)
      },
      "no_respondent",
      "`share (%) {2019}`",
      "\"50% off\"",
      "row 3"
    )
  }
)

for_each(functions, "bad columns are named, with the mend", function(impute, name) {
  run <- function(formula, ..., eligible = NULL) {
    impute(formula, clustered(transform(data, ...)), eligible = eligible)
  }
  expect_fails(
    run(y ~ y2),
    "incomplete",
    "`y2`",
    paste(sum(is.na(data$y2)), "missing"),
    "Impute it first"
  )
  expect_fails(run(y ~ grp, y = NA), "no_respondent", "`y` has no observed value")
  expect_fails(run(y ~ grp, y = replace(y, 2, Inf)), "infinite", "`y`", "Inf")
  expect_fails(run(y ~ grp, grp = replace(as.character(grp), 1:2, " ")), "blank", "`grp`", "2 rows")
  expect_fails(run(yy ~ grp), "unknown_column", "`yy`")
  expect_fails(run(log(y) ~ grp), "unknown_column", "transformed item")
  expect_fails(run(y ~ gg), "expression", "`gg`")
  expect_fails(run(y ~ y), "argument", "the item `y`")
  expect_fails(run(~grp), "argument", "`formula`")
  expect_fails(run(y ~ grp, eligible = ~flag), "eligible", "is NA in rows")
  expect_fails(run(y ~ grp, eligible = ~x), "eligible", "TRUE or FALSE")
  expect_fails(run(y ~ grp, eligible = ~ x > 99), "no_rows")
  expect_fails(impute(y ~ grp, data), "design", "svydesign")
  expect_fails(
    impute(y ~ grp, twophase(list(~1, ~1), subset = ~ I(x > 0), data = data)),
    "design",
    "Two-phase"
  )
  expect_fails(
    impute(y ~ grp, structure(list(), class = c("DBIsvydesign", "survey.design2"))),
    "design",
    "Database"
  )
})

for_each(functions, "suspect values give one warning that names them", function(impute, name) {
  run <- function(formula, ...) impute(formula, clustered(transform(data, ...)), seed = 1)
  answered <- which(!is.na(data$y))
  expect_cautions(
    run(y ~ grp, grp = replace(as.character(grp), answered[1:3], "A ")),
    "spelling",
    "`grp`",
    "\"A \""
  )
  expect_cautions(
    run(y ~ grp, grp = replace(as.character(grp), answered[1:3], "N/A")),
    "missing_text",
    "\"N/A\""
  )
  expect_cautions(
    run(y ~ grp, grp = factor(grp, labels = c("1,250", "3,5", "7"))),
    "text_numbers",
    "\"1,250\""
  )
  expect_cautions(
    run(y ~ grp, y = replace(y, answered[1:3], c(-9, 77, 9999))),
    "codes",
    "`y` (-9, 77, 9999)"
  )
})

test_that("ordinary values are not taken for codes", {
  for (values in list(
    0:99,
    7:80,
    9:35,
    c(0:5, 7),
    -9:9,
    c(-1, 0, 1),
    c(1, 9),
    c(20:85, 88),
    c(1:4, NA)
  )) {
    expect_length(outlying_codes(values), 0)
  }
  expect_equal(outlying_codes(c(1, 2, 7, 9)), c(7, 9))
  expect_equal(outlying_codes(c(-1, 0:20 * 100)), -1)
  expect_equal(outlying_codes(c(1:12, 97:99)), 97:99)
})

for_each(modelled, "redundant covariates are dropped, and change nothing", function(impute, name) {
  design <- clustered(transform(data, twice = 2 * x, constant = 3, single = "k"))
  redundant <- if (name == "nn") y ~ x + constant + single else y ~ x + twice + constant + single
  imp <- expect_cautions(impute(redundant, design, seed = 1), "dropped", "`constant`", "`single`")
  expect_equal(filled(imp), filled(impute(y ~ x, design, seed = 1)))
  expect_match(summary(imp)$notes, "dropped")
})

for_each(modelled, "a level seen only among nonrespondents is named", function(impute, name) {
  data$grp <- replace(as.character(data$grp), which(is.na(data$y))[1], "rare")
  expect_fails(impute(y ~ grp, clustered(data)), "unseen_level", "\"rare\"", "`grp`", "`y`")
})

for_each(functions, "one missing value gives a quiet fit", function(impute, name) {
  data <- make_sample(missing = 0)
  data$y[5] <- NaN
  expect_gt(
    se(expect_no_warning(svymean(~y, impute(y ~ grp, clustered(data)), variance = "jackknife"))),
    0
  )
})

for_each(any_type, "every column type comes back as it was", function(impute, name) {
  data <- transform(
    data,
    count = as.integer(round(y)),
    text = as.character(level),
    day = as.Date("2020-01-01") + round(y),
    rank = factor(ifelse(flag, "high", "low"), c("-9", "low", "high"), ordered = TRUE)
  )
  items <- c("count", "text", "day", "rank", "flag", "level")
  file <- as.data.frame(impute(all_of(items) ~ grp, clustered(data), seed = 1))
  for (item in items) {
    expect_identical(attributes(file[[item]]), attributes(data[[item]]))
    expect_identical(typeof(file[[item]]), typeof(data[[item]]))
    expect_true(all(file[[item]] %in% na.omit(data[[item]])))
  }
})

for_each(
  functions[c("mc", "mr", "pmm")],
  "an unused level is kept, and never imputed",
  function(impute, name) {
    data$rank <- factor(ifelse(data$flag, "high", "low"), c("-9", "low", "high"), ordered = TRUE)
    imp <- impute(rank ~ x, clustered(data), seed = 1)
    expect_identical(attributes(filled(imp, "rank")), attributes(data$rank))
    expect_setequal(as.character(filled(imp, "rank")), c("low", "high"))
    expect_equal(numbers(coef(svymean(~rank, imp)))[1], 0)
  }
)

test_that("a method that cannot impute a type names one that can", {
  design <- clustered(transform(
    data,
    day = as.Date("2020-01-01") + round(y),
    pay = ifelse(is.na(y), NA, paste0("1,", round(10 * y)))
  ))
  expect_fails(svyimpute_regression(level ~ x, design), "type", "`level`", "svyimpute_hotdeck()")
  expect_fails(svyimpute_balanced(flag ~ x, design), "type", "svyimpute_mr()")
  expect_fails(svyimpute_mc(day ~ x, design), "type", "svyimpute_pmm()")
  expect_fails(svyimpute_pmm(pay ~ x, design), "text_numbers", "`pay`", "\"1,2")
  expect_s3_class(filled(svyimpute_pmm(day ~ x, design), "day"), "Date")
})

test_that("an integer item turns double only where the method makes fractions", {
  design <- clustered(transform(data, y = as.integer(round(y))))
  expect_type(filled(svyimpute_pmm(y ~ x, design)), "integer")
  expect_type(filled(svyimpute_regression(y ~ x, design)), "double")
})

for_each(
  functions,
  "SPSS's missing values are imputed, and its labels survive a file",
  function(impute, name) {
    skip_if_not_installed("haven")
    values <- replace(as.integer(round(data$y)), is.na(data$y), rep_len(98:99, sum(is.na(data$y))))
    data$pay <- haven::labelled_spss(
      values,
      c(refused = 98L, unknown = 99L),
      na_values = 98:99,
      label = "Pay"
    )
    data$tagged <- haven::labelled(
      replace(round(data$y), is.na(data$y), haven::tagged_na("a")),
      c(refused = haven::tagged_na("a"))
    )
    imp <- expect_no_warning(impute(pay ~ grp, clustered(data), seed = 1))
    expected <- svymean(~y, impute(y ~ grp, clustered(transform(data, y = round(y))), seed = 1))
    expect_equal(se(svymean(~pay, imp)), se(expected))
    expect_equal(
      se(svymean(~tagged, impute(tagged ~ grp, clustered(data), seed = 1))),
      se(expected)
    )
    path <- withr::local_tempfile(fileext = ".sav")
    haven::write_sav(as.data.frame(imp)["pay"], path)
    again <- haven::read_sav(path, user_na = TRUE)$pay
    expect_s3_class(again, "haven_labelled_spss")
    expect_false(anyNA(again))
    expect_equal(
      attributes(again)[c("label", "labels", "na_values")],
      attributes(data$pay)[c("label", "labels", "na_values")]
    )
  }
)

test_that("NHANES as released gives one warning with the columns and their codes", {
  skip_if_not_installed("haven")
  files <- list.files(real_file("nhanes_2015_xpt"), "xpt", ignore.case = TRUE, full.names = TRUE)
  joined <- Reduce(
    function(left, right) merge(left, right, by = "SEQN"),
    lapply(files, haven::read_xpt)
  )
  design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTINT2YR, nest = TRUE, data = joined)
  expect_cautions(
    svyimpute_pmm(WHD140 + CBD121 + IND235 ~ RIDAGEYR, design, eligible = ~TRUE),
    "codes",
    "`WHD140` (7777, 9999)",
    "999999)",
    "`IND235` (77, 99)"
  )
})

test_that("text in the wrong encoding is an error", {
  skip_if_not(l10n_info()$`UTF-8`)
  data$grp <- replace(as.character(data$grp), 1:9, "Z\xfcrich")
  expect_fails(svyimpute_hotdeck(y ~ grp, clustered(data)), "encoding", "`grp`")
})

test_that("the left side takes tidyselect terms, and the right side any model formula", {
  items <- function(formula) unique(imputations(svyimpute_nn(formula, clustered(data)))$item)
  wanted <- c("y2", "level")
  expect_equal(items(y:level ~ x), c("y", "y2", "flag", "level"))
  expect_equal(items(starts_with("y") + flag ~ x), c("y", "y2", "flag"))
  expect_equal(items(y:level - all_of(wanted) ~ x), c("y", "flag"))
  design <- svydesign(~1, weights = data$w, data = data[c("y", "y2", "x", "grp")])
  expect_equal(
    filled(svyimpute_regression(y ~ . - y2, design)),
    filled(svyimpute_regression(y ~ x + grp, design))
  )
})

test_that("a bar is not taken for classes or for \"or\"", {
  expect_fails(svyimpute_regression(y ~ x | psu, clustered(data)), "argument", "`by`")
  expect_fails(svyimpute_pmm(y ~ x + (1 | psu), clustered(data)), "argument", "by = ~ psu")
  expect_equal(
    filled(svyimpute_regression(y ~ (x > 0 | z > 0), clustered(data))),
    filled(svyimpute_regression(y ~ I(x > 0 | z > 0), clustered(data)))
  )
})

test_that("answers that are none, and other spellings of a class, are warned of", {
  impute <- function(levels) {
    svyimpute_hotdeck(y ~ 1, equal_weights(data.frame(y = factor(rep(c("Yes", levels, NA), 20)))))
  }
  for (level in c(
    "Refused",
    "Don\u2019t know",
    "Missing data (Not Ascertained)",
    "9. Not stated"
  )) {
    expect_cautions(impute(level), "missing_text", level)
  }
  for (pair in list(
    c("South", "South."),
    c("N\u00eemes", "Ni\u0302mes"),
    c("part-time", "Part time"),
    c("No. 1", "\uff2eo. 1")
  )) {
    expect_cautions(impute(pair), "spelling", pair[2])
  }
  expect_no_warning(impute(c("A+", "A-", "<5", ">5", "a 1.5", "a 15", "Missing teeth", "No")))
})

test_that("values of a kind that hardly anybody gave are warned of", {
  withr::local_seed(1)
  amounts <- data.frame(x = runif(2000), y = rbinom(2000, 1, 0.1) * rexp(2000))
  amounts$y[c(1, 1501:2000)] <- c(-5, rep(NA, 500))
  amounts$y <- amounts$y * amounts$x
  expect_cautions(svyimpute_balanced(y ~ x, equal_weights(amounts)), "impossible", "negative")
  amounts$y <- with_holes(2.5 + rnorm(2000))
  expect_no_warning(svyimpute_balanced(y ~ x, equal_weights(amounts)))
})

test_that("one item can be imputed in two steps only on separate rows", {
  first <- svyimpute_regression(y ~ x, clustered(data), eligible = ~ grp == "a")
  expect_fails(svyimpute_regression(y ~ x, first), "imputed_twice", "`y`")
  both <- svyimpute_regression(y ~ x, first, eligible = ~ grp != "a")
  at_once <- svyimpute_regression(y ~ x, clustered(data), by = ~ I(grp == "a"))
  expect_equal(as.data.frame(both), as.data.frame(at_once))
  for (variance in c("auto", "BRR")) {
    expect_same_result(
      svymean(~y, both, variance = variance),
      svymean(~y, at_once, variance = variance)
    )
  }
})

test_that("a note keeps its remedy when a later one has none", {
  task <- new_task("pmm", list(), "y", 1)
  note(task, "forced", "Moved", "row 1", "Mend it.")
  note(task, "forced", "Another problem", NULL)
  note(task, "forced", "Moved", "row 2")
  expect_equal(note_remarks(task, "forced"), "Moved: row 1, row 2. Mend it.")
})
