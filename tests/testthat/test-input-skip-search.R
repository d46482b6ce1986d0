people <- withr::with_seed(1, {
  data.frame(
    x = rnorm(1500),
    age = sample(0:80, 1500, TRUE),
    exact_age = runif(1500, 0, 80),
    sex = sample(c("f", "m"), 1500, TRUE),
    ever = rbinom(1500, 1, 0.45),
    pay = rbinom(1500, 1, 0.6) * round(exp(rnorm(1500, 7))),
    state = factor(sample(30, 1500, TRUE)),
    day = as.Date("2021-01-01") + sample(300, 1500, TRUE),
    answers = runif(1500) < 0.8
  )
})

skips_of <- function(answered, data = people, ...) {
  data$y <- ifelse(answered, 1, NA)
  data$answers <- NULL
  find_skips(data, seq_len(nrow(data)), "y", ...)
}

asked_by <- function(skips, data = people) {
  Reduce(`&`, lapply(pluck(skips, "condition"), eval, data), TRUE)
}

for_each(
  alist(
    `a level` = sex == "f",
    `a code` = ever == 1,
    `several levels` = !state %in% c(3, 17),
    `a lower age` = age >= 18,
    `an exact age` = exact_age < 65,
    `a range` = age >= 15 & age <= 49,
    `a heap at 0` = pay > 0,
    `a date` = day >= as.Date("2021-04-01"),
    `both of two filters` = sex == "f" & age >= 12,
    `either of two filters` = ever == 1 | age >= 65
  ),
  "the condition that is found is the true one",
  function(condition, name) {
    asked <- eval(condition, people)
    expect_equal(asked_by(skips_of(asked & people$answers)), asked)
  }
)

test_that("a skip is a plain record", {
  expect_equal(
    skips_of(people$sex == "f" & people$answers),
    list(list(
      item = "y",
      column = "sex",
      condition = quote(sex == "f"),
      count = sum(people$sex == "m")
    ))
  )
})

test_that("a few stray answers do not hide a skip, and low response is none", {
  men <- which(people$sex == "m")
  with_men <- function(count) replace(people$answers & people$sex == "f", men[1:count], TRUE)
  expect_equal(asked_by(skips_of(with_men(7))), people$sex == "f")
  expect_length(skips_of(with_men(40)), 0)
})

test_that("random holes show no skip, however steep the response", {
  withr::local_seed(1)
  chances <- list(
    0.7,
    0.1,
    plogis(2 * people$x),
    plogis(5 * people$x),
    plogis((people$age - 30) / 5)
  )
  for (size in c(150, 1500)) {
    for (chance in rep(chances, 4)) {
      expect_length(skips_of((runif(1500) < chance)[1:size], people[1:size, ]), 0)
    }
  }
})

test_that("items that go missing together are not each other's filters", {
  withr::local_seed(1)
  block <- runif(500) < 0.3
  items <- replicate(40, with_holes(replace(rbinom(500, 3, 0.3), block, NA), 0.1), simplify = FALSE)
  names(items) <- paste0("q", 1:40)
  expect_length(find_skips(items, 1:500, names(items)), 0)
})

test_that("whole clusters that gave no answer are no skip, but a stratum of them is", {
  clusters <- data.frame(psu = rep(1:60, 25), region = rep(1:3, 500))
  answered <- !clusters$psu %in% c(4, 8, 30)
  expect_length(skips_of(answered, clusters, psus = clusters$psu), 0)
  expect_length(skips_of(answered, clusters), 1)
  found <- skips_of(clusters$region != 2, clusters, psus = clusters$psu)
  expect_equal(asked_by(found, clusters), clusters$region != 2)
})

test_that("a large file is screened on a sample, and the cut comes from all rows", {
  withr::local_seed(1)
  large <- data.frame(size = sample(1e5), rare = seq_len(1e5) %% 2000 == 0)
  before <- .Random.seed
  expect_equal(asked_by(skips_of(large$size > 31415, large), large), large$size > 31415)
  expect_equal(asked_by(skips_of(!large$rare, large), large), !large$rare)
  expect_identical(.Random.seed, before)
  heaped <- data.frame(pay = pmax(large$size - 85000, 0))
  expect_equal(
    asked_by(skips_of(heaped$pay > 1 & runif(1e5) < 0.8, heaped), heaped),
    heaped$pay > 0
  )
})

test_that("NHANES' skips are those of its questionnaire", {
  skip_if_not_installed("haven")
  files <- file.path(real_file("nhanes_2015_xpt"), paste0(c("DEMO", "INQ", "WHQ"), "_I.xpt.gz"))
  nhanes <- Reduce(
    function(left, right) merge(left, right, by = "SEQN", all.x = TRUE),
    lapply(files, haven::read_xpt)
  )
  known <- alist(
    DMQMILIZ = RIDAGEYR >= 17,
    DMQADFC = DMQMILIZ == 1,
    DMDYRSUS = DMDBORN4 == 2,
    DMDEDUC3 = RIDAGEYR >= 6 & RIDAGEYR <= 19,
    DMDMARTL = RIDAGEYR >= 20,
    RIDEXPRG = RIAGENDR == 2 & RIDAGEYR >= 20 & RIDAGEYR <= 44,
    WHD110 = RIDAGEYR >= 36,
    WHD130 = RIDAGEYR >= 50,
    WHQ190 = RIDAGEYR >= 16,
    WHQ200 = WHQ190 == 1
  )
  skips <- by_item(find_skips(nhanes, seq_len(nrow(nhanes)), c(names(known), "DMDHREDU")))
  expect_setequal(names(skips), names(known))
  for (item in names(known)) {
    expect_equal(asked_by(skips[[item]], nhanes), eval(known[[item]], nhanes), label = item)
  }

  design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTINT2YR, nest = TRUE, data = nhanes)
  design <- update(design, served = c(TRUE, FALSE)[DMQMILIZ], abroad = c(TRUE, FALSE)[DMQADFC])
  design$variables[c("DMQMILIZ", "DMQADFC")] <- NULL
  impute <- function(...) {
    svyimpute_chained(served + abroad ~ RIDAGEYR, design, m = 2, seed = 1, ...)
  }
  imp <- expect_silent(impute(eligible = pasted(cautions_of(impute())[["skip"]])))
  abroad <- function(design) coef(svytotal(~abroad, design, na.rm = TRUE))[["abroadTRUE"]]
  expect_ratio(abroad(imp), abroad(design), 0.01)
})

test_that("columns of any kind can stand beside the items", {
  half <- rep(c(TRUE, FALSE), 100)
  odd <- list(
    nested = as.list(1:200),
    table = matrix(1:400, 200),
    constant = rep(1, 200),
    empty = rep(NA, 200),
    moment = as.POSIXct("2020-01-01", tz = "UTC") + ifelse(half, 0.25, 0.5)
  )
  found <- function(...) find_skips(c(odd, list(y = ifelse(half, 1, NA), ...)), 1:200, "y")
  expect_length(found(), 0)
  expect_length(find_skips(list(y = ifelse(half, 1, NA)), 1:200, "y"), 0)
  filters <- list(
    ifelse(half, Inf, -Inf),
    ifelse(half, Inf, 1:200),
    ifelse(half, "Z\u00fcrich", "Bern"),
    addNA(factor(ifelse(half, NA, "no"))),
    as.difftime(ifelse(half, 5, 1), units = "days")
  )
  odd$moment <- NULL
  for (filter in filters) {
    expect_equal(asked_by(found(filter = filter), list(filter = filter)), half)
  }
})
