# What an imputation's messages tell the user to type must work.

data <- make_sample()
design <- clustered(data)
with_columns <- function(...) clustered(transform(data, ...))
expect_imputes <- function(code) expect_s3_class(quietly(code), "svyimputed")
updated <- "update\\(design, .*\\)(?=\\.)"

test_that("one error names every column at fault", {
  wrong <- with_columns(
    a = y / 0,
    b = replace(x, 1, -Inf),
    blank = ifelse(x > 0, "", "k"),
    empty = NA,
    void = NA
  )
  expect_fails(svyimpute_nn(a + b + blank ~ x, wrong), "infinite", "`a`", "`b`", "`blank`")
  expect_fails(svyimpute_nn(y ~ b + blank, wrong), "blank", "`b`", "`blank`")
  expect_fails(svyimpute_chained(y ~ b + blank, wrong), "blank", "`b`", "`blank`")
  expect_fails(svyimpute_chained(y ~ empty + void, wrong), "no_respondent", "`empty`, `void`")
  expect_fails(svyimpute_regression(level + flag ~ x, design), "type", "`level`", "`flag`")
  expect_fails(svyimpute_regression(y ~ xx + zz, design), "expression", "`xx`", "`zz`")
  expect_fails(svyimpute_regression(y ~ poly(y2, 2) + flag, design), "incomplete", "`y2`", "`flag`")
  expect_fails(svyimpute_pmm(y + y2 ~ x, design, family = binomial()), "family", "`y`", "`y2`")
  expect_fails(svyimpute_mr(y + y2 ~ x, design, family = binomial()), "family", "`y`", "`y2`")
  expect_fails(
    svyimpute_nnri(p1 + p2 ~ total, with_columns(p1 = -p1, p2 = -p2)),
    "negative",
    "`p1`",
    "`p2`"
  )
  apart <- with_columns(g = is.na(y) & is.na(y2) & x > 0, h = is.na(y) & x < 0)
  expect_fails(svyimpute_regression(y ~ g + h, apart), "unseen_level", "`g`", "`h`")
  expect_fails(svyimpute_hotdeck(y + y2 ~ g, apart), "no_respondent", "`y`", "`y2`")
  named <- with_columns(
    a = ifelse(is.na(y), NA, paste("n", id)),
    b = ifelse(is.na(y), NA, paste("m", id))
  )
  expect_fails(svyimpute_chained(a + b ~ x, named), "limit", "`a`", "`b`", "svyimpute_hotdeck()")
  expect_imputes(svyimpute_hotdeck(a + b ~ 1, named))
})

test_that("empty columns are left out by the formula that the error gives", {
  empty <- with_columns(length = NA_real_, `a b` = NA, check.names = FALSE)
  for (method in list(svyimpute_chained, svyimpute_nn)) {
    message <- error_of_class(method(. - p1 - p2 ~ x, empty), "no_respondent")
    imp <- quietly(method(pasted(message, "(?<=\n  ).*$"), empty))
    expect_setequal(imputations(imp)$item, c("y", "y2", "flag", "level", "p3"))
  }
})

test_that("dates as text are said to be, and the conversion gives them back", {
  days <- as.Date("2021-01-01") + round(15 * data$y)
  for (format in c("%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d", "%d.%m.%y", "%d%b%Y")) {
    design <- clustered(cbind(data, day = factor(format(days, format))))
    message <- error_of_class(svyimpute_chained(day ~ x, design), "limit")
    expect_match(message, "look like dates")
    expect_equal(pasted(message, updated)$variables$day, days)
  }
  message <- error_of_class(svyimpute_pmm(day ~ x, design), "text_dates")
  expect_s3_class(filled(svyimpute_pmm(day ~ x, pasted(message, updated)), "day"), "Date")
  expect_cautions(svyimpute_hotdeck(day ~ 1, design), "text_dates", "`day`")
  expect_null(date_format(c("10-20-30", "1.2.3", "a-b-1", "555-123-4567")))
})

test_that("numbers as a factor's levels are converted to those numbers, not to its codes", {
  design <- with_columns(pay = factor(round(y, 1)))
  message <- error_of_class(svyimpute_regression(pay ~ x, design), "text_numbers")
  expect_equal(pasted(message, updated)$variables$pay, round(data$y, 1))
})

test_that("the `eligible` that an error gives leaves out the rows at fault", {
  causes <- list(
    eligible = function(eligible = ~ flag | z > 1) {
      svyimpute_pmm(y ~ x, design, eligible = eligible)
    },
    incomplete = function(eligible = ~ z < 1) {
      svyimpute_pmm(y ~ log(y2) + level, design, eligible = eligible)
    },
    incomplete = function(eligible = list(y = ~ z < 9)) {
      svyimpute_chained(y ~ x, design, by = ~flag, eligible = eligible)
    },
    incomplete = function(...) {
      svyimpute_nn(y ~ x, with_columns(id = replace(id, 1, NA)), household = ~id, ...)
    },
    not_positive = function(...) svyimpute_regression(y ~ x, design, model_variance = ~x, ...)
  )
  for (one in seq_along(causes)) {
    expect_imputes(causes[[one]](
      eligible = pasted(error_of_class(causes[[one]](), names(causes)[one]))
    ))
  }
  bounded <- pasted(error_of_class(causes$not_positive(), "not_positive"), "~ pmax\\(.*?\\)")
  expect_imputes(svyimpute_regression(y ~ x, design, model_variance = bounded))
})

test_that("the chained call that an error gives runs, also for a model without an intercept", {
  for (formula in c(y ~ y2 - 1, y ~ 0 + y2, y ~ -1 + y2)) {
    message <- error_of_class(svyimpute_regression(formula, design), "incomplete")
    expect_imputes(pasted(message, "svyimpute_chained\\(.*design\\)"))
  }
})

test_that("a two-phase sample is imputed on its first phase", {
  withr::local_seed(1)
  first <- data.frame(x = rnorm(2000))
  first <- transform(first, high = x > 0, chosen = runif(2000) < ifelse(x > 0, 0.6, 0.2))
  first$y <- ifelse(first$chosen, first$high + rnorm(2000), NA)
  design <- twophase(
    list(~1, ~1),
    strata = list(NULL, ~high),
    subset = ~chosen,
    data = first
  )
  message <- error_of_class(svyimpute_regression(y ~ high, design), "design")
  phase <- pasted(message, "design\\$[a-z1$]+")
  imp <- expect_silent(svyimpute_regression(y ~ high, phase, eligible = pasted(message, "~TRUE")))
  expect_equal(coef(svymean(~y, imp)), coef(svymean(~y, design)))
  expect_ratio(se(svymean(~y, imp)), se(svymean(~y, design)), 0.03)
})

crossed <- unclustered(data.frame(w = 1, a = c(1, NA, NA, 2), b = c(NA, 1, NA, NA)))
signed <- with_columns(p1 = p1 - 20, total = total - 20)
negative <- with_columns(w = replace(w, 1, -1))
beyond <- with_columns(y = replace(y, x > 0, NA))
# Each has a request that fails or warns, the words of its advice, and the arguments that follow it.
cases <- list(
  `a bar` = list(
    quote(svyimpute_pmm(y ~ x | grp, design)),
    "by = ~ grp",
    formula = y ~ x,
    by = ~grp
  ),
  `a bar without classes` = list(
    quote(svyimpute_mc(y ~ x | grp, design)),
    "+ grp",
    formula = y ~ x + grp
  ),
  `no term` = list(quote(svyimpute_pmm(y ~ 0, design)), "~ 1", formula = y ~ 1),
  `a product of items` = list(
    quote(svyimpute_chained(flag ~ I(y * y2), design)),
    "y:y2",
    formula = flag ~ y:y2
  ),
  `a vector of names` = list(
    quote(svyimpute_nn(items ~ x, design)),
    "all_of()",
    formula = all_of(c("y", "y2")) ~ x
  ),
  `no joint donor` = list(quote(svyimpute_nn(a + b ~ 1, crossed)), "joint = FALSE", joint = FALSE),
  `a joint balance` = list(
    quote(svyimpute_hotdeck(y + y2 ~ 1, design, balanced = TRUE, joint = TRUE)),
    "joint = FALSE",
    joint = FALSE
  ),
  `a balance under rules` = list(
    quote(svyimpute_hotdeck(y ~ 1, design, balanced = TRUE, rules = ~ y > 0)),
    "balanced = FALSE",
    balanced = FALSE
  ),
  `no bounds` = list(
    quote(svyimpute_mr(y ~ x, design, distance = "logit")),
    "c(0.5, 10)",
    bounds = c(0.5, 10)
  ),
  `idle bounds` = list(
    quote(svyimpute_mr(y ~ x, design, bounds = c(0.5, 10))),
    'distance = "logit"',
    distance = "logit"
  ),
  `no calibration` = list(
    quote(svyimpute_mr(y ~ x, beyond)),
    'distance = "linear"',
    distance = "linear"
  ),
  `two weights` = list(
    quote(svyimpute_regression(y ~ x, design, response = ~x, imputation_weights = ~w)),
    "not both",
    response = NULL
  ),
  `a cap` = list(
    quote(svyimpute_nn(y ~ x, beyond, max_uses = 1)),
    "Raise `max_uses`",
    max_uses = 9
  ),
  `negative parts` = list(
    quote(svyimpute_nnri(p1 + p2 + p3 ~ total, signed)),
    "rules = list()",
    rules = list()
  ),
  `a clustered ratio` = list(
    quote(svyimpute_nnri(p1 + p2 + p3 ~ total, design, working_model = "ratio")),
    '"spline"',
    working_model = "spline"
  ),
  `parts over their total` = list(
    quote(svyimpute_nnri(p1 + p2 + p3 ~ total, with_columns(p1 = ifelse(is.na(p1), 1e3, p1)))),
    'partial = "replace"',
    partial = "replace"
  ),
  `a missing total` = list(
    quote(svyimpute_nnri(
      p1 + p2 + p3 ~ total,
      with_columns(total = total + 0 * p1),
      rules = list()
    )),
    "`match`",
    match = ~x
  ),
  `a missing filter` = list(
    quote(svyimpute_chained(y ~ x, design, eligible = list(y = ~ y2 > 0))),
    "!is.na(x) & x > 0",
    eligible = list(y = ~ !is.na(y2) & y2 > 0)
  ),
  `a missing filter, imputed` = list(
    quote(svyimpute_chained(y ~ x, design, eligible = list(y = ~ y2 > 0))),
    "Add it to the items",
    formula = y + y2 ~ x
  ),
  `households in several PSUs` = list(
    quote(svyimpute_nn(y ~ x, design, household = ~ I(id %/% 2))),
    "~ psu + id",
    household = ~ psu + I(id %/% 2)
  ),
  `far donors` = list(quote(svyimpute_nn(y ~ x, design, donors = 50)), "default", donors = NULL),
  `separate draws` = list(
    quote(svyimpute_hotdeck(y + y2 ~ 1, design, balanced = TRUE)),
    "joint = FALSE",
    joint = FALSE
  )
)

for_each(cases, "following the advice ends the complaint", function(case, name) {
  complaint <- tryCatch(eval(case[[1]]), svyimpute_error = identity, svyimpute_warning = identity)
  expect_match(conditionMessage(complaint), case[[2]], fixed = TRUE)
  call <- match.call(eval(case[[1]][[1]]), case[[1]])
  call[names(case)[-(1:2)]] <- case[-(1:2)]
  expect_false(conditionMessage(complaint) %in% cautions_of(eval(call)))
})

test_that("every method that a refusal names takes the request", {
  requests <- list(
    list("regression", y ~ x, negative),
    list("regression", day ~ x, with_columns(day = as.Date("2020-01-01") + round(y))),
    list("regression", flag ~ x, design),
    list("pmm", level ~ x, design),
    list("mc", y ~ x, design, rules = ~ y > 0, household = ~id),
    list("nnri", p1 + p2 + p3 ~ total, design, household = ~id)
  )
  for (request in requests) {
    impute <- function(method) {
      arguments <- request[-1]
      arguments[[1]][[3]] <- if (method == "hotdeck") 1 else arguments[[1]][[3]]
      do.call(paste0("svyimpute_", method), arguments)
    }
    message <- conditionMessage(expect_error(impute(request[[1]]), class = "svyimpute_error"))
    named <- regmatches(
      message,
      gregexpr("(?<=svyimpute_)[a-z]+(?=\\(\\))", message, perl = TRUE)
    )[[1]]
    expect_gt(length(setdiff(named, request[[1]])), 0)
    for (method in setdiff(named, request[[1]])) {
      expect_imputes(impute(method))
    }
  }
})
