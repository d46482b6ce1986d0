# `ever` leads to `now`, and that to `packs`. Only women are asked for their `births`.
survey_file <- withr::with_seed(1, {
  size <- 900
  full <- data.frame(w = 10, age = runif(size, 20, 80), sex = gl(2, 1, size, c("f", "m")))
  full$ever <- rbinom(size, 1, 0.6)
  full$now <- ifelse(full$ever == 1, rbinom(size, 1, 0.5), NA)
  full$packs <- ifelse(full$now == 1, rnorm(size, 10), NA)
  full$births <- ifelse(full$sex == "f", rnorm(size, 20), NA)
  holed <- transform(full, ever = with_holes(ever, 0.1), births = with_holes(births, 0.15))
  holed$now <- with_holes(replace(holed$now, is.na(holed$ever), NA), 0.1)
  holed$packs <- with_holes(replace(holed$packs, is.na(holed$now), NA), 0.1)
  list(full = full, holed = holed)
})
full <- survey_file$full
holed <- survey_file$holed

expect_true_total <- function(imp, item, values = full[[item]]) {
  total <- svytotal(eval(bquote(~ .(as.symbol(item)))), imp, na.rm = TRUE)
  expect_ratio(coef(total)[[1]], 10 * sum(values, na.rm = TRUE), 0.06)
}

test_that("one warning gives all of a file's skips, and pasting them mends the estimates", {
  impute <- function(...) svyimpute_chained(. ~ age, unclustered(holed), seed = 1, ...)
  warned <- cautions_of(wrong <- impute())
  expect_equal(sum(names(warned) == "skip"), 1)
  code <- 'list(now = ~ ever == 1, packs = ~ ever == 1 & now == 1, births = ~ sex == "f")'
  expect_match(warned[["skip"]], code, fixed = TRUE)
  expect_output(print(summary(wrong)), code, fixed = TRUE)
  expect_gt(coef(svytotal(~now, wrong))[[1]], 1.4 * 10 * sum(full$now, na.rm = TRUE))
  imp <- expect_silent(impute(eligible = pasted(warned[["skip"]])))
  for (item in c("now", "packs", "births")) {
    expect_true_total(imp, item)
  }
})

one_formula <- list(
  chained = svyimpute_chained,
  fractional = svyimpute_fractional,
  mc = svyimpute_mc,
  regression = svyimpute_regression,
  balanced = svyimpute_balanced,
  hotdeck = svyimpute_hotdeck,
  mr = svyimpute_mr,
  pmm = svyimpute_pmm,
  nn = svyimpute_nn
)

for_each(
  one_formula,
  "the code of a warning or an error is the method's own",
  function(method, name) {
    design <- unclustered(transform(holed, old = age > 50, female = as.double(sex == "f"))[-(4:6)])
    impute <- function(formula, ...) method(formula, design, seed = 1, ...)
    message <- cautions_of(impute(births ~ old))[["skip"]]
    expect_true_total(expect_silent(impute(births ~ old, eligible = pasted(message))), "births")
    class <- if (name == "hotdeck") "no_respondent" else "unseen_level"
    message <- error_of_class(impute(births ~ old + sex), class)
    expect_true_total(
      expect_silent(impute(births ~ old + sex, eligible = pasted(message))),
      "births"
    )
    expect_silent(impute(births ~ old + female, eligible = ~ female == 1))
    expect_silent(impute(births ~ old, eligible = ~TRUE))
  }
)

test_that("parts that were not asked are found, but not those of a total of 0", {
  parts <- transform(full, total = ifelse(age < 30, 0, age), a = age / 3, b = 2 * age / 3)
  parts[parts$age < 30, c("a", "b")] <- NA
  impute <- function(...) svyimpute_nnri(a + b ~ total, unclustered(parts), seed = 1, ...)
  expect_silent(impute())
  parts[parts$sex == "m", c("a", "b")] <- NA
  imp <- expect_silent(impute(eligible = pasted(cautions_of(impute())[["skip"]])))
  expect_equal(is.na(filled(imp, "a")), parts$sex == "m")
})

test_that("items with different conditions get a call each from the other methods", {
  design <- unclustered(transform(holed, ever = full$ever))
  message <- cautions_of(svyimpute_pmm(now + births ~ age, design, seed = 1))[["skip"]]
  calls <- strsplit(message, "\n  for ")[[1]][-1]
  expect_equal(sub(":.*", "", calls), c("`now`", "`births`"))
  for (call in calls) {
    formula <- as.formula(paste(sub(":.*", "", call), "~ age"))
    eligible <- pasted(call, "(?<=eligible = ).*")
    design <- expect_silent(svyimpute_pmm(formula, design, eligible = eligible, seed = 1))
  }
  expect_equal(is.na(filled(design, "now")), full$ever == 0)
  message <- cautions_of(svyimpute_pmm(packs ~ age, design, seed = 1))[["skip"]]
  design <- expect_silent(svyimpute_pmm(packs ~ age, design, eligible = pasted(message), seed = 1))
  expect_equal(!is.na(filled(design, "packs")), filled(design, "now") %in% 1)
  expect_fails(
    svyimpute_pmm(now ~ age, design, eligible = list(now = ~ever)),
    "argument",
    "one formula"
  )
})

test_that("any name, level or label gives code that runs", {
  skip_if_not_installed("haven")
  filters <- list(
    factor(full$sex, labels = c("a \"50%\" \\ {x}", "b")),
    ordered(full$sex),
    full$sex == "f",
    as.double(full$sex) / 3,
    haven::labelled(as.integer(full$sex), c(woman = 1L, man = 2L)),
    haven::labelled_spss(replace(as.double(full$sex), 2, 9), c(refused = 9), na_values = 9),
    as.POSIXct("2020-01-01", tz = "UTC") + 1e5 * (100 * as.double(full$sex) + full$age)
  )
  for (filter in filters) {
    odd <- list2DF(list(w = full$w, `if` = holed$births, `who is \` asked?` = filter))
    for (method in one_formula[c("chained", "hotdeck")]) {
      impute <- function(...) method(`if` ~ 1, unclustered(odd), seed = 1, ...)
      imp <- expect_silent(impute(eligible = pasted(cautions_of(impute())[["skip"]])))
      expect_equal(is.na(filled(imp, "if")), full$sex == "m")
    }
  }
})

test_that("an item that is asked where its filter is not keeps those rows", {
  withr::local_seed(2)
  asked <- transform(holed, quit = with_holes(ifelse(ever == 0 | now == 0, rnorm(900), NA), 0.1))
  impute <- function(...) {
    svyimpute_chained(ever + now + quit ~ age, unclustered(asked[-6]), m = 2, ...)
  }
  file <- as.data.frame(expect_silent(impute(eligible = pasted(cautions_of(impute())[["skip"]]))))
  expect_equal(!is.na(file$quit), file$ever == 0 | file$now == 0)
})

test_that("what was declared stays in the code, and is not warned of", {
  impute <- function(eligible, method = svyimpute_chained, formula = ever + now + births ~ age) {
    method(formula, unclustered(holed), eligible = eligible, seed = 1)
  }
  message <- cautions_of(impute(list(now = ~ ever > 0)))[["skip"]]
  expect_match(message, 'list(now = ~ ever > 0, births = ~ sex == "f")', fixed = TRUE)
  expect_no_match(message, "`now`")
  expect_silent(impute(list(now = ~ ever > 0, births = ~TRUE)))
  message <- cautions_of(impute(~ age > 30))[["skip"]]
  file <- as.data.frame(expect_silent(impute(pasted(message))))
  expect_equal(file$births_imp, with(holed, is.na(births) & age > 30 & sex == "f"))
  message <- cautions_of(impute(~ age > 70 | age < 60, svyimpute_nn, births ~ age))[["skip"]]
  expect_match(message, '~ (age > 70 | age < 60) & sex == "f"', fixed = TRUE)
})

test_that("holes that a rule or a household fills are no skip", {
  homes <- transform(full, home = (seq_len(900) + 1) %/% 2, rent = births)
  expect_silent(svyimpute_nn(
    births ~ age,
    unclustered(homes),
    rules = ~ if (sex == "m") births == 0
  ))
  homes$rent[1:40] <- rep(1:20, each = 2)
  warned <- cautions_of(svyimpute_nn(rent + now ~ age, unclustered(homes), household = ~home))
  expect_equal(sum(names(warned) == "skip"), 1)
  expect_no_match(warned[["skip"]], "`rent`")
})

test_that("every error that a skip can cause gives the condition", {
  design <- unclustered(transform(
    holed,
    male = as.double(sex == "m"),
    beard = ifelse(sex == "m", 1, NA)
  ))
  causes <- list(
    no_respondent = function(...) svyimpute_chained(births + now ~ age, design, by = ~sex, ...),
    no_respondent = function(...) svyimpute_regression(births ~ age, design, by = ~sex, ...),
    unidentified = function(...) svyimpute_regression(births ~ age + male, design, ...),
    unseen_level = function(...) svyimpute_mr(births ~ age, design, response = ~sex, ...),
    cap = function(...) svyimpute_pmm(births ~ age, design, max_uses = 1, ...),
    incomplete = function(...) svyimpute_pmm(ever ~ births, design, ...),
    no_donor = function(...) svyimpute_fractional(births + beard ~ 1, design, ...)
  )
  for (one in seq_along(causes)) {
    message <- error_of_class(causes[[one]](), names(causes)[one])
    expect_match(message, "`eligible`.*eligible = ")
    if (names(causes)[one] != "no_donor") {
      expect_s3_class(quietly(causes[[one]](eligible = pasted(message))), "svyimputed")
    }
  }
  both <- update(design, beard = replace(beard, seq(2, 200, 2), NA))
  expect_fails(
    svyimpute_hotdeck(births + beard ~ 1, both),
    "no_donor",
    '`beard`: eligible = ~ sex == "m"'
  )
  expect_fails(
    svyimpute_nn(births ~ age, subset(design, sex == "m")),
    "no_respondent",
    "`eligible`"
  )

  few <- unclustered(data.frame(w = 1, g = c("a", "a", "a", "b"), y = c(1, 2, NA, NA)))
  expect_fails(svyimpute_hotdeck(y ~ g, few), "no_respondent", 'eligible = ~ g != "b"')
  expect_fails(svyimpute_nn(y ~ g, few), "unseen_level", 'eligible = ~ g != "b"')
})

test_that("R is not left to cut a long message short", {
  before <- getOption("warning.length")
  during <- NULL
  quietly(withCallingHandlers(
    svyimpute_nn(births ~ age, unclustered(holed)),
    svyimpute_warning_skip = function(warning) during <<- getOption("warning.length")
  ))
  expect_equal(c(during, getOption("warning.length")), c(8170, before))
})
