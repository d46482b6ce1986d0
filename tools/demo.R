suppressPackageStartupMessages({
  library(survey)
  library(svyimpute)
})
options(warn = 1, width = 100)

path <- commandArgs(trailingOnly = TRUE)
if (length(path) == 0) {
  data(api)
  design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
  model <- avg.ed + target + api99 + ell + full + emer ~ api00 + meals
} else {
  nhanes <- read.csv(path[1])
  design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTINT2YR, nest = TRUE, data = nhanes)
  model <- INDFMPIR:WHQ190 ~ age + sex + race + education + partnered
}

seconds <- system.time(imp <- svyimpute_mc(model, design, seed = 1))[["elapsed"]]
print(imp)
cat("Tuned and imputed in", round(seconds, 2), "seconds.\n\n")

items <- summary(imp)$items
items <- items[items$n_imputed > 0, ]
honest <- svymean(reformulate(items$item), imp)
naive <- svymean(reformulate(items$item), imp, variance = "naive")
figures <- function(values) formatC(values, digits = 4, format = "fg")
print(
  data.frame(
    item = items$item,
    imputed = items$n_imputed,
    mean = figures(coef(honest)),
    honest_se = figures(SE(honest)),
    naive_se = figures(SE(naive)),
    ratio = round(SE(honest) / SE(naive), 2)
  ),
  row.names = FALSE
)
