data <- make_sample()
complete <- make_sample(missing = 0)

fit_of <- function(imp, item, class = 1) {
  Find(function(fill) fill$item == item, imp$fills)$fits[[class]]
}

# The model of one item with holes, its respondents, and their bins.
lone_fit <- function(values) {
  data$item <- values
  fit <- fit_of(svyimpute_chained(item ~ x + z, clustered(data), seed = 1), "item")
  moments <- cov.wt(data[c("x", "z")], data$w, method = "ML")
  data[c("x", "z")] <- scale(data[c("x", "z")], moments$center, sqrt(diag(moments$cov)))
  data$w <- data$w / mean(data$w)
  list(fit = fit, data = data[!is.na(values), ])
}

test_that("an ordered item's fit is polr's, under the likelier link", {
  skip_if_not_installed("MASS")
  heavy <- withr::with_seed(1, replace(data$x + rt(240, 2) / 2, is.na(data$y), NA))
  links <- character()
  for (values in list(data$y, heavy, as.ordered(data$level))) {
    lone <- lone_fit(values)
    numbers <- as_numbers(lone$data$item)
    lone$data$bin <- ordered(findInterval(numbers, lone$fit$tops, left.open = TRUE))
    fits <- lapply(c(logit = "logistic", probit = "probit"), function(method) {
      control <- list(reltol = 1e-14, maxit = 5000)
      suppressWarnings(MASS::polr(bin ~ x + z, lone$data, w, method = method, control = control))
    })
    best <- fits[[lone$fit$link]]
    expect_equal(deviance(best), min(vapply(fits, deviance, 0)))
    expect_equal(lone$fit$parameters, unname(c(best$zeta, -coef(best))), tolerance = 1e-4)
    links <- c(links, lone$fit$link)
  }
  expect_setequal(links, c("logit", "probit"))
})

test_that("an item of two values has glm's fit, and its information", {
  lone <- lone_fit(as.numeric(data$flag))
  expected <- glm(item ~ x + z, quasibinomial(), lone$data, w, control = list(epsilon = 1e-14))
  expect_equal(lone$fit$parameters, unname(coef(expected)), tolerance = 1e-8)
  design_effect <- mean(data$w^2) / mean(data$w)^2
  unscaled <- unname(summary(expected)$cov.unscaled)
  expect_equal(tcrossprod(lone$fit$root), unscaled * design_effect, tolerance = 1e-6)
})

test_that("a factor's fit is multinom's, against its heaviest level", {
  skip_if_not_installed("nnet")
  lone <- lone_fit(data$level)
  lone$data$item <- reorder(lone$data$item, -lone$data$w, sum)
  expected <- nnet::multinom(item ~ x + z, lone$data, w, trace = FALSE, reltol = 1e-14)
  expect_equal(lone$fit$parameters, as.vector(t(coef(expected))), tolerance = 1e-5)
})

test_that("draws follow the model's probabilities", {
  imp <- svyimpute_chained(level ~ x, clustered(data), m = 1000, seed = 1)
  known <- transform(data, w = w / mean(w))[!is.na(data$level), ]
  skip_if_not_installed("nnet")
  expected <- predict(nnet::multinom(level ~ x, known, w, trace = FALSE), data, "probs")
  cells <- imputations(imp)
  shares <- prop.table(table(cells$row, cells$value), 1)
  expected <- expected[is.na(data$level), ]
  z <- (shares - expected) / sqrt(expected * (1 - expected) / 1000)
  expect_equal(mean(z^2), 1, tolerance = 0.3)
})

test_that("draws keep the mean and spread of groups that lie far apart", {
  # Twins, of whom one lacks the item, leave only the draws' own error.
  known <- expand.grid(noise = qnorm(ppoints(2000)), group = 0:1)
  known$y <- 6 * known$group + known$noise
  twins <- rbind(known, transform(known, y = NA))
  design <- svydesign(~1, weights = rep(1, nrow(twins)), data = twins)
  for (options in list(list(), list(rules = list(~ y > -100)), list(flexible = TRUE))) {
    imp <- do.call(svyimpute_chained, c(list(y ~ group, design, m = 50, seed = 1), options))
    cells <- imputations(imp)
    group <- twins$group[cells$row]
    expect_lt(max(abs(tapply(cells$value, group, mean) - c(0, 6))), 0.015)
    expect_lt(max(abs(tapply(cells$value, group, sd) - 1)), 0.015)
  }
})

typed <- withr::with_seed(2, {
  with(
    complete,
    data.frame(
      psu,
      stratum,
      w,
      x,
      number = with_holes(y),
      count = with_holes(rpois(240, exp(x / 2))),
      amount = with_holes(pmax(total - 50, 0)),
      date = with_holes(as.Date("2020-01-01") + round(100 * y2)),
      time = with_holes(as.POSIXct("2020-01-01", tz = "UTC") + 1e4 * z),
      flag = with_holes(flag),
      ordered = with_holes(ordered(level, c("low", "unused", "mid", "high"))),
      factor = with_holes(grp),
      `the text` = with_holes(sample(c("é", "b %s", "{c}"), 240, TRUE)),
      check.names = FALSE
    )
  )
})

test_that("every type comes back as it was, with reported values only, in every draw", {
  imp <- quietly(svyimpute_chained(. ~ x, clustered(typed), m = 3, seed = 1))
  items <- names(typed)[-(1:4)]
  files <- lapply(1:3, function(draw) as.data.frame(imp, draw = draw))
  for (file in files) {
    for (item in items) {
      known <- !is.na(typed[[item]])
      expect_identical(attributes(file[[item]]), attributes(typed[[item]]))
      expect_identical(file[[item]][known], typed[[item]][known])
      expect_true(all(file[[item]] %in% typed[[item]][known]))
    }
  }
  expect_false(identical(files[[1]], files[[2]]))
  models <- summary(imp)$chain
  expect_equal(models$item, items)
  expect_equal(models$model[c(6, 8, 9)], c("logistic", rep("multinomial logit", 2)))
  expect_match(models$model[c(1:5, 7)], "^cumulative")
})

test_that("labelled codes have no order, and keep their labels in every draw", {
  skip_if_not_installed("haven")
  codes <- replace(as.double(complete$grp), is.na(data$y), 9)
  data$codes <- haven::labelled_spss(codes, c(a = 1, b = 2, c = 3, Refused = 9), na_values = 9)
  data$capped <- haven::labelled(pmin(data$y2, 13), c(`13 or more` = 13))
  imp <- svyimpute_chained(codes + capped ~ x, clustered(data), seed = 1)
  expect_equal(sub(" .*", "", summary(imp)$chain$model), c("multinomial", "cumulative"))
  second <- as.data.frame(imp, draw = 2)$codes
  expect_identical(attributes(second), attributes(data$codes))
  expect_setequal(as.vector(unclass(second)), 1:3)
})

test_that("a predictor with holes is imputed too, and its functions follow its draws", {
  imp <- expect_cautions(
    svyimpute_chained(y ~ poly(y2, 2) + flag:x + is.na(level), clustered(data), seed = 1),
    "imputed_too",
    "`y2`, `flag`"
  )
  models <- summary(imp)$chain
  expect_equal(models$item, c("y", "y2", "flag"))
  expect_equal(models$predictors[-1], c("level, flag, x, y", "y2, level, y"))

  curved <- withr::with_seed(1, {
    a <- rnorm(2000)
    data.frame(w = 1, a = with_holes(a, 0.1), b = with_holes(a^2 + rnorm(2000)))
  })
  imp <- svyimpute_chained(a + b ~ I(a^2), unclustered(curved), seed = 1)
  alone <- subset(update(imp, kept = !is.na(curved$a)), kept)
  expect_equal(coef(quietly(svyglm(b ~ I(a^2), alone)))[[2]], 1, tolerance = 0.07)
})

test_that("`models` replaces an item's predictors", {
  models <- list(y ~ . - y2 + z:grp, y2 ~ flag)
  imp <- svyimpute_chained(y + y2 + flag ~ x, clustered(data), models = models, seed = 1)
  predictors <- strsplit(summary(imp)$chain$predictors, ", ")
  expect_setequal(predictors[[1]], c("x", "flag", "z", "grp"))
  expect_setequal(predictors[[2]], "flag")
  expect_setequal(predictors[[3]], c("x", "y", "y2"))
  impute <- function(...) svyimpute_chained(y + y2 ~ x, clustered(data), models = list(...))
  expect_fails(impute(z ~ x), "argument", "`z`")
  expect_fails(impute(y ~ x, y ~ z), "argument", "each item once")
  expect_fails(impute(y ~ log(y)), "argument", "cannot predict itself")
  expect_fails(impute(y ~ . - Y2), "argument", "`Y2`")
  expect_fails(impute(y ~ 0 + x), "argument", "intercept")
  expect_fails(impute(y ~ I(y2 * x)), "argument", "y2:x")
})

test_that("models and donors stay within a class", {
  imp <- quietly(svyimpute_chained(y + level ~ x, clustered(data), by = ~grp, seed = 1))
  cells <- subset(imputations(imp), item == "y")
  expect_equal(as.character(data$grp[match(cells$value, as.character(data$y))]), cells$class)
  expect_equal(cells$class, as.character(data$grp[cells$row]))
  # A class's standard error then rests on its own rows alone.
  influence <- attr(svytotal(~y, subset(imp, grp == "b"), influence = TRUE), "influence")
  expect_equal(nrow(influence), sum(data$grp == "b"))
})

hard_cases <- list(
  separation = list(y ~ x + apart, transform(data, y = ifelse(is.na(y), NA, x > 0), apart = x > 0)),
  `a rare level` = list(
    level ~ x + grp,
    within(data, {
      level <- replace(as.character(level), which(!is.na(level))[1], "rare")
    })
  ),
  `a level that only a recipient has` = list(
    y ~ x + grp,
    within(data, {
      grp <- replace(as.character(grp), which(is.na(y))[1], "rare")
    })
  ),
  `collinear items` = list(
    y + y2 + sum ~ x,
    withr::with_seed(1, {
      transform(
        data,
        sum = with_holes(complete$y + complete$y2),
        y = with_holes(complete$y),
        y2 = with_holes(complete$y2)
      )
    })
  ),
  `a repeated covariate` = list(y ~ x + I(2 * x), data),
  `a constant item` = list(y + y2 ~ x, transform(data, y = 0 * y + 7)),
  `more predictors than respondents` = list(y + y2 ~ factor(id %% 100) + x, data)
)

for_each(hard_cases, "a hard case gives a stable fit and says so once", function(case, name) {
  classes <- c(
    "steadied",
    switch(name, `collinear items` = "coarse", `a constant item` = "one_value")
  )
  imp <- expect_cautions(svyimpute_chained(case[[1]], clustered(case[[2]]), seed = 1), classes)
  expect_length(summary(imp)$notes, length(classes))
  item <- reformulate(summary(imp)$items$item[1])
  errors <- lapply(c("auto", "jackknife", "naive"), function(variance) {
    se(quietly(svytotal(item, imp, variance = variance)))
  })
  expect_ratio(errors[[1]], errors[[2]], 0.2)
  expect_lt(max(errors[[1]] / errors[[3]]), 3)
})

test_that("among many items, the screen keeps those that predict", {
  wide <- withr::with_seed(1, {
    wide <- as.data.frame(matrix(rnorm(200 * 70), 200))
    wide$V1 <- wide$V1 + wide$V40 - wide$V70
    cbind(as.data.frame(lapply(wide, with_holes, 0.1)), w = 1)
  })
  imp <- expect_cautions(
    svyimpute_chained(. ~ 1, unclustered(wide), m = 5, seed = 1),
    "steadied",
    "chosen"
  )
  first <- summary(imp)$chain[1, ]
  expect_true(all(c("V40", "V70") %in% strsplit(first$predictors, ", ")[[1]]))
  expect_lt(first$columns, 15)

  # The variance of an association that was screened out is that of models which hold it.
  other <- setdiff(names(wide)[2:70], strsplit(first$predictors, ", ")[[1]])[1]
  wide[2:100, other] <- NA
  impute <- function(...) quietly(svyimpute_chained(. ~ 1, unclustered(wide), seed = 1, ...))
  model <- reformulate(other, "V1")
  screened <- svyglm(model, impute())
  expect_match(notes_of(screened), "The screen left")
  held <- impute(models = list(reformulate(c(".", other), "V1"), reformulate(c(".", "V1"), other)))
  expect_ratio(se(screened)[2], se(svyglm(model, held))[2], 0.15)
  expect_ratio(se(update(screened, design = impute(), variance = "jackknife")), se(screened), 0.15)
})

test_that("a chain that was stopped early says that it drifts", {
  slow <- withr::with_seed(1, {
    a <- rnorm(4000)
    b <- a + rnorm(4000, sd = 0.3)
    data.frame(w = 1, a = replace(a, b > 0.8, NA), b = replace(b, b < 0.8 & runif(4000) < 0.4, NA))
  })
  impute <- function(...) {
    svyimpute_chained(a + b ~ 1, unclustered(slow), eligible = ~TRUE, seed = 1, ...)
  }
  early <- expect_cautions(impute(sweeps = 2), "drift", "`sweeps`")
  expect_equal(summary(early)$chain$sweeps, c(2, 2))
  expect_lte(max(summary(quietly(impute()))$chain$drift), 1)
})

test_that("recipients who belong beyond the reported values are warned of, on results too", {
  steep <- withr::with_seed(1, {
    x <- rnorm(400)
    data.frame(w = 1, x, y = replace(x + rnorm(400, sd = 0.3), runif(400) < plogis(3 * x - 1), NA))
  })
  imp <- expect_cautions(svyimpute_chained(y ~ x, unclustered(steep), seed = 1), "range", "`y`")
  expect_match(notes_of(quietly(svyglm(y ~ x, imp))), "pulled inwards")
  expect_silent(svyimpute_chained(y ~ x, unclustered(transform(steep, y = pmin(y, 0.3))), seed = 1))
})

test_that("bad input is refused by cause", {
  impute <- function(formula, with = data, ...) svyimpute_chained(formula, clustered(with), ...)
  expect_fails(impute(y ~ x, m = 1), "argument", "`m`")
  expect_fails(impute(y ~ x, sweeps = 0), "argument", "`sweeps`")
  expect_fails(impute(y + y2 ~ x, transform(data, y2 = NA)), "no_respondent", "`y2`")
  expect_fails(impute(y ~ y2, transform(data, y2 = NA)), "no_respondent", "`y2`")
  expect_fails(impute(. ~ x, complete), "unknown_column", "No column has missing values")
  expect_fails(impute(y ~ x, by = ~flag), "incomplete", "svyimpute_chained(y ~ x + flag, design)")
  expect_fails(
    impute(y ~ x, by = ~ is.na(y2), transform(data, y = ifelse(is.na(y2), NA, y))),
    "no_respondent"
  )
  expect_fails(
    impute(y ~ is.na(y2), transform(data, y = ifelse(is.na(y2), NA, y))),
    "unseen_level",
    "TRUE"
  )
  expect_fails(suppressWarnings(impute(y ~ sqrt(y2 - 11))), "incomplete", "does not exist")
  named <- transform(data, name = ifelse(is.na(y), NA, paste("n", id)))
  expect_fails(impute(name ~ x, named), "limit", "`name`", "50")
  many <- data.frame(w = 1, y = c(1:10, rep(NA, 4e5)))
  expect_fails(svyimpute_chained(y ~ 1, unclustered(many), m = 1000), "limit", "Lower `m`")
})

test_that("items that determine each other and go missing together are drawn as a block", {
  withr::local_seed(1)
  body <- data.frame(height = rnorm(1500, 1.7, 0.1), index = exp(rnorm(1500, 3.3, 0.2)))
  body$weight <- body$index * body$height^2
  body[1:150, ] <- NA
  design <- equal_weights(body)
  imp <- quietly(svyimpute_chained(height + index + weight ~ 1, design))
  # Rows that reported nothing add nothing, so these are the complete rows' standard errors.
  for (statistic in list(svymean, svyvar)) {
    expect_ratio(se(statistic(~index, imp)), se(statistic(~index, design, na.rm = TRUE)), 0.06)
  }
})

test_that("a tie that no block holds is warned of, on every result", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(600, sd = 2), a = rnorm(600))
  data$b <- data$x - data$a + rnorm(600, sd = 0.1)
  data[1:60, c("a", "b")] <- NA
  impute <- function() svyimpute_chained(a + b ~ x, equal_weights(data))
  imp <- expect_cautions(
    suppressWarnings(impute(), classes = "svyimpute_warning_steadied"),
    "tied",
    "`a`, `b`",
    "`rules`"
  )
  expect_match(notes_of(quietly(svymean(~a, imp))), "too large")
  expect_equal(
    suppressMessages(with_warnings(as.svrepdesign(imp)))$warnings,
    c("remark", "unstable")
  )
})

test_that("an item whose bins hide its noise is warned of, and its difference is sound", {
  withr::local_seed(1)
  data <- data.frame(before = rnorm(2000), change = with_holes(rnorm(2000), 1 / 3))
  impute <- function(scale) {
    data$after <- data$before + scale * data$change
    svyimpute_chained(after ~ before, equal_weights(data), seed = 1)
  }
  imp <- expect_cautions(impute(0.1), "coarse", "`after`", "too small")
  expect_match(notes_of(svymean(~ I(after - before), imp)), "more closely than their bins")
  # The respondents alone tell of the change.
  alone <- se(svymean(~change, equal_weights(data), na.rm = TRUE))
  expect_ratio(se(svymean(~ I(after - before), expect_silent(impute(0.5)))), 0.5 * alone, 0.05)
  mended <- expect_silent(svyimpute_chained(change ~ before, equal_weights(data), seed = 1))
  mended <- update(mended, after = before + 0.1 * change)
  expect_ratio(se(svymean(~ I(after - before), mended)), 0.1 * alone, 0.05)
})

test_that("a rare amount is drawn from all of its reported values", {
  withr::local_seed(1)
  data <- data.frame(
    y = c(1:20 * 100, numeric(1980), rep(NA, 20)),
    x = rnorm(2020) + rep(c(6, 0, 6), c(20, 1980, 20)),
    w = rep(c(1, 100, 1), c(20, 1980, 20))
  )
  values <- imputations(quietly(svyimpute_chained(y ~ x, unclustered(data), seed = 1)))$value
  expect_ratio(mean(values[values > 0]), 1050, 0.25)
})

test_that("the drift after one sweep is that sweep's whole move", {
  withr::local_seed(1)
  common <- rnorm(1500)
  data <- data.frame(x = rnorm(1500), a = common + rnorm(1500) / 3, b = common + rnorm(1500) / 3)
  data$c <- with_holes(common + rnorm(1500) / 3, 0.1)
  data[common > -0.5 & runif(1500) < 0.95, c("a", "b")] <- NA
  imp <- quietly(svyimpute_chained(a + b + c ~ x, equal_weights(data), sweeps = 1, seed = 1))
  draws <- subset(imputations(imp), item == "a")
  error <- sqrt(mean(tapply(draws$value, draws$row, var)) / nrow(draws))
  moved <- abs(diff(imp$fills[[1]]$fits[[1]]$trace))
  expect_ratio(summary(imp)$chain$drift[1], moved / error, 0.5)
})
