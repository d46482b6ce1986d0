data <- transform(make_accounts(120, digits = 0), kind = rep(c("shop", "mill", NA), 40))
data$costs[c(4, 9)] <- c(1, 2)
design <- unclustered(data)

test_that("rows are counted and listed as plain R judges them", {
  limit <- 300
  rules <- c(
    account_rules,
    cap = ~ wages / 2 <= limit - goods & !(other > 0.5 * costs),
    ~ kind %in% c("shop", "farm") | wages != 100,
    ~ if (kind == "mill") wages > goods else profit < 50
  )
  truths <- with(
    data,
    list(
      wages + goods + other == costs,
      revenue - costs == profit,
      wages >= 0,
      goods >= 0,
      other >= 0,
      wages / 2 <= limit - goods & !(other > 0.5 * costs),
      ifelse(is.na(kind), NA, kind == "shop") | wages != 100,
      (kind != "mill" | wages > goods) & (kind == "mill" | profit < 50)
    )
  )
  checked <- check_rules(design, rules)
  expect_equal(checked$fail_rows, lapply(truths, function(truth) which(!truth)))
  expect_equal(checked$unjudged_rows, lapply(truths, function(truth) which(is.na(truth))))
  expect_equal(checked$pass, vapply(truths, sum, 0, na.rm = TRUE))
  expect_equal(checked$fail + checked$unjudged + checked$pass, rep(120, 8))
  expect_output(print(checked), "`cap: wages/2 <= .*` fails in rows")
  expect_equal(sum(check_rules(subset(design, x > 0), rules[1])[2:4]), sum(data$x > 0))
})

test_that("the tolerance is for what a rule demands, and not for its condition", {
  people <- data.frame(age = c(15, 15, 16), hours = c(21, 22, 40), w = 1)
  failing <- function(rule) {
    check_rules(unclustered(people), rule, rule_tolerance = 1)$fail_rows[[1]]
  }
  expect_equal(failing(~ if (age < 16) hours <= 20), 2)
  expect_equal(failing(~ hours > 21), 1)
  large <- data.frame(a = 1e12 + 0.1, b = 0.2, total = 1e12 + 0.3, w = 1:2)
  expect_equal(check_rules(unclustered(large), ~ a + b == total)$pass, 2)
})

test_that("a rule that cannot be handled is named, with the cause", {
  causes <- list(
    "not linear" = ~ wages * goods <= 5,
    "not linear" = ~ sqrt(profit) <= costs,
    "not linear" = ~ wages <= x * costs^2,
    "no level \"Shop\"" = ~ kind == "Shop",
    "not a comparison" = ~ wages + goods,
    "not TRUE or FALSE" = ~x,
    "is not a number" = ~ wages > "10",
    "'wagse' not found" = ~ wagse >= 0,
    "bracket(item, low, high)" = ~ bracket(wages, 0),
    "of its own" = ~ if (x > 0) bracket(wages, 0, 1)
  )
  for (one in seq_along(causes)) {
    label <- label_of(causes[[one]][[2]])
    expect_fails(check_rules(design, causes[[one]]), "rule", label, names(causes)[one])
    expect_fails(svyimpute_deduce(wages:profit + costs ~ 1, design, causes[[one]]), "rule", label)
  }
  expect_fails(svyimpute_pmm(wages ~ x, design, rules = ~ !is.na(wages)), "rule", "`eligible`")
  expect_fails(check_rules(design, "wages >= 0"), "argument", "list of formulas")
  expect_fails(check_rules(design, list(wages ~ goods)), "argument", "`rules`")
})

test_that("rules that contradict each other are named, and no others", {
  rules <- c(account_rules, ~ costs < wages)
  error <- expect_error(check_rules(design, rules), class = "svyimpute_error_contradiction")
  named <- vapply(rules, function(rule) grepl(deparse(rule[[2]]), error$message, fixed = TRUE), NA)
  expect_equal(which(named), c(1, 4, 5, 6))
  by_level <- list(~ kind == "shop", ~ if (kind != "mill") wages < 0, ~ wages >= 0)
  expect_fails(svyimpute_nn(wages ~ x, design, rules = by_level), "contradiction", "wages < 0")
  expect_fails(check_rules(design, ~ wages - wages > 0), "contradiction", "No row can pass")
  # These no row passes, but one could.
  expect_equal(check_rules(design, list(~ wages < 0, ~ goods < wages))$pass[1], 0)
})

test_that("every draw of an imputed design is checked", {
  imp <- quietly(svyimpute_chained(wages ~ x, design, m = 5, seed = 1))
  draws <- imputations(imp)
  expected <- sort(union(which(data$wages > 150), draws$row[draws$value > 150]))
  expect_equal(check_rules(imp, ~ wages <= 150)$fail_rows[[1]], expected)
})

test_that("the other methods stop, and name those that take rules", {
  for (method in each_method[c("fractional", "mc", "regression", "balanced", "mr")]) {
    expect_fails(method(clustered(), rules = ~ y > 0), "argument", "`rules`", "svyimpute_chained()")
    expect_fails(method(clustered(), household = ~psu), "argument", "`household`")
  }
  expect_fails(each_method$nnri(clustered(), household = ~psu), "argument", "`household`")
})

test_that("times in different units, and tests of the whole file, are refused", {
  data <- data.frame(w = 1, a = 1:4, b = 2:5, day = as.Date("2020-01-01") + 1:4)
  data$hours <- as.difftime(1:4, units = "hours")
  data$minutes <- as.difftime(1:4 * 70, units = "mins")
  design <- unclustered(data)
  refused <- list(
    `times in hours with times in mins` = ~ hours <= minutes,
    `times in mins with times in hours` = ~ minutes <= as.difftime(2, units = "hours"),
    `times in days with times in hours` = ~ day + hours <= day,
    `times in hours with times in mins` = ~ bracket(hours, minutes, minutes),
    `one value for all rows` = ~ a <= max(b, 0),
    `one value for all rows` = ~ if (isTRUE(w > 0)) a <= b,
    `names no column` = ~ data[["w"]] > data[["w"]] / 2
  )
  for (one in seq_along(refused)) {
    rules <- unname(refused[one])
    expect_error(check_rules(design, rules), names(refused)[one], class = "svyimpute_error_rule")
  }
  taken <- list(~ a <= pmax(b, 0), ~ a <= max(b), ~ hours + hours >= hours)
  expect_equal(check_rules(design, taken)$pass, rep(4, 3))
})

test_that("rules with the same text each read their own environment", {
  data <- data.frame(region = rep(1:2, each = 3), y = c(1, 5, 20, 5, 50, 200))
  limits <- c(10, 100)
  rules <- lapply(2:1, function(k) ~ if (region %in% k) y <= limits[k])
  expect_equal(check_rules(equal_weights(data), rules)$fail, c(1, 1))
})

test_that("a sum over the whole file is not taken for each row's", {
  design <- equal_weights(data.frame(p = 1:5, q = 1:5, total = 2 * 1:5))
  expect_fails(check_rules(design, ~ sum(p, q) == total), "rule", "one value for all rows")
})
