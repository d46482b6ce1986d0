data <- make_sample()
lacking <- which(is.na(data$y))

nearest_on <- function(score, class = 1) {
  vapply(
    lacking,
    function(row) {
      which.min(ifelse(
        is.na(data$y) | class != rep_len(class, 240)[row],
        Inf,
        abs(score - score[row])
      ))
    },
    0L
  )
}

test_that("donors are the nearest on the prediction, with one model or several", {
  donors <- function(...) {
    imputations(quietly(svyimpute_pmm(..., design = clustered(data), donors = 1)))$donor
  }
  one <- predict(lm(y ~ x + z, data, weights = w), data)
  expect_equal(donors(y ~ x + z), nearest_on(one))
  other <- predict(glm(y ~ I(x^2) + grp, Gamma("log"), data, w), data, type = "response")
  score <- predict(lm(y ~ 0 + one + other, data, weights = w), data)
  expect_equal(
    donors(list(y ~ x + z, y ~ I(x^2) + grp), family = list(gaussian(), Gamma("log"))),
    nearest_on(score)
  )
  expect_equal(donors(list(y ~ x + z, y ~ x + z)), nearest_on(one))
  expect_equal(donors(y ~ x, by = ~grp), nearest_on(data$x, data$grp))
})

test_that("each recipient breaks its own ties, evenly", {
  data <- data.frame(
    x = c(rep(0:1, each = 4), rep(0, 8000)),
    y = c(1:4, 11:14, rep(NA, 8000)),
    w = 1
  )
  imp <- svyimpute_pmm(y ~ x, unclustered(data), eligible = ~TRUE, seed = 1)
  uses <- tabulate(imputations(imp)$donor, 8)
  expect_lt(max(abs(uses - rep(c(2000, 0), each = 4))), 140)
})

test_that("a cap is never exceeded, and one that cannot be met names the rows", {
  imp <- svyimpute_pmm(y ~ x, clustered(data), max_uses = 1, seed = 1)
  expect_equal(anyDuplicated(imputations(imp)$donor), 0)
  expect_equal(summary(imp)$donors$max_uses, 1)
  few <- data.frame(x = 1:5, y = c(1, 2, NA, NA, NA), w = 1)
  expect_fails(
    svyimpute_pmm(y ~ x, unclustered(few), max_uses = 1),
    "cap",
    "rows 3, 4, 5",
    "`max_uses`"
  )
  expect_fails(svyimpute_pmm(y ~ x, unclustered(few), max_uses = 0.5), "argument", "`max_uses`")
})

test_that("a total's variance is the recipe's, with the term for the fitted model", {
  imp <- svyimpute_pmm(y ~ x + z, clustered(data), donors = 1)
  donor <- imputations(imp)$donor
  fit <- lm(y ~ x + z, data, weights = w)
  score <- predict(fit, data)
  respondents <- which(!is.na(data$y))
  local_mean <- vapply(
    lacking,
    function(row) mean(data$y[respondents[order(abs(score[respondents] - score[row]))[1:20]]]),
    0
  )
  inside <- data$z > 0
  mass <- (data$w * inside)[lacking]
  psi <- inside * replace(data$y, lacking, local_mean)
  psi[sort(unique(donor))] <- psi[sort(unique(donor))] +
    rowsum(mass * (data$y[donor] - local_mean), donor) / data$w[sort(unique(donor))]
  x <- cbind(1, data$x, data$z)
  influence <- (x[respondents, ] * residuals(fit)) %*% summary(fit)$cov.unscaled
  psi[respondents] <- psi[respondents] + influence %*% colSums(mass * (x[lacking, ] - x[donor, ]))
  expect_equal(se(svytotal(~y, subset(imp, z > 0))), se(svytotal(psi, clustered(data))))
})
