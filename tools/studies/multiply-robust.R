# Tables 1 to 3 of Chen and Haziza, on 500 samples. So an RMSE has a Monte Carlo error of 3%, a
# coverage of 1 point, and a variance's bias of 7 points. The estimators are doubly robust (DR),
# nearest neighbour (NN), hot deck (HD) and multiply robust (MR). A code's digits say which models
# are used: the right and the wrong response model, then the right and the wrong outcome model.
#
# estimates     Relative bias in % (RB) and RMSE as ours / the paper's, and the linearization's
#               coverage, at n = 800 and response rates of 30, 50 and 70%.
# variances     Coverage (the variance's relative bias in %), at n = 200 and 50% response.
# wrong-models  RB and RMSE with every model wrong, at 50% response.
#
# Our DR rows do not reproduce the paper's huge errors. We fit the outcome model with the weights
# w (1 / p - 1), as its section 2 describes.
source("tools/common/start.R")

responses <- list(~ x1 + x2 + x3 + x4, ~ z1 + z2 + z3 + z4)
outcomes <- list(y ~ x1 + x2 + x3 + x4, y ~ z1 + z2 + z3 + z4)
impute <- function(label, design) {
  used <- strsplit(sub(".* ", "", label), "")[[1]] == "1"
  outcome <- outcomes[used[3:4]]
  response <- responses[used[1:2]]
  switch(
    sub(" .*", "", label),
    MR = svyimpute_mr(outcome, design, response = response),
    DR = svyimpute_regression(outcome[[1]], design, response = response[[1]]),
    NN = svyimpute_nn(outcome[[1]], design, standardize = FALSE, donors = 1),
    HD = svyimpute_hotdeck(y ~ 1, design, response = response[[1]], imputation_weights = ~1)
  )
}
or_missing <- function(code, size) tryCatch(code, svyimpute_error = function(error) rep(NA, size))

# RB and RMSE at response rates of 30, 50 and 70%.
right <- c(0.02, 1.38, -0.01, 1.40, -0.02, 1.43)
paper <- rbind(
  `DR 1010` = right,
  `DR 1001` = c(0.13, 2.70, 0.04, 1.97, 0.01, 1.58),
  `DR 0110` = c(0.16, 11.47, 0, 1.45, -0.02, 1.43),
  `DR 0101` = c(-23.47, 706.27, -5.01, 37.65, -2.48, 16.88),
  `NN 0010` = c(-1.26, 3.03, -0.79, 2.19, -0.41, 1.68),
  `NN 0001` = c(-6.16, 13.11, -3.83, 8.21, -1.96, 4.39),
  `HD 1000` = c(-0.48, 2.46, -0.44, 1.96, -0.30, 1.73),
  `HD 0100` = c(-1.42, 3.76, -1.28, 3.27, -0.95, 2.59),
  `MR 1010` = right,
  `MR 1001` = c(0.14, 1.97, 0.06, 1.63, 0.02, 1.51),
  `MR 0110` = right,
  `MR 0101` = c(-1.47, 3.70, -1.20, 3.05, -0.76, 2.22),
  `MR 1110` = right,
  `MR 1101` = c(0.10, 1.96, 0.03, 1.64, -0.01, 1.51),
  `MR 1011` = right,
  `MR 0111` = right,
  `MR 1111` = right
)
accuracy <- function(errors, published) {
  failed <- rowSums(is.na(errors))
  cbind(
    RB = paste(fixed(100 * rowMeans(errors, na.rm = TRUE) / 210), "/", fixed(published[, 1])),
    RMSE = paste0(
      fixed(sqrt(rowMeans(errors^2, na.rm = TRUE))),
      " / ",
      fixed(published[, 2]),
      ifelse(failed > 0, paste0(" [", failed, "]"), "")
    )
  )
}

columns <- Map(
  function(intercept, rate, published) {
    results <- simulate(500, function() {
      drawn <- kang_schafer_sample(800, intercept)
      sapply(rownames(paper), function(label) {
        or_missing(size = 2, {
          imp <- impute(label, drawn$design)
          c(
            weighted.mean(as.data.frame(imp)$y, drawn$data$w) - drawn$truth,
            if (startsWith(label, "MR")) SE(svymean(~y, imp)) else NA
          )
        })
      })
    })
    coverage <- apply(results, 2, function(one) {
      if (all(is.na(one[2, ]))) "" else fixed(covers(na.omit(one[1, ]), na.omit(one[2, ])), 1)
    })
    table <- cbind(accuracy(results[1, , ], paper[, published]), Coverage = coverage)
    `colnames<-`(table, paste(colnames(table), rate))
  },
  c(1.1, 0, -1),
  c("30%", "50%", "70%"),
  list(1:2, 3:4, 5:6)
)
print_table(
  cbind(data.frame(Estimator = rownames(paper)), do.call(cbind, columns)),
  "Table 1, n = 800: ours / the paper's, [samples refused], and the linearization's coverage",
  "estimates"
)

labels <- paste("MR", c("1110", "1101", "1011", "0111", "1111"))
results <- simulate(500, function() {
  drawn <- kang_schafer_sample(200, 0)
  sapply(labels, function(label) {
    or_missing(size = 3, {
      imp <- impute(label, drawn$design)
      found <- svymean(~y, imp)
      c(coef(found) - drawn$truth, SE(svymean(~y, imp, variance = "berger")), SE(found))
    })
  })
})
judge <- function(row) {
  apply(results, 2, function(one) {
    with(
      na.omit(data.frame(error = one[1, ], se = one[row, ])),
      paste0(fixed(covers(error, se), 1), " (", sprintf("%+.1f", variance_bias(error, se)), ")")
    )
  })
}
print_table(
  data.frame(
    Estimator = labels,
    `Berger's jackknife` = judge(2),
    Linearization = judge(3),
    `The paper's jackknife` = c("94 (-6.1)", "95 (+7.6)", "94 (-6.1)", "94 (-6.1)", "94 (-6.0)"),
    `Samples refused` = rowSums(is.na(results[1, , ])),
    check.names = FALSE
  ),
  "Table 2, n = 200, 50% response: coverage (the variance's relative bias)",
  "variances"
)

extra <- list(
  y ~ z1 * z2 * z3 * z4,
  y ~ sqrt(z1) * sqrt(z2) * sqrt(abs(z3)) * sqrt(z4),
  y ~ log(z1) * log(z2) * log(abs(z3)) * log(z4)
)
errors <- simulate(500, function() {
  drawn <- kang_schafer_sample(800, 0)
  sapply(list(NULL, 1, 2, 3, 1:3), function(added) {
    or_missing(
      weighted.mean(
        as.data.frame(svyimpute_mr(c(outcomes[2], extra[added]), drawn$design, responses[2]))$y,
        drawn$data$w
      ) -
        drawn$truth,
      1
    )
  })
})
published <- cbind(c(-1.20, -0.49, -0.52, -0.55, -0.42), c(3.05, 2.03, 1.91, 1.90, 1.92))
print_table(
  cbind(data.frame(Estimator = paste0("MR", 1:5)), accuracy(errors, published)),
  "Table 3, every model wrong: ours / the paper's",
  "wrong-models"
)
