low_rank_file <- function(n = 72, items = 9) {
  withr::local_seed(2)
  data <- make_sample(n)[c("psu", "stratum", "w", "x", "z", "grp")]
  y <- outer(data$x, rnorm(items)) +
    matrix(rnorm(2 * n), n) %*% matrix(rnorm(2 * items), 2) +
    rnorm(n * items, 5, 0.5)
  y[, -1][runif(n * (items - 1)) > plogis(1 + data$x / 2)] <- NA
  cbind(data, `colnames<-`(y, paste0("q", seq_len(items))))
}
data <- low_rank_file()
items <- paste0("q", 1:9)
means <- reformulate(items)
y <- as.matrix(data[items])
x <- cbind(1, data$x, data$z)
tuning <- list(tau1 = 1e-3, tau2 = 0.006, alpha = 0.9)
published <- function(design, formula = q1:q9 ~ x + z) {
  svyimpute_mc(
    formula,
    design,
    method = "closed_form",
    standardize = FALSE,
    clamp = FALSE,
    tuning = tuning
  )
}

test_that("the closed form and its Fay BRR variance are the paper's", {
  fay <- as.svrepdesign(clustered(data), type = "Fay", fay.rho = 0.5, mse = TRUE)
  expected <- withReplicates(fay, function(w, data) oracle_closed_form(y, x, w, tuning)$means)
  expect_gt(summary(published(fay))$completion$rank, 0)
  for (found in list(
    svymean(means, published(clustered(data)), variance = "BRR"),
    svymean(means, published(fay))
  )) {
    expect_equal(coef(found), coef(expected), tolerance = 1e-7)
    expect_equal(numbers(vcov(found)), numbers(vcov(expected)), tolerance = 1e-6)
  }
})

test_that("the closed form is the paper's on a wide matrix too", {
  wide <- low_rank_file(156, 160)
  values <- as.matrix(wide[-(1:6)])
  expected <- oracle_closed_form(values, cbind(1, wide$x, wide$z), wide$w, tuning)$means
  expect_equal(
    coef(svymean(reformulate(colnames(values)), published(clustered(wide), q1:q160 ~ x + z))),
    expected,
    tolerance = 1e-7
  )
})

test_that("the iterative solver finds the plain-R solution", {
  own <- list(tau1 = 1e-3, tau2 = 0.05, alpha = 0.95)
  imp <- svyimpute_mc(q1:q9 ~ x + z, clustered(data), clamp = FALSE, tuning = own)
  expect_equal(
    coef(svymean(means, imp)),
    oracle_iterative(y, x[, -1], data$w, own),
    tolerance = 1e-5
  )
})

test_that("the plug-in variances are Appendix D's", {
  fit <- oracle_closed_form(y, x, data$w, tuning)
  r <- !is.na(data$q2)
  n <- nrow(data)
  size <- sum(data$w)
  w <- data$w[r]
  p <- fit$p[r, 2]
  missed <- (1 - p) * ((data$q2 - fit$fitted[, 2])[r] / p)^2
  centred <- data$q2[r] - fit$means[2]
  expected <- c(
    poisson = sum(w^2 * missed + w^2 * (1 - 1 / w) * centred^2 / p) / size^2,
    srs = sum(missed) /
      n^2 +
      (1 - n / size) / n * (sum(centred^2 / p) / n - (sum(centred / p) / n)^2),
    pps = (sum(w^2 * missed) +
      (sum((n * w * centred)^2 / p) - sum(n * w * centred / p)^2 / n) / (n * (n - 1))) /
      size^2
  )
  imp <- published(unclustered(data))
  for (sampling in names(expected)) {
    expect_equal(
      se(svymean(~q2, imp, variance = "plugin", sampling = sampling))^2,
      expected[[sampling]],
      tolerance = 1e-6
    )
  }
  total <- sum(w^2 * missed + w * (w - 1) * data$q2[r]^2 / p)
  expect_equal(se(svytotal(~q2, imp, variance = "plugin"))^2, total, tolerance = 1e-6)
  expect_fails(svymean(~q2, subset(imp, x > 0), variance = "plugin"), "plugin", "whole population")
  expect_fails(
    svymean(~y, each_method$pmm(clustered()), variance = "plugin"),
    "plugin",
    "svyimpute_mc()"
  )
})

for_each(
  list(iterative = "iterative", closed_form = "closed_form"),
  "units change nothing",
  function(method, name) {
    run <- function(data, ...) {
      svyimpute_mc(q1:q9 ~ x + z, clustered(data), method = method, seed = 1, ...)
    }
    imp <- run(data)
    other <- run(transform(data, q2 = 1000 * q2 - 3, x = 2000 + x / 100, w = w * 1e4))
    expect_equal(filled(other, "q2"), 1000 * filled(imp, "q2") - 3, tolerance = 1e-7)
    for (variance in c("linearization", "BRR")) {
      expect_same_result(
        svymean(~q3, other, variance = variance),
        svymean(~q3, imp, variance = variance),
        1e-6
      )
    }
    expect_identical(filled(run(data, tuning = summary(imp)$tuning), "q2"), filled(imp, "q2"))
  }
)

test_that("clamping keeps the range and the mean, or says that it cannot", {
  data$q2 <- pmin(data$q2, median(data$q2, na.rm = TRUE))
  run <- function(data, ...) svyimpute_mc(q1:q9 ~ x + z, clustered(data), seed = 1, ...)
  expect_gt(max(filled(run(data, clamp = FALSE), "q2")), max(data$q2, na.rm = TRUE))
  expect_equal(range(filled(run(data), "q2")), range(data$q2, na.rm = TRUE))
  expect_equal(coef(svymean(~q2, run(data))), coef(svymean(~q2, run(data, clamp = FALSE))))

  data$line <- ifelse(data$x > 1, NA, data$x)
  imp <- expect_cautions(
    svyimpute_mc(line ~ x, clustered(data), response = ~1, eligible = ~TRUE),
    "range",
    "`line`"
  )
  expect_equal(max(filled(imp, "line")), max(data$line, na.rm = TRUE))
  expect_match(summary(imp)$notes, "observed range")
  plugin <- quietly(svymean(~line, imp, variance = "plugin"))
  expect_match(notes_of(plugin), "observed range")
})

test_that("the floor on response probabilities is reported", {
  data$q2[data$x > 1] <- NA
  data$q2[data$x <= 1] <- data$z[data$x <= 1]
  imp <- expect_cautions(
    svyimpute_mc(q1 + q2 ~ x, clustered(data), clamp = FALSE, eligible = ~TRUE),
    "floored",
    "`q2`"
  )
  expect_match(summary(imp)$notes, "0.02")
})

test_that("categories are estimated from fractions, and rounded with balance", {
  data <- make_sample(600)
  imp <- svyimpute_mc(y + level + flag ~ x + grp, clustered(data), seed = 1)
  cells <- subset(imputations(imp), item == "level")
  expect_equal(as.vector(rowsum(cells$fraction, cells$row)), rep(1, sum(is.na(data$level))))
  counts <- tapply(data$w, data$level, sum) +
    tapply(data$w[cells$row] * cells$fraction, cells$value, sum)[levels(data$level)]
  totals <- svytotal(~level, imp)
  expect_equal(numbers(coef(totals)), numbers(counts))
  expect_lt(max(abs(coef(totals) - coef(svytotal(~level, completed_design(imp))))), 2 * max(data$w))
  expect_equal(unname(rowSums(vcov(svymean(~level, imp)))), c(0, 0, 0))
  expect_ratio(
    se(svymean(~ level + flag, imp, variance = "BRR")),
    se(svymean(~ level + flag, imp)),
    0.1
  )
})

test_that("a factor's own indicators do not give its level away", {
  data <- make_sample(600)
  data$noise <- withr::with_seed(
    1,
    factor(replace(sample(c("u", "v", "w"), 600, TRUE), runif(600) < 0.5, NA))
  )
  imp <- svyimpute_mc(noise + y ~ x, unclustered(data), seed = 1)
  # Nothing predicts it, so imputing can do no better than the respondents alone.
  expect_ratio(
    se(svymean(~noise, imp)),
    se(svymean(~noise, unclustered(data), na.rm = TRUE)),
    0.05
  )
})

test_that("a domain takes the replicates that suit the design", {
  label <- function(design) {
    capture_output(print(quietly(svymean(~y, subset(each_method$mc(design, seed = 1), x > 0)))))
  }
  expect_match(label(clustered()), "Fay's BRR")
  expect_match(label(svydesign(~psu, weights = ~w, data = make_sample())), "jackknife")
  expect_match(label(unclustered()), "bootstrap (200 replicates)", fixed = TRUE)
  imp <- each_method$mc(clustered(), seed = 1)
  expect_fails(
    svymean(~y, subset(imp, x > 0), variance = "linearization"),
    "needs_replicates",
    "`y`"
  )
  expect_output(print(svyratio(~y, ~y2, imp)), "linearization")
})

test_that("bad arguments name themselves", {
  run <- function(...) svyimpute_mc(y ~ x, clustered(), ...)
  expect_fails(run(tuning = list(tau1 = 1)), "argument", "`tuning`")
  expect_fails(run(tuning = list(tau1 = 1, tau2 = 1, alpha = 2)), "argument", "tuning$alpha")
  expect_fails(run(folds = 1), "argument", "`folds`")
  expect_fails(run(method = "svd"), "argument", "closed_form")
  expect_fails(run(clamp = NA), "argument", "`clamp`")
})

test_that("the NHANES questionnaire gives the reference figures", {
  nhanes <- read.csv(real_file("nhanes_2015.csv"))
  impute <- function(data) {
    design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTINT2YR, nest = TRUE, data = data)
    svyimpute_mc(INDFMPIR:WHQ190 ~ age + sex + race + education + partnered, design, seed = 1)
  }
  imp <- expect_no_warning(impute(nhanes))
  for (variance in c("BRR", "linearization")) {
    found <- svymean(~ WHD140 + CBD121 + IND235, imp, variance = variance)
    expect_true(all(abs(coef(found) - c(198.4, 206.0, 7.86)) < c(0.3, 4, 0.04)))
    expect_true(all(abs(se(found) / c(2.08, 19.9, 0.140) - 1) < 0.1))
  }
  items <- summary(imp)$items$item
  file <- as.data.frame(imp)[items]
  expect_equal(
    as.matrix(file)[!is.na(nhanes[items])],
    as.matrix(nhanes[items])[!is.na(nhanes[items])]
  )
  expect_equal(sapply(file, range), sapply(nhanes[items], range, na.rm = TRUE))
  expect_equal(coef(svymean(reformulate(items), imp)), sapply(file, weighted.mean, nhanes$WTINT2YR))

  nhanes$HSQ500[withr::with_seed(1, runif(nrow(nhanes))) < 0.7] <- NA
  masked <- impute(nhanes)
  expect_gt(se(svymean(~HSQ500, masked)), 1.5 * se(svymean(~HSQ500, masked, variance = "naive")))
})

test_that("the plug-in formulas warn that they ignore clusters", {
  imp <- each_method$mc(clustered(), seed = 1)
  expect_cautions(svymean(~y, imp, variance = "plugin"), "design", "clusters")
})

test_that("with most cells missing, replicates agree with imputing again in each", {
  withr::local_seed(1)
  data <- make_sample(600)[c("psu", "stratum", "w", "x")]
  items <- paste0("q", 1:10)
  common <- matrix(rnorm(1200), 600) %*% matrix(rnorm(20), 2)
  data[items] <- with_holes(data$x + common + rnorm(6000) / 3, 0.6)
  replicates <- as.svrepdesign(clustered(data), type = "Fay", fay.rho = 0.5, mse = TRUE)
  impute <- function(...) svyimpute_mc(all_of(items) ~ x, ..., seed = 1)
  imp <- impute(replicates)
  again <- refitted_result(replicates, function(design) {
    coef(svymean(reformulate(items), impute(design, tuning = summary(imp)$tuning)))
  })
  expect_ratio(se(svymean(reformulate(items), imp)), se(again), 0.01)
})
