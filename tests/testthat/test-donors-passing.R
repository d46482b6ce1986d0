bracketed <- transform(make_sample(), low = ifelse(is.na(y), c(18, 22), NA))
bracketed$high <- bracketed$low + 3
bracket_rule <- ~ bracket(y, low, high)

test_that("the donor is the nearest that passes", {
  imp <- svyimpute_nn(y ~ x, clustered(bracketed), donors = 1, rules = bracket_rule)
  expected <- vapply(
    which(is.na(bracketed$y)),
    function(row) {
      fits <- which(bracketed$y >= bracketed$low[row] & bracketed$y <= bracketed$high[row])
      fits[which.min(abs(bracketed$x[fits] - bracketed$x[row]))]
    },
    0L
  )
  expect_equal(imputations(imp)$donor, expected)
  capped <- quietly(svyimpute_nn(y ~ x, clustered(bracketed), max_uses = 1, rules = bracket_rule))
  expect_equal(anyDuplicated(imputations(capped)$donor), 0)
  expect_passing(as.data.frame(capped), list(bracket_rule))
})

test_that("a hot deck draws by weight among those that pass, in a small class and a large", {
  for (copies in c(1, 50)) {
    units <- data.frame(
      y = c(rep(1:4, copies), rep(NA, 3000)),
      w = c(rep(c(1, 3, 4, 9), copies), rep(1, 3000))
    )
    imp <- svyimpute_hotdeck(
      y ~ 1,
      unclustered(cbind(units, top = ifelse(is.na(units$y), 3, NA))),
      rules = ~ y <= top,
      eligible = ~TRUE,
      seed = 1
    )
    expect_equal(tabulate(imputations(imp)$value, 4) / 3000, c(1, 3, 4, 0) / 8, tolerance = 0.06)
  }
})

test_that("a rule that never binds leaves the variance as it was", {
  data <- make_sample(1200)
  ratios <- vapply(
    each_method[c("pmm", "nn", "hotdeck")],
    function(impute) {
      errors <- function(design, ...) {
        imp <- quietly(impute(design, seed = 1, ...))
        c(se(svymean(~y, imp)), se(svymean(~y, subset(imp, grp == "a"))))
      }
      c(errors(census(data), rules = ~ y > 0) / errors(census(data)))
    },
    numeric(2)
  )
  expect_lt(max(abs(ratios - 1)), 0.12)
})

test_that("under one equality with its total reported, it is ratio imputation", {
  data <- make_sample()
  data$p1[1:40] <- data$p2[1:40] <- NA
  parts <- c("p1", "p2", "p3")
  plain <- svyimpute_nnri(p1 + p2 + p3 ~ total, clustered(data), donors = 1, eligible = ~TRUE)
  ruled <- svyimpute_nnri(
    p1 + p2 + p3 ~ total,
    clustered(data),
    donors = 1,
    eligible = ~TRUE,
    rules = ~ p1 >= 0
  )
  expect_equal(as.data.frame(ruled)[parts], as.data.frame(plain)[parts])
  statistic <- function(imp) svymean(~ sqrt(p1), imp)
  expect_ratio(se(statistic(ruled)), se(statistic(plain)), 1e-6)
})

test_that("ratio imputation takes signed parts, and a missing total whose parts are known", {
  data <- make_accounts()
  formula <- wages + goods + other + profit ~ revenue
  rule <- list(~ wages + goods + other + profit == revenue)
  expect_fails(svyimpute_nnri(formula, clustered(data), rules = rule), "incomplete", "`match`")
  expect_passing(
    as.data.frame(svyimpute_nnri(formula, clustered(data), match = ~x, rules = rule)),
    rule
  )
  data <- data[!is.na(data$revenue) | complete.cases(data[c(6:9)]), ]
  imp <- svyimpute_nnri(formula, clustered(data), rules = rule, seed = 1)
  file <- as.data.frame(imp)
  expect_passing(file, c(rule, account_rules[3:5]))
  expect_equal(file$revenue_imp, is.na(data$revenue))
  # A signed part takes up the difference, and the others keep the donor's shares of the total.
  given <- subset(
    imputations(imp),
    item == "wages" & method == "nnri" & row %in% which(is.na(data$profit))
  )
  expect_equal(given$value / file$revenue[given$row], (file$wages / file$revenue)[given$donor])
  expect_fails(
    svyimpute_nnri(formula, clustered(data), tolerance = 0.1, rules = rule),
    "argument",
    "`rule_tolerance`"
  )
})

test_that("a donor whose value was forced does not serve one that is free", {
  withr::local_seed(1)
  people <- data.frame(w = 1, age = rep(c(10, 40), 300))
  people$married <- with_holes(people$age > 16 & runif(600) < 0.7)
  imp <- svyimpute_hotdeck(married ~ 1, unclustered(people), rules = ~ if (age < 16) !married)
  expect_equal(unique(people$age[na.omit(imputations(imp)$donor)]), 40)
})

test_that("a bound that turns many donors away is warned of, on every result", {
  withr::local_seed(1)
  units <- data.frame(w = 1, cap = runif(300, 1, 10))
  units$y <- with_holes(units$cap * runif(300))
  impute <- function(formula) svyimpute_nn(formula, unclustered(units), rules = ~ y <= cap)
  imp <- expect_cautions(impute(y ~ 1), "turned_away", "`y`")
  expect_match(notes_of(svymean(~y, imp)), "turned away")
  expect_no_warning(impute(y ~ cap))
  expect_fails(
    svyimpute_hotdeck(y ~ 1, unclustered(units), balanced = TRUE, rules = ~ y <= cap),
    "argument",
    "balanced = FALSE"
  )
})

test_that("a household takes one donor, and its variance is that of a file of households", {
  people <- make_households(400)
  people$x <- ave(people$x, people$home)
  first <- people[order(people$home, is.na(people$rent)), ]
  homes <- first[!duplicated(first$home), ]
  by_home <- svydesign(~home, fpc = rep(400, nrow(people)), data = people)
  for (name in c("pmm", "nn", "hotdeck")) {
    imp <- each_ruled_method[[name]](c("income", "rent"), by_home, household = ~home, seed = 1)
    file <- as.data.frame(imp)
    expect_equal(file$rent, ave(file$rent, file$home))
    expect_gt(sd(file$income - ave(file$income, file$home)), 1)
    own <- svytotal(~rent, imp)
    # In a census the design has no variance, so the extra replicates must hold it all.
    expect_ratio(se(quietly(svyapply(~rent, imp, svytotal, x = ~rent))), se(own), 0.12)
    if (name == "nn") {
      homes$size <- tabulate(people$home)
      alone <- svyimpute_nn(rent ~ x, census(homes))
      expected <- svytotal(~ I(rent * size), alone)
      expect_ratio(c(coef(own), se(own)), c(coef(expected), se(expected)), 0.01)
    }
  }
  mixed <- clustered(make_households())
  expect_fails(svyimpute_hotdeck(rent ~ adult, mixed, household = ~home), "household", "one class")
})

test_that("a remark on a member's item reaches its results, after a household's item", {
  data <- transform(make_households(200), low = NA_real_, high = NA_real_)
  data$low[is.na(data$income)] <- 10 * max(data$income, na.rm = TRUE)
  rules <- list(~ bracket(income, low, high))
  imp <- quietly(svyimpute_pmm(
    income + rent ~ x,
    clustered(data),
    rules = rules,
    household = ~home
  ))
  expect_match(notes_of(quietly(svymean(~income, imp))), "Hardly any reported value")
})
