# Rules that are linear, or linear piece by piece, against plain R.

between <- function(x, left, right) x >= left & x <= right
`%between%` <- function(x, ends) between(x, ends[1], ends[2])

numbers <- withr::with_seed(1, {
  draw <- function(values) sample(values, 300, TRUE)
  data.frame(a = draw(-4:8), b = draw(-4:8), c = draw(0:6), total = draw(-4:8), x = draw(-2:4) / 2)
})

forms <- list(
  ~ rowSums(cbind(a, b)) == total,
  ~ rowMeans(data.frame(a, 2 * b), na.rm = FALSE) <= total,
  ~ rowSums(cbind(a, b, ifelse(is.na(x), 0, x))) <= total,
  ~ abs(a - b) <= 5,
  ~ base::abs(a - b) > 2,
  ~ abs(a) + abs(b) <= 2 * total,
  ~ abs(a - b) == 2,
  ~ a <= pmin(b, total, 5),
  ~ a < pmax(b, total),
  ~ pmax(a, b) == total,
  ~ pmin(a, 3) + pmax(b, abs(c)) >= total,
  ~ a / total <= 0.9,
  ~ a / total > 0.25,
  ~ !(a / total >= 0.5),
  ~ (a + b) / total == 1,
  ~ a / total + b / 4 <= x,
  ~ abs(a - b) / total <= 1,
  ~ abs(a / total) <= 1,
  ~ if (a / total > 0.5) b >= 0,
  ~ a <= x * b,
  ~ a * x + b == total,
  ~ x * (a + total * b + 1) < c,
  ~ x * pmax(a, b) <= 2,
  ~ a + (x > 0) * b <= 6,
  ~ a <= ifelse(b > 2, c, total),
  ~ between(a, left = b, right = total),
  ~ a %between% c(0, 5),
  ~ xor(a > 0, b > 0),
  ~ as.numeric(a - b) <= 3
)

# Whether each row fails. What R leaves undefined does not.
fails <- function(rule, data) {
  scope <- c(data, `if` = function(condition, rule) !condition | rule)
  eval(rule[[2]], scope, environment(rule)) %in% FALSE
}

test_that("a check agrees with R, on a data frame too", {
  data <- rbind(numbers, transform(numbers[1, ], a = NA, b = NA, c = NA))
  for (rule in forms) {
    found <- setdiff(check_rules(data, rule)$fail_rows[[1]], 301)
    expect_equal(found, which(fails(rule, numbers)), label = deparse(rule))
  }
  expect_equal(check_rules(numbers, forms), check_rules(equal_weights(numbers), forms))
  expect_equal(unlist(check_rules(numbers[1, ], ~ c >= 0)[2:4], use.names = FALSE), c(1, 0, 0))
  expect_fails(check_rules(numbers[0, ], ~ c >= 0), "argument", "no rows")
})

test_that("imputed rows pass as R judges them", {
  withr::local_seed(1)
  for (rule in forms) {
    data <- numbers[!fails(rule, numbers), ]
    data <- data[rep_len(seq_len(nrow(data)), 80), ]
    data[c("a", "b")] <- lapply(data[c("a", "b")], with_holes, 0.3)
    design <- equal_weights(data)
    chained <- quietly(svyimpute_chained(a + b ~ 1, design, m = 2, sweeps = 1, rules = rule))
    donated <- quietly(svyimpute_hotdeck(a + b ~ 1, design, rules = rule))
    for (file in list(as.data.frame(chained), as.data.frame(donated))) {
      expect_false(anyNA(file[c("a", "b")]) || any(fails(rule, file)), label = deparse(rule))
    }
  }
})

test_that("a ratio turns with its divisor, and a product is solved in each row", {
  data <- data.frame(
    a = c(NA, NA, NA, 5),
    total = c(10, -10, 0, 10),
    rate = c(2, 5, 0.5, 4),
    pay = 20
  )
  deduced <- function(...) {
    as.data.frame(svyimpute_deduce(a + rate ~ 1, equal_weights(data), list(...)))$a
  }
  expect_equal(deduced(~ a / total == 0.5), c(5, -5, 0, 5))
  expect_equal(deduced(~ a / total <= 0.5, ~ a >= 0.5 * total), c(5, NA, 0, 5))
  expect_equal(deduced(~ a * rate == pay), c(10, 4, 40, 5))
})

test_that("every rule at fault is named at once, and each mend works", {
  data <- transform(numbers, b = b + 5, day = as.Date("2020-01-01") + c, spare = replace(c, 1, NA))
  data$hours <- as.difftime(data$c, units = "hours")
  data$minutes <- as.difftime(data$c * 70, units = "mins")
  data$ratio <- replace(data$total, 1, Inf)
  data[1:9, c("a", "b")] <- NA
  impute <- function(rules) {
    quietly(svyimpute_hotdeck(a + b ~ 1, equal_weights(data), rules = rules))
  }
  mends <- list(
    "a <= 2 * b" = c(~ a / b <= 2, ~ a <= 2 * b),
    "rowSums(cbind())" = c(~ sum(a, b) <= 20, ~ rowSums(cbind(a, b)) <= 20),
    "pmax()" = c(~ a <= max(b, 0), ~ a <= pmax(b, 0)),
    "%in% TRUE" = c(~ if (isTRUE(x > 0)) a <= 8, ~ if ((x > 0) %in% TRUE) a <= 8),
    "ifelse(is.na(x), 0, x)" = c(
      ~ rowSums(cbind(a, spare), na.rm = TRUE) <= 20,
      ~ rowSums(cbind(a, ifelse(is.na(spare), 0, spare))) <= 20
    ),
    "x > 0" = c(~ if (x) a <= 8, ~ if (x > 0) a <= 8),
    "as.Date()" = c(~ day + a > "2019-01-01", ~ day + a > as.Date("2019-01-01")),
    "`units<-`" = c(~ hours <= minutes, ~ `units<-`(hours, "mins") <= minutes),
    "bracket(item, low, high)" = c(~ bracket(a, -4), ~ bracket(a, -4, 8)),
    "make its ends NA" = c(~ if (x > 0) bracket(a, -4, 8), ~ bracket(a, ifelse(x > 0, -4, NA), NA)),
    "bare names" = c(~ data[["c"]] >= data[["c"]] / 2, ~ c >= c / 2),
    "Set those values to NA" = c(~ a * ratio <= 99, ~ a * replace(ratio, ratio == Inf, NA) <= 99),
    "Split it" = c(
      as.formula(paste("~", paste0("abs(a - ", 1:9, ")", collapse = " + "), "<= 99")),
      ~ abs(a - 1) <= 11 & abs(a - 9) <= 13
    )
  )
  for (some in split(mends, seq_along(mends) %% 3)) {
    error <- expect_error(impute(unname(pluck(some, 1))), class = "svyimpute_error_rule")
    expect_equal(
      Filter(function(mend) !grepl(mend, error$message, fixed = TRUE), names(some)),
      character()
    )
  }
  expect_false(anyNA(as.data.frame(impute(unname(pluck(mends, 2))))[c("a", "b")]))
})

test_that("the other refusals under rules name all at fault, and their advice works", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(240), a = rexp(240), p = paste0("code", gl(60, 4)))
  data$q <- paste0("code", gl(60, 1, 240))
  data <- transform(data, b = rexp(240), near = a + 0.004)
  data[c("a", "b", "p", "q")] <- lapply(data[c("a", "b", "p", "q")], with_holes, 0.1)
  design <- equal_weights(data)
  chain <- function(formula, on = design, ...) {
    quietly(svyimpute_chained(formula, on, m = 2, sweeps = 1, ...))
  }
  expect_imputed <- function(imp) expect_s3_class(imp, "svyimputed")

  expect_fails(chain(p + q ~ x), "limit", "`p` has 60", "`q` has 60", "ordered", "hotdeck")
  expect_imputed(chain(p + q ~ x, update(design, p = ordered(p), q = ordered(q))))
  expect_imputed(quietly(svyimpute_hotdeck(p + q ~ 1, design)))

  expect_fails(chain(a + b ~ x, models = list(a ~ a + x, b ~ b + x)), "argument", "`a`", "`b`")
  expect_imputed(chain(a + b ~ x, models = list(a ~ x, b ~ x)))

  rounded <- list(~ a >= near, ~ b >= 0)
  expect_fails(chain(a + b ~ x, rules = rounded), "no_respondent", "`a`", "`rule_tolerance`")
  expect_imputed(chain(a + b ~ x, rules = rounded, rule_tolerance = 0.005))

  tied <- list(~ a <= b + 99)
  expect_fails(chain(a ~ x, chain(b ~ x), rules = tied), "rule", "one svyimpute_chained()")
  expect_imputed(chain(a + b ~ x, rules = tied))

  expect_fails(svyimpute_deduce(a ~ x, design, tied), "argument", "Write 1")
  expect_imputed(svyimpute_deduce(a ~ 1, design, tied))

  expect_fails(chain(a ~ x, rules = ~ if (x > 9) is.na(a)), "rule", "`eligible`")
  expect_imputed(chain(a ~ x, eligible = list(a = ~ x <= 9)))
})
