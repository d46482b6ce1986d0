# The chain under rules and skip patterns, against plain R.

# How a change of the parameters moves the logarithms of the draws' fractions, before the factor
# m / (m - 1). `exact(parameters)` gives the draws' log probabilities, with a column for each unit.
expect_moves <- function(imp, units, exact) {
  step <- imp$steps[[length(imp$steps)]]
  problem <- imputed_class(unclass(imp), step, 1, seq_along(step$rows))
  models <- flat_map(problem$items, `[[`, "models")
  start <- pluck(models, "parameters")
  changes <- withr::with_seed(1, lapply(lengths(start), rnorm, sd = 1e-6))
  steps <- cbind(unlist(Map(solve, pluck(models, "root"), changes)))
  copies <- step$model$copies
  moved <- matrix(log(call_chain(wrap__chained_fractions, problem, steps, units)), copies)
  expected <- exact(Map(`+`, start, changes)) - exact(start)
  centred <- function(values) c(scale(values, scale = FALSE)) * 1e6
  expect_equal(centred(moved) * (copies - 1) / copies, centred(expected), tolerance = 1e-4)
}

standardized <- function(values, weights) {
  moments <- cov.wt(cbind(values), weights, method = "ML")
  (values - moments$center) / sqrt(moments$cov[1])
}

graded <- withr::with_seed(1, {
  data <- data.frame(w = runif(900, 1, 3), x = rnorm(900))
  data$y <- findInterval(data$x + rlogis(900), c(-2, -0.7, 0.5, 1.5)) + 1
  lacks <- runif(900) < data$y / 8
  data$low <- ifelse(lacks, ifelse(data$y < 3, 1, 3), NA)
  data$high <- ifelse(data$low == 1, 2, NA)
  data$y[lacks] <- NA
  data
})

test_that("a bracket is evidence in the fit, and its draws are truncated", {
  imp <- svyimpute_chained(
    y ~ x,
    unclustered(graded),
    m = 200,
    rules = ~ bracket(y, low, high),
    seed = 1
  )
  fit <- imp$fills[[1]]$fits[[1]]
  x <- standardized(graded$x, graded$w)
  below <- function(parameters, value, x) {
    make.link(fit$link)$linkinv(c(-Inf, parameters[1:4], Inf)[value + 1] + parameters[5] * x)
  }
  low <- pmax(graded$y, graded$low, na.rm = TRUE)
  high <- pmin(graded$y, graded$high, 5, na.rm = TRUE)
  within <- function(parameters) below(parameters, high, x) - below(parameters, low - 1, x)
  deviance <- function(parameters) -sum(graded$w * log(within(parameters)))
  best <- suppressWarnings(optim(
    c(-2, -1, 0, 1, 0),
    deviance,
    method = "BFGS",
    control = list(reltol = 1e-14)
  ))
  expect_equal(fit$parameters, best$par, tolerance = 1e-4)

  units <- which(is.na(graded$y))
  chance <- function(parameters, value) {
    (below(parameters, value, x) - below(parameters, value - 1, x)) / within(parameters)
  }
  expected <- vapply(
    1:5,
    function(value) sum((chance(fit$parameters, value) * (low <= value & value <= high))[units]),
    0
  )
  expect_ratio(tabulate(imputations(imp)$value) / 200, expected, 0.03)
})

# Two ordered items, which 50 units lack, and which are in order in the rows that are `bound`.
# `second` gives the second item's chances, before the rule, with a column for each level.
expect_block_moves <- function(bound, second) {
  withr::local_seed(1)
  data <- data.frame(w = 1, x = rnorm(300), a = sample(1:4, 300, TRUE), b = sample(1:4, 300, TRUE))
  data[bound, c("a", "b")] <- cbind(pmin(data$a, data$b), pmax(data$a, data$b))[bound, ]
  data[c("a", "b")] <- lapply(data[c("a", "b")], ordered)
  data[1:50, c("a", "b")] <- NA
  design <- unclustered(cbind(data, bound))
  rule <- ~ if (bound) a <= b
  imp <- quietly(svyimpute_chained(a + b ~ x, design, m = 10, rules = rule, seed = 1))
  links <- lapply(imp$fills, function(fill) fill$fits[[1]]$link)
  drawn <- lapply(imp$fills, function(fill) cbind(1:500, c(fill$drawn) + 1))
  x <- rep(standardized(data$x, data$w)[1:50], each = 10)
  of_a <- Filter(function(source) identical(source$item, "a"), imp$steps[[1]]$model$sources)
  by_level <- vapply(
    of_a,
    function(source) standardized(source$values[-(1:50)], rep(1, 250))[match(1:4, data$a[-(1:50)])],
    numeric(4)
  )
  expect_moves(imp, 1:50, function(parameters) {
    first <- cumulative_chances(parameters[[1]], cbind(x), links[[1]])[drawn[[1]]]
    allowed <- second(parameters[[2]], cbind(x, by_level[drawn[[1]][, 2], ]), links[[2]]) *
      outer(drawn[[1]][, 2], 1:4, "<=")
    matrix(log(first * allowed[drawn[[2]]] / rowSums(allowed)), 10)
  })
}

cumulative_chances <- function(parameters, columns, link) {
  shift <- drop(columns %*% parameters[-(1:3)])
  below <- make.link(link)$linkinv(outer(shift, parameters[1:3], "+"))
  cbind(below, 1) - cbind(0, below)
}

test_that("a block's fractions move as its joint, truncated probability does", {
  expect_block_moves(1:300 <= 50, cumulative_chances)
  # Where the rule bars levels to respondents too, the second item's model is multinomial.
  expect_block_moves(rep(TRUE, 300), function(parameters, columns, link) {
    exp(cbind(1, columns) %*% cbind(0, matrix(parameters, ncol = 3)))
  })
})

test_that("levels that a rule bars are out of the fit too", {
  withr::local_seed(1)
  young <- rep(c(TRUE, FALSE), 2000)
  job <- ifelse(
    young,
    sample(c("study", "none"), 4000, TRUE, 2:1),
    sample(c("study", "none", "work"), 4000, TRUE, c(2, 1, 3))
  )
  data <- data.frame(w = 1, young, job = with_holes(job, 0.5))
  imp <- svyimpute_chained(job ~ 1, unclustered(data), rules = ~ if (young) job != "work")
  shares <- coef(svymean(~job, subset(imp, !young)))
  expect_equal(unname(shares), c(1, 2, 3) / 6, tolerance = 0.06)
})

test_that("parts that depend on their total's size are drawn as shares", {
  withr::local_seed(1)
  data <- data.frame(w = 1, total = exp(rnorm(500, sd = 2)), share = rbeta(500, 20, 10))
  data <- transform(data, a = with_holes(total * share))
  imp <- svyimpute_chained(
    a + b ~ 1,
    unclustered(transform(data, b = total - a)),
    rules = list(~ a + b == total, ~ a >= 0, ~ b >= 0)
  )
  expect_equal(summary(imp)$chain$outcome[1], "share")
  drawn <- subset(imputations(imp), item == "a")
  expect_ratio(sd(drawn$value / data$total[drawn$row]), sd(data$share), 0.1)
})

smokers <- make_smokers()
smoking <- function(data = smokers, ...) {
  svyimpute_chained(
    ever + now + cigarettes + health ~ x,
    clustered(data),
    eligible = smoking_skips,
    seed = 1,
    ...
  )
}

test_that("a follow-up has a value in exactly the draws that ask it", {
  imp <- expect_no_warning(smoking(m = 6))
  files <- each_draw(imp)
  for (file in files) {
    expect_equal(is.na(file$now), file$ever == "no")
    expect_equal(is.na(file$cigarettes), !file$now %in% TRUE)
    expect_equal(file$cigarettes_imp, is.na(smokers$cigarettes) & !is.na(file$cigarettes))
    expect_unchanged(file, smokers)
  }
  stacked <- clustered(do.call(rbind, files))
  means <- function(design) svymean(~cigarettes, design, na.rm = TRUE)
  expect_equal(coef(means(imp)), coef(means(stacked)))
  expect_same_result(svymean(~cigarettes, subset(imp, now)), means(imp))
  expect_same_result(
    means(suppressMessages(as.svrepdesign(imp))),
    svymean(~cigarettes, imp, na.rm = TRUE, variance = "BRR")
  )
  expect_true(is.na(coef(svymean(~cigarettes, imp))))
  fit <- svyglm(health ~ cigarettes, imp)
  expect_equal(coef(fit), coef(svyglm(health ~ cigarettes, stacked)))
  never <- sum(Reduce(`&`, lapply(pluck(files, "cigarettes"), is.na)))
  expect_output(print(fit), paste(never, "units deleted"))
  expect_equal(summary(imp)$chain$predictors, c(rep("x, health", 3), "x, ever, now, cigarettes"))
  expect_s3_class(plot(imp), "ggplot")
})

test_that("a filter and its follow-up move as their joint probability does", {
  data <- transform(smokers, ever = ever == "yes")
  imp <- svyimpute_chained(
    ever + now ~ x,
    clustered(data),
    m = 10,
    eligible = list(now = ~ever),
    seed = 1
  )
  units <- which(is.na(data$ever))
  x <- rep(standardized(data$x, data$w)[units], each = 10)
  codes <- lapply(imp$fills, function(fill) c(fill$drawn[, match(units, fill$at)]))
  expect_moves(imp, units, function(parameters) {
    logs <- Map(
      function(own, code) dbinom(code, 1, plogis(own[1] + own[2] * x), log = TRUE),
      parameters,
      codes
    )
    matrix(logs[[1]] + ifelse(is.na(codes[[2]]), 0, logs[[2]]), 10)
  })
})

test_that("an answer settles its filters, and a value where none was asked is not used", {
  data <- smokers
  answered <- which(!is.na(data$cigarettes))[1:3]
  data[answered, c("ever", "now")] <- NA
  stray <- which(data$ever == "no")[1]
  data$cigarettes[stray] <- 400L
  imp <- expect_cautions(smoking(data), "stray", paste("row", stray))
  expect_equal(subset(imputations(imp), method == "deduce")$row, rep(answered, 2))
  expect_equal(filled(imp, "now")[answered], rep(TRUE, 3))
  expect_equal(filled(imp, "cigarettes")[stray], 400)
  expect_lt(max(as.numeric(subset(imputations(imp), item == "cigarettes")$value)), 100)
  data[which(!is.na(data$cigarettes))[1:40], c("ever", "now")] <- NA
  expect_match(summary(quietly(smoking(data)))$notes, "settled many holes", all = FALSE)
  coded <- transform(smokers, cigarettes = replace(cigarettes, ever == "no" | !now, 0L))
  expect_cautions(smoking(coded), "skip_codes", "`cigarettes`")
})

test_that("rules hold behind filters, and any one of several filters can ask", {
  data <- transform(smokers, old = x > 1)
  data$advice <- with_holes(ifelse(data$old | data$now %in% TRUE, data$x > 0.5 * data$psu %% 3, NA))
  rule <- ~ cigarettes <= 60 - health
  skips <- c(smoking_skips, advice = ~ old | now)
  imp <- quietly(svyimpute_chained(
    ever:advice - old ~ x,
    clustered(data),
    m = 4,
    eligible = skips,
    rules = rule
  ))
  broken <- which(data$cigarettes > 60 - data$health)
  expect_equal(check_rules(imp, rule)$fail_rows[[1]], broken)
  for (file in each_draw(imp)) {
    expect_equal(is.na(file$advice), !(file$old | file$now %in% TRUE))
  }
})

test_that("a skip pattern that cannot be followed is refused", {
  skipping <- function(skips, formula = ever + now ~ x) {
    svyimpute_chained(formula, clustered(smokers), eligible = skips)
  }
  expect_fails(skipping(list(~ ever == "yes")), "argument", "named")
  expect_fails(skipping(smoking_skips), "argument", "`cigarettes`")
  expect_fails(skipping(list(now = ~ ever == "yes", ever = ~now)), "eligible", "read each other")
  expect_fails(skipping(smoking_skips[1], now ~ x), "eligible", "Add it to the items")
  expect_fails(skipping(~ ever == "yes"), "eligible", "list(item = ~ filter)")
})

# `gas` is asked only of homes that have it.
make_bills <- function(n = 500, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(w = 1, x = rnorm(n), has_gas = runif(n) < 0.55)
  data$power <- round(exp(7 + data$x / 4 - data$has_gas / 3 + rnorm(n, sd = 0.4)))
  data$gas <- ifelse(data$has_gas, round(exp(6 + data$x / 4 + rnorm(n, sd = 0.5))), NA)
  data$total <- data$power + ifelse(data$has_gas, data$gas, 0)
  data$true_power <- data$power
  data[c("power", "gas", "total")] <- lapply(data[c("power", "gas", "total")], with_holes, 0.3)
  data
}

impute_bills <- function(data, rules, seed = 1) {
  svyimpute_chained(
    power + gas + total ~ x + has_gas,
    unclustered(data),
    m = 5,
    eligible = list(gas = ~has_gas),
    rules = rules,
    seed = seed
  )
}

test_that("the rest of a rule binds where one of its items is not asked", {
  data <- make_bills()
  joined <- quietly(impute_bills(data, list(~ power <= total & gas <= total)))
  branched <- quietly(impute_bills(
    data,
    list(~ if (has_gas) power + gas == total else power == total)
  ))
  for (draw in 1:5) {
    expect_passing(as.data.frame(joined, draw = draw), list(~ power <= total))
    expect_passing(as.data.frame(branched, draw = draw), list(~ if (!has_gas) power == total))
  }
  expect_false(any(grepl("do not bind", summary(branched)$notes)))
})

test_that("cells whose sum does not bind are still drawn together, with a warning", {
  data <- make_bills(1500)
  imp <- quietly(impute_bills(data, list(~ power + gas == total, ~ power >= 0, ~ gas >= 0)))
  expect_match(summary(imp)$notes, "do not bind", all = FALSE)
  open <- with(data, !has_gas & is.na(power) & is.na(total))
  drawn <- vapply(each_draw(imp), function(file) mean(file$power[open]), 0)
  expect_equal(mean(drawn), mean(data$true_power[open]), tolerance = 0.15)
})

test_that("a follow-up that is tied to other items leaves the standard error stable", {
  data <- make_bills()
  known <- SE(svymean(~true_power, unclustered(data)))[[1]]
  for (seed in 1:4) {
    ratio <- se(quietly(svymean(~power, impute_bills(data, NULL, seed)))) / known
    expect_true(ratio > 0.95 && ratio < 1.35)
  }
})

test_that("a long sum that no rule states is warned of", {
  data <- make_accounts(600)
  withr::local_seed(1)
  parts <- paste0("part", 1:6)
  data[parts] <- matrix(rgamma(3600, 4), 600)
  data$whole <- rowSums(data[parts])
  data[c(parts, "whole")] <- lapply(data[c(parts, "whole")], with_holes, 0.12)
  impute <- function(...) {
    quietly(svyimpute_chained(all_of(parts) + whole ~ x, clustered(data), m = 3, sweeps = 2, ...))
  }
  expect_match(summary(impute())$notes, "nearly determine.*`whole`", all = FALSE)
  sum <- as.formula(paste("~ whole ==", paste(parts, collapse = " + ")))
  expect_false(any(grepl("nearly determine", summary(impute(rules = list(sum)))$notes)))
})

test_that("a variance that is nearly all the models' is warned of", {
  imp <- quietly(impute_bills(make_bills(), NULL))
  result <- quietly(svymean(~power, imp))
  expect_silent(check_stability(imp, imp$fills[1], about_of(result)))
  inflated <- list(nonresponse_share = 0.99, simulation_share = 1e-4)
  expect_warning(check_stability(imp, imp$fills[1], inflated), class = "svyimpute_warning_unstable")
})

test_that("a wide bracket in which nobody gave a value is warned of, on results too", {
  data <- transform(make_bills(), low = ifelse(true_power > 1500, 1500, NA), high = NA)
  data$power <- replace(data$true_power, !is.na(data$low), NA)
  rules <- list(~ bracket(power, low, high))
  expect_warning(
    imp <- svyimpute_chained(power ~ x, unclustered(data), m = 3, rules = rules, seed = 1),
    class = "svyimpute_warning_unseen_bracket"
  )
  expect_output(print(quietly(svymean(~power, imp))), "Hardly any reported value")
  expect_match(notes_of(quietly(svymean(~power, imp))), "Brackets keep the check .* `power`")
})

test_that("a rule cannot tie an item to an earlier step's draws", {
  first <- svyimpute_chained(total ~ x, unclustered(make_bills()), m = 3, seed = 1)
  for (impute in list(svyimpute_chained, svyimpute_pmm)) {
    expect_error(
      quietly(impute(power ~ x, first, rules = list(~ power <= total))),
      "several draws",
      class = "svyimpute_error_rule"
    )
  }
})

test_that("a column that only a rule or a filter reads is checked like any other", {
  data <- transform(make_bills(), supply = ifelse(has_gas, "yes", "no"))
  impute <- function(data) {
    asked <- list(gas = ~ supply == "yes")
    svyimpute_chained(gas ~ x, unclustered(data), m = 2, eligible = asked, seed = 1)
  }
  first <- which(data$has_gas & is.na(data$gas))[1]
  expect_warning(impute(within(data, supply[first] <- "Yes ")), "differ only in case")
  expect_error(impute(within(data, supply[first] <- "")), "blank text")
})

test_that("an ordered level that a rule bars to some keeps its share among the others", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(8000), barred = runif(8000) < 0.5)
  data$y <- cut(data$x / 2 + rlogis(8000), c(-Inf, -1, 0, 1, Inf), letters[1:4], ordered = TRUE)
  data <- subset(data, !barred | y != "b")
  whole <- mean(data$y == "b")
  data$y <- with_holes(data$y, 0.5)
  rules <- list(~ if (barred) y != "b")
  imp <- quietly(svyimpute_chained(y ~ x + barred, equal_weights(data), rules = rules, seed = 1))
  share <- svymean(~y, imp)
  expect_lt(abs(coef(share)[["yb"]] - whole), 2.5 * se(share)[2])
})

test_that("a part that nearly equals its total is modelled in a form whose bins show its noise", {
  withr::local_seed(1)
  data <- data.frame(revenue = exp(rnorm(1500, 7, 1.3)))
  margin <- with_holes(rnorm(1500, 0.07, 0.1), 1 / 3)
  data <- transform(data, costs = revenue * (1 - margin), profit = revenue * margin)
  rules <- list(~ costs + profit == revenue)
  design <- equal_weights(data)
  imp <- expect_silent(suppressWarnings(
    svyimpute_chained(costs + profit ~ log(revenue), design, rules = rules),
    classes = "svyimpute_warning_steadied"
  ))
  alone <- svymean(~ I(profit / revenue), design, na.rm = TRUE)
  expect_ratio(se(svymean(~ I(profit / revenue), imp)), se(alone), 0.07)
})

test_that("a small unit's wild ratio is not given to a large one", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(1000), grant = exp(rnorm(1000, 7, 2)))
  data$other <- data$grant * exp(0.3 * data$x + 0.2 * rnorm(1000))
  wild <- order(data$grant)[100]
  data$other[wild] <- 1000 * data$grant[wild]
  data$x[wild] <- 4
  # The first is large and looks like that unit. The second is ordinary, but larger than any other.
  giants <- data.frame(x = c(8, 0), grant = c(1, 20) * max(data$grant), other = NA)
  data <- transform(rbind(giants, data), total = grant + other)
  rules <- list(~ grant + other == total, ~ other >= 0)
  imp <- quietly(svyimpute_chained(other + total ~ x, equal_weights(data), rules = rules, seed = 1))
  expect_true("ratio" %in% summary(imp)$chain$outcome)
  cells <- subset(imputations(imp), item == "other")
  expect_lte(max(cells$value[cells$row == 1]), 2 * max(data$other, na.rm = TRUE))
  expect_ratio(mean(cells$value[cells$row == 2]), giants$grant[2], 0.25)
})
