# svyapply() beside each method's own standard errors, under the same 16 replicates of Fay's BRR.
#
# A cell is the ratio of the two: its mean (and range) over 20 samples of 480. For a total they are
# equal, except under NNRI's ratio model and where a refitted model is not linear in the weights.
source("tools/common/start.R")
source("tests/testthat/helper-data.R")

model <- y ~ x + grp
methods <- list(
  chained = function(design) svyimpute_chained(y + y2 ~ x + grp, design),
  fractional = function(design) svyimpute_fractional(model, design, donors = 5),
  `random residuals` = function(design) svyimpute_regression(model, design, residuals = "random"),
  balanced = function(design) svyimpute_balanced(model, design),
  hotdeck = function(design) svyimpute_hotdeck(y ~ grp + I(x > 0), design),
  `balanced hotdeck` = function(design) {
    svyimpute_hotdeck(y ~ grp + I(x > 0), design, balanced = TRUE)
  },
  `mr, random` = function(design) svyimpute_mr(model, design, response = ~x, type = "random"),
  `mr, balanced` = function(design) svyimpute_mr(model, design, response = ~x, type = "balanced"),
  `mr, fractional` = function(design) {
    svyimpute_mr(model, design, response = ~x, type = "fractional")
  },
  pmm = function(design) svyimpute_pmm(model, design),
  nn = function(design) svyimpute_nn(model, design),
  `pmm, from an imputed item` = function(design) {
    svyimpute_pmm(y ~ x + grp + y2, svyimpute_pmm(y2 ~ x + z + grp, design))
  },
  nnri = function(design) update(svyimpute_nnri(p1 + p2 + p3 ~ total, design), y = p1, x = total)
)

statistics <- list(
  mean = function(design) svymean(~y, design),
  ratio = function(design) svyratio(~y, ~total, design),
  slope = function(design) svyglm(y ~ x, design)
)

ratios <- simulate(20, function() {
  data <- transform(make_sample(480, sample.int(1e6, 1)), psu = id %% 30, stratum = id %% 15)
  design <- as.svrepdesign(clustered(data), "Fay", fay.rho = 0.5, mse = TRUE)
  sapply(methods, function(method) {
    imp <- method(design)
    sapply(statistics, function(statistic) {
      variables <- if (identical(statistic, statistics$slope)) ~ y + x else ~ y + total
      tail(se(svyapply(variables, imp, statistic)) / se(statistic(imp)), 1)
    })
  })
})
cells <- apply(ratios, 2:1, function(one) {
  sprintf("%.3f (%.3f to %.3f)", mean(one), min(one), max(one))
})
print_table(
  data.frame(Method = rownames(cells), cells),
  "Mean and range of the ratio, on 20 samples",
  "ratios"
)
