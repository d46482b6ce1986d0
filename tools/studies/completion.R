# Tables 1 and 2 of Mao, Wang and Yang. A cell is ours (Monte Carlo error) / the paper's. "error" is
# the mean squared error over that with full response, averaged over 500 items. "variance" is the
# relative bias of Fay's BRR.
#
# The full-response error is large and shared by the items, so it is measured on 1,000 cheap
# samples. The costly samples, 24 in the first row and 8 in the others, then measure only what
# nonresponse adds to it. With so few, the figures for the paper's estimator are noisy.
#
# Our hot deck is nearest neighbour on the raw covariates, and does not reproduce the paper's much
# larger errors. The paper leaves Scenario II's error terms open; see mao_population().
source("tools/common/start.R")

model <- mao_formula()
response <- ~ x1 + x2 + x3
means <- reformulate(paste0("y", 1:500))
methods <- list(
  `Hot deck` = function(design) {
    svyimpute_nn(model, design, joint = FALSE, standardize = FALSE, donors = 1)
  },
  IPW = function(design) svyimpute_regression(y1:y500 ~ 1, design, response = response),
  `Regression AIPW` = function(design) svyimpute_regression(model, design, response = response),
  `Paper's estimator` = function(design) {
    svyimpute_mc(model, design, response, "closed_form", standardize = FALSE, clamp = FALSE)
  },
  Default = function(design) svyimpute_mc(model, design, response)
)
paper <- list(
  c(24.95, 7.14, 7.53, 4.59, 3.49, 0.01),
  c(23.91, 3.49, 3.55, 2.25, 1.72, 0.04),
  c(25.14, 7.26, 7.65, 5.55, 3.71, 0.09),
  c(24.42, 3.75, 3.81, 2.75, 2.01, 0.07)
)
cells <- expand.grid(units = c(10, 20), scenario = 1:2)
with_error <- function(values, digits = 2) {
  paste0(
    fixed(mean(values), digits),
    " (",
    fixed(sd(values) / sqrt(length(values)), digits + 1),
    ")"
  )
}

rows <- lapply(seq_len(nrow(cells)), function(cell) {
  set.seed(cells$scenario[cell])
  population <- mao_population(cells$scenario[cell])
  truth <- colMeans(population$y)
  error_of <- function(values, w) colSums(w * values) / sum(w) - truth
  full_mse <- mean(simulate(1000, function() {
    with(mao_sample(population, cells$units[cell], design = FALSE), mean(error_of(full, w)^2))
  }))
  results <- simulate(if (cell == 1) 24 else 8, function() {
    drawn <- mao_sample(population, cells$units[cell])
    imputed <- lapply(methods, function(impute) impute(drawn$design))
    added <- sapply(imputed, function(imp) {
      mean(
        error_of(as.matrix(as.data.frame(imp)[names(truth)]), drawn$w)^2 -
          error_of(drawn$full, drawn$w)^2
      )
    })
    full_variance <- SE(svymean(
      drawn$full,
      as.svrepdesign(drawn$design, type = "Fay", fay.rho = 0.5, mse = TRUE)
    ))^2
    variances <- sapply(imputed[4:5], function(imp) {
      mean(SE(svymean(means, imp, variance = "BRR"))^2 - full_variance)
    })
    c(1 + added / full_mse, (variances - added[4:5]) / (full_mse + added[4:5]))
  })
  published <- c(paper[[cell]][1:4] / paper[[cell]][5], NA, paper[[cell]][6], NA)
  setNames(
    paste0(
      apply(results, 1, with_error),
      ifelse(is.na(published), "", paste(" /", fixed(published)))
    ),
    rownames(results)
  )
})
labels <- data.frame(Scenario = c("I", "II")[cells$scenario], Units = cells$units)
print_table(
  cbind(labels, do.call(rbind, rows)[, 1:5]),
  "MSE over the full-response MSE: ours (Monte Carlo error) / the paper's",
  "error"
)
print_table(
  cbind(labels, do.call(rbind, rows)[, 6:7]),
  "Relative bias of Fay's BRR: ours (Monte Carlo error) / the paper's",
  "variance"
)
