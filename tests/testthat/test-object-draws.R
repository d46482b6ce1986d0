data <- make_sample()
impute <- function(design, ...) {
  quietly(svyimpute_chained(y + y2 + flag + level ~ x + grp, design, m = 4, seed = 1, ...))
}

# Every draw's file, one on top of the other, with a part of each weight.
on_fractions <- function(imp) {
  files <- lapply(1:4, function(draw) {
    design <- completed_design(imp, draw = draw)
    cbind(design$variables, part = as.vector(weights(design, "sampling")) / 4)
  })
  stacked <- do.call(rbind, files)
  svydesign(~psu, strata = ~stratum, weights = ~part, data = stacked[stacked$part > 0, ])
}

estimators <- list(
  function(design, ...) svymean(~ y + level + log(y2), design, ...),
  function(design, ...) svytotal(~ I(y * flag), subset(design, level != "low"), ...),
  function(design, ...) svyby(~y, ~ level + flag, design, svymean, ...),
  function(design, ...) svyratio(~y, ~y2, design, ...),
  function(design, ...) svyglm(flag ~ y + level, design, family = quasibinomial(), ...),
  function(design, ...) svyglm(y ~ cut(y2, c(0, 11, 20)), subset(design, flag), ...)
)

for_each(each_design(data), "estimates are survey's on the fractions", function(design, name) {
  imp <- impute(design)
  stacked <- on_fractions(imp)
  for (estimate in estimators) {
    expect_equal(coef(suppressWarnings(estimate(imp))), coef(estimate(stacked)), tolerance = 1e-7)
  }
  quartiles <- function(design) coef(suppressWarnings(svyquantile(~y, design, c(0.25, 0.75))))
  expect_equal(quartiles(imp), quartiles(stacked))
  expect_equal(c(quietly(svytable(~ level + flag, imp))), c(svytable(~ level + flag, stacked)))
})

test_that("the naive variance holds the fractions fixed", {
  imp <- impute(clustered(data))
  for (estimate in estimators) {
    expect_same_result(estimate(imp, variance = "naive"), estimate(on_fractions(imp)), 1e-4)
  }
})

test_that("each draw's file has its derived variables and its domain", {
  imp <- update(impute(clustered(data)), high = y > 22, both = cbind(y, y2), name = paste(level))
  cells <- imputations(imp)
  expect_equal(
    as.vector(tapply(cells$fraction, cells[c("row", "item")], sum, default = 1)),
    rep(1, 4 * length(unique(cells$row)))
  )
  for (draw in c(1, 3)) {
    file <- as.data.frame(imp, draw = draw)
    own <- cells[cells$draw == draw & cells$item == "y", ]
    expect_equal(file$y[own$row], as.numeric(own$value))
    expect_equal(file[c("high", "name")], data.frame(high = file$y > 22, name = paste(file$level)))
    expect_equal(file$both[, 2], file$y2)
    expect_equal(as.data.frame(subset(imp, high), draw = draw)$id, file$id[file$high])
  }
  expect_fails(as.data.frame(imp, draw = 5), "argument", "`draw`", "1 to 4")
  expect_fails(completed_design(each_method$pmm(clustered(data)), draw = 2), "argument", "`draw`")
})

test_that("counts are of units", {
  imp <- impute(clustered(data))
  expect_equal(nrow(imp), 240)
  expect_equal(nobs(svyglm(y ~ y2 + flag, imp)), 240)
  expect_equal(sum(svyby(~y, ~level, imp, unwtd.count)$counts), 240)
  result <- svymean(~y, imp, deff = "replace")
  stacked <- on_fractions(imp)$variables
  spread <- cov.wt(stacked["y"], stacked$part, method = "ML")$cov[1]
  expect_ratio(c(deff(result)), c(vcov(result)) / (spread / 239))
  fit <- svyglm(y ~ y2 + x, imp)
  expect_ratio(sum(fit$prior.weights), 240)
})

test_that("a linear model's likelihood ratio test is its Wald test", {
  imp <- impute(clustered(data))
  for (outcome in c("y", "x")) {
    fit <- quietly(svyglm(reformulate(c("y2", "grp"), outcome), imp))
    ratio <- quietly(regTermTest(fit, ~y2, method = "LRT"))
    expect_ratio(ratio$chisq / ratio$lambda, coef(summary(fit))[2, 3]^2, 1e-6)
  }
})

test_that("a group or a level that the first draw lacks is still counted", {
  data$rare <- ifelse(data$grp == "a" & data$x > 0.8, "seldom", as.character(data$flag))
  data$rare[data$stratum == 1 & data$x > 0] <- NA
  imp <- quietly(svyimpute_chained(rare ~ x + stratum, clustered(data), m = 200, seed = 1))
  cells <- subset(imputations(imp), value == "seldom")
  row <- setdiff(cells$row, cells$row[cells$draw == 1])[1]
  mass <- data$w[row] * sum(cells$fraction[cells$row == row])
  alone <- subset(imp, id == row)
  expect_equal(coef(quietly(svytotal(~rare, alone)))[["rareseldom"]], mass)
  expect_equal(quietly(svytable(~rare, alone))[["seldom"]], mass)
  expect_equal(coef(quietly(svyby(~ I(id / id), ~rare, alone, svytotal)))[["seldom"]], mass)
  expect_equal(coef(quietly(svytotal(~ I(id / id), subset(alone, rare == "seldom"))))[[1]], mass)
})

test_that("steps for separate rows, and for other items, stand side by side", {
  first <- impute(clustered(data), eligible = ~ z > 0)
  imp <- impute(first, eligible = ~ z <= 0)
  for (estimate in estimators) {
    expect_equal(coef(quietly(estimate(imp))), coef(estimate(on_fractions(imp))), tolerance = 1e-7)
  }
  halves <- svyby(~y, ~ I(z > 0), imp, svytotal, covmat = TRUE)
  expect_ratio(sum(vcov(halves)), c(vcov(svytotal(~y, imp))), 1e-6)
  expect_ratio(se(halves)[2], se(svytotal(~y, subset(first, z > 0))), 1e-6)

  mixed <- svyimpute_pmm(y ~ x + grp, first, eligible = ~ z <= 0, seed = 1)
  expect_equal(coef(quietly(svyglm(y ~ x, mixed))), coef(svyglm(y ~ x, on_fractions(mixed))))
})

test_that("a variance is not carried into a chain, or out of one", {
  after <- expect_cautions(
    svyimpute_pmm(p1 ~ y, impute(clustered(data))),
    "imputed_covariate",
    "`y`"
  )
  expect_fails(
    svymean(~p1, after),
    "refused",
    "svyimpute_chained(y + y2 + flag + level + p1 ~ x + grp, design)"
  )
  before <- expect_cautions(
    svyimpute_chained(y2 ~ y, each_method$pmm(clustered(data))),
    "imputed_covariate"
  )
  expect_fails(svymean(~y2, before), "refused", "cannot be carried")
  beside <- svyimpute_chained(y2 ~ x, each_method$pmm(clustered(data)))
  expect_fails(svyglm(y2 ~ y, beside), "refused", "association")
})

test_that("a draw cannot be a filter, or come back in as observed", {
  imp <- impute(clustered(data))
  expect_fails(svyimpute_pmm(p1 ~ x, imp, eligible = ~flag), "eligible", "`flag`", "several draws")
  expect_fails(update(imp, copy = log(as.data.frame(imp, draw = 3)$y)), "copied", "`y`")
})

test_that("every draw keeps the codes of those who were not asked", {
  skip_if_not_installed("haven")
  data <- make_sample()
  data$hours <- haven::labelled_spss(ifelse(data$z > 0, round(data$y2), 99), na_values = 99)
  imp <- quietly(svyimpute_chained(
    y + hours ~ x,
    clustered(data),
    m = 3,
    eligible = list(hours = ~ z > 0),
    seed = 1
  ))
  expect_equal(which(unclass(as.data.frame(imp, draw = 2)$hours) == 99), which(data$z <= 0))
})
