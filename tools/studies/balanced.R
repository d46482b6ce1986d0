# Tables 4 and 5 of Chauvet and Do Paco: ratio imputation, deterministic (DRI), random (RRI) and
# exactly balanced (EBRI). Samples are systematic in random order, which is close to the paper's
# rejective sampling.
#
# A cell is ours / the paper's. RB is the relative bias in %, and RE the mean squared error over
# RRI's. The total is shown for EBRI, which equals DRI's to rounding. The other tables are for the
# distribution function. DRI's bias at the quartile differs most from the paper: ours doubles as
# nonresponse doubles, and the paper's does not.
source("tools/common/start.R")

cells <- expand.grid(
  rate = c(0.5, 0.75),
  population = 1:2,
  mechanism = c("MCAR", "MAR"),
  stringsAsFactors = FALSE
)
# For each cell: the total's RB and RE under DRI (EBRI has the same); then, at the quartile and the
# median, RB under DRI, RRI and EBRI, and RE under DRI and EBRI.
paper <- rbind(
  c(0.47, 0.79, -41.3, -1.6, -2.7, 2.03, 0.94, -4.7, -1.3, -0.9, 1.22, 0.98),
  c(0.30, 0.79, -31.3, -1.1, -2.0, 1.66, 0.94, -3.6, -0.7, -0.6, 1.13, 0.97),
  c(0.17, 0.79, -26.7, -0.7, -1.4, 1.45, 0.93, -2.7, -0.3, -0.1, 1.09, 0.97),
  c(0.16, 0.79, -22.2, -0.5, -1.1, 1.34, 0.94, -2.1, -0.1, 0.1, 1.07, 0.97),
  c(0.28, 0.69, -42.4, -0.3, -0.9, 2.11, 0.89, 2.1, 0.0, 0.2, 1.18, 0.95),
  c(0.45, 0.72, -24.2, -2.5, -3.5, 1.37, 0.90, 5.6, -1.5, -0.2, 1.12, 0.96),
  c(0.02, 0.70, -15.4, 0.6, 0.4, 1.17, 0.93, 0.2, 0.1, -0.3, 1.09, 1.00),
  c(-0.18, 0.74, -3.4, 1.3, 2.0, 1.00, 0.93, 2.6, -0.7, -0.2, 1.02, 0.96)
)

run_cell <- function(cell) {
  set.seed(cell$population)
  z <- rgamma(10000, shape = 2, scale = 5)
  explained <- c(0.36, 0.64)[cell$population]
  y <- z + sqrt(z * var(z) / mean(z) * (1 / explained - 1)) * rnorm(10000)
  # The paper does not give the slope of its MAR model.
  slope <- if (cell$mechanism == "MAR") 0.1 else 0
  intercept <- uniroot(
    function(a) weighted.mean(plogis(a + slope * z), z) - cell$rate,
    c(-9, 9)
  )$root
  cuts <- quantile(y, c(0.25, 0.5))
  errors <- simulate(1000, function() {
    order <- sample(10000)
    drawn <- systematic_sample(z[order], 100)
    data <- data.frame(y = y[order][drawn$rows], z = z[order][drawn$rows], w = drawn$weights)
    data$y[runif(100) > plogis(intercept + slope * data$z)] <- NA
    arguments <- list(
      y ~ 0 + z,
      svydesign(~1, weights = ~w, data = data),
      model_variance = ~z,
      imputation_weights = ~1
    )
    imputed <- list(
      do.call(svyimpute_regression, arguments),
      do.call(svyimpute_regression, c(arguments, residuals = "random")),
      do.call(svyimpute_balanced, arguments)
    )
    sapply(imputed, function(imp) {
      filled <- as.data.frame(imp)$y
      c(
        sum(data$w * filled) / sum(y),
        sapply(cuts, function(cut) weighted.mean(filled <= cut, data$w)) / c(0.25, 0.5)
      ) -
        1
    })
  })
  bias <- 100 * apply(errors, 1:2, mean)
  mse <- apply(errors^2, 1:2, mean)
  efficiency <- mse / mse[, 2]
  c(
    bias[1, 3],
    efficiency[1, 3],
    bias[2, ],
    efficiency[2, -2],
    bias[3, ],
    efficiency[3, -2],
    max(abs(errors[1, 1, ] - errors[1, 3, ]))
  )
}

ours <- t(sapply(split(cells, seq_len(nrow(cells))), run_cell))
digits <- c(2, 2, rep(c(1, 1, 1, 2, 2), 2))
both <- sapply(1:12, function(column) {
  paste(fixed(ours[, column], digits[column]), "/", fixed(paper[, column], digits[column]))
})
colnames(both) <- c("RB", "RE", rep(c("RB DRI", "RB RRI", "RB EBRI", "RE DRI", "RE EBRI"), 2))
labels <- setNames(cells[3:1], c("Response", "Population", "Rate"))
print_table(cbind(labels, both[, 1:2]), "The total under EBRI: ours / the paper's", "total")
print_table(
  cbind(labels, both[, 3:7]),
  "The distribution function at the lower quartile",
  "quartile"
)
print_table(cbind(labels, both[, 8:12]), "The distribution function at the median", "median")
cat("\nThe totals of DRI and EBRI differ by at most", signif(max(ours[, 13]), 1), "of the truth.\n")
