# Long lists of rules.

holed_file <- function(ruled, rate = 0.15, whole = 0) {
  rows <- seq_len(nrow(ruled$data))
  holed <- function(values) replace(values, runif(length(rows)) < rate & rows > whole, NA)
  equal_weights(as.data.frame(lapply(ruled$data, holed)))
}

quick_chain <- function(design, rules, m = 2, sweeps = 1) {
  quietly(svyimpute_chained(. ~ 1, design, m = m, sweeps = sweeps, rules = rules, seed = 1))
}

equation_count <- function(imp) sum(summary(imp)$chain$equations)

test_that("objects that release 0.2.0 saved under rules keep their results", {
  for (saved in readRDS(test_path("fixtures", "format-2-rules.rds"))) {
    items <- reformulate(unique(imputations(saved$imp)$item))
    means <- quietly(svymean(items, saved$imp, na.rm = TRUE))
    expect_equal(list(coef(means), SE(means)), list(saved$estimates, saved$errors))
  }
})

shapes <- list(order = 60, sum = 60, nested = 30, star = 30, ages = 60)

for_each(shapes, "many rules hold in every draw, with few equations", function(count, shape) {
  withr::local_seed(1)
  ruled <- many_rules(shape, count, 200)
  imp <- quick_chain(holed_file(ruled), ruled$rules)
  for (file in each_draw(imp)) {
    expect_passing(file, ruled$rules)
  }
  expect_lt(equation_count(imp), 10 * count)
})

test_that("common equations give each part its own size, and a sound standard error", {
  withr::local_seed(1)
  ruled <- many_rules("sum", 14, 1500)
  parts <- paste0("v", 1:14)
  ruled$data[parts] <- Map(`*`, ruled$data[parts], 1.25^c(8:14, 1:7))
  ruled$data$total <- rowSums(ruled$data[parts])
  design <- holed_file(ruled, 0.25, whole = 100)
  imp <- quick_chain(design, ruled$rules, m = 5, sweeps = NULL)
  expect_lt(equation_count(imp), 3 * 15)
  cells <- subset(imputations(imp), method == "chained" & item %in% parts)
  true <- as.matrix(ruled$data)[cbind(cells$row, match(cells$item, parts))]
  by_part <- function(values, summary) tapply(values, cells$item, summary)
  # About 350 true values, each with a coefficient of variation of 0.7, stand behind each mean.
  expect_ratio(by_part(cells$value, mean), by_part(true, mean), 0.15)
  expect_ratio(mean(by_part(cells$value, sd) / by_part(true, sd)), 1, 0.1)
  errors <- function(design, ...) se(quietly(svymean(reformulate(parts), design, ...)))
  found <- errors(imp)
  # The sum tells something of a missing part, but not all. Five draws add about 2%.
  alone <- function(part) se(svymean(reformulate(part), design, na.rm = TRUE))
  expect_gt(mean(found / errors(equal_weights(ruled$data))), 1)
  expect_lt(mean(found / vapply(parts, alone, 0)), 1.02)
  expect_ratio(mean(errors(imp, variance = "bootstrap", replicates = 40) / found), 1, 0.1)
})

test_that("signed parts of a long sum keep their spread, and unsigned ones their sign", {
  withr::local_seed(1)
  ruled <- many_rules("sum", 14, 600)
  sum <- ruled$rules[1]
  expect_gte(min(imputations(quick_chain(holed_file(ruled, 0.25), sum))$value), 0)
  ruled$data[1:14] <- rnorm(14 * 600)
  ruled$data$total <- rowSums(ruled$data[1:14])
  cells <- subset(imputations(quick_chain(holed_file(ruled, 0.25), sum)), item != "total")
  expect_ratio(tapply(cells$value, cells$item, sd), rep(1, 14), 0.25)
})

test_that("cases that add nothing are left out, and no value with them", {
  limits <- 1:20
  data <- as.data.frame(matrix(NA_real_, 21, 20))
  data[cbind(1:20, 1:20)] <- 1
  data[cbind(1:19, 2:20)] <- 0
  data$age <- c(rep(NA, 20), 7.5)
  rules <- paste0("~ if (age < ", limits, ") V", limits, " == 0 else V", limits, " == 1")
  found <- as.data.frame(svyimpute_deduce(. ~ 1, equal_weights(data), lapply(rules, as.formula)))
  expect_equal(unname(as.matrix(found[1:20])), 1 * outer(c(1:20, 7.5), limits, ">="))
})

test_that("rules past the limits are refused, and the advice works", {
  withr::local_seed(1)
  flags <- paste0("f", 1:14)
  ruled <- many_rules("sum", 14, 80)
  data <- ruled$data
  data[flags] <- runif(14 * 80) < 0.7
  data[1, ] <- NA
  rules <- c(ruled$rules[1], lapply(paste0("~ if (", flags, ") v", 1:14, " > 0"), as.formula))
  expect_fails(quick_chain(equal_weights(data), rules), "limit", "4,096", "svyimpute_hotdeck()")
  first <- quietly(svyimpute_hotdeck(all_of(flags) ~ 1, equal_weights(data), seed = 1))
  imp <- quietly(svyimpute_chained(v1:total ~ 1, first, m = 2, sweeps = 1, rules = rules, seed = 1))
  expect_passing(as.data.frame(imp), rules)
})

test_that("donors obey sixty rules", {
  withr::local_seed(1)
  for (shape in c("order", "sum")) {
    ruled <- many_rules(shape, 60, 120)
    design <- holed_file(ruled, whole = 60)
    imp <- quietly(svyimpute_hotdeck(all_of(names(ruled$data)) ~ 1, design, rules = ruled$rules))
    expect_passing(as.data.frame(imp), ruled$rules)
  }
})

test_that("a flag for each part of a long sum leaves respondents to all", {
  withr::local_seed(1)
  data <- many_rules("sum", 30, 150)$data
  parts <- paste0("v", 1:30)
  flags <- paste0("has", 1:30)
  data[flags] <- runif(30 * 150) < 0.7
  data[parts] <- data[parts] * data[flags]
  data$total <- rowSums(data[parts])
  rules <- c(
    paste("~ total ==", paste(parts, collapse = " + ")),
    paste0("~ if (", flags, ") ", parts, " > 0 else ", parts, " == 0")
  )
  file <- as.data.frame(quick_chain(holed_file(list(data = data)), lapply(rules, as.formula)))
  expect_equal(rowSums(file[parts]), file$total, ignore_attr = TRUE)
  expect_equal(file[parts] > 0, as.matrix(file[flags]), ignore_attr = TRUE)
})

ticks <- paste0("v", 1:12)

# Yes or no items, of which at most four are ticked.
make_ticks <- function(size, items = ticks) {
  data <- matrix(rbinom(3 * size * length(items), 1, 3 / length(items)), ncol = length(items))
  data <- setNames(as.data.frame(data[rowSums(data) <= 4, ][seq_len(size), ]), items)
  rules <- c(paste(paste(items, collapse = " + "), "<= 4"), sprintf("between(%s, 0, 1)", items))
  list(data = data, rules = lapply(paste("~", rules), as.formula))
}

test_that("rows that a cap completed are not taken for respondents to every item", {
  withr::local_seed(1)
  ruled <- make_ticks(2000)
  count <- reformulate(sprintf("I(%s)", paste(ticks, collapse = " + ")))
  design <- holed_file(ruled, 0.2)
  for (rules in list(ruled$rules, ruled$rules[1])) {
    imp <- quick_chain(design, rules, m = 5, sweeps = NULL)
    found <- quietly(svymean(count, imp))
    expect_lt(abs(coef(found) - mean(rowSums(ruled$data))) / se(found), 2)
    expect_setequal(imputations(imp)$value, 0:1)
  }
})

test_that("a bound that no respondent shows is warned of, if it binds", {
  withr::local_seed(1)
  ruled <- many_rules("sum", 30, 300)
  ruled$data$total <- ruled$data$total + 1
  ruled$rules[[1]] <- reformulate(paste(paste0("v", 1:30, collapse = " + "), "<= total"))
  design <- holed_file(ruled, 0.25)
  impute <- function(rules) {
    with_warnings(svyimpute_chained(. ~ 1, design, m = 2, sweeps = 1, rules = rules, seed = 1))
  }
  found <- impute(ruled$rules)
  expect_true("unseen_bound" %in% found$warnings)
  expect_output(print(quietly(svymean(~v1, found$value))), "pushed too far")
  ruled$rules[[1]][[2]][[3]] <- quote(3 * total)
  expect_false("unseen_bound" %in% impute(ruled$rules)$warnings)
})

test_that("a count of many logical items is refused at once, and the advice works", {
  withr::local_seed(1)
  ruled <- make_ticks(200, paste0("v", 1:14))
  design <- holed_file(list(data = as.data.frame(ruled$data == 1)))
  expect_fails(quick_chain(design, ruled$rules[1]), "rule", "as.integer(v1)", "between(v1, 0, 1)")
  counted <- lapply(setNames(nm = names(ruled$data)), function(name) {
    call("as.integer", as.name(name))
  })
  imp <- quick_chain(do.call(update, c(list(design), counted)), ruled$rules)
  expect_lte(max(rowSums(as.data.frame(imp)[names(ruled$data)])), 4)
})

test_that("a sum that nests deeper than R recurses is read", {
  withr::local_seed(1)
  ruled <- many_rules("sum", 600, 4)
  holed <- ruled$data
  holed$v7[1] <- NA
  found <- svyimpute_deduce(v7 ~ 1, equal_weights(holed), ruled$rules[1])
  expect_equal(as.data.frame(found)$v7, ruled$data$v7)
})
