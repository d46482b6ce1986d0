# NHANES's weights are related to its poverty ratio. With values masked completely at random, each
# method's default should still give the unmasked file's mean.
source("tools/common/start.R")

nhanes <- read_real("nhanes_2015.csv")
if (is.null(nhanes)) {
  quit()
}
covariates <- c("age", "sex", "race", "education", "partnered")
nhanes <- nhanes[
  !is.na(nhanes$INDFMPIR),
  c("SDMVPSU", "SDMVSTRA", "WTINT2YR", covariates, "INDFMPIR", "WHD010")
]
# The ratio is capped at 5, so for NNRI it is a part of that total.
design <- update(nhanes_design(nhanes), cap = 5, rest = 5 - INDFMPIR)
unmasked <- svymean(~INDFMPIR, design)

model <- reformulate(covariates, "INDFMPIR")
methods <- alist(
  mc = svyimpute_mc(update(model, INDFMPIR + WHD010 ~ .), masked),
  regression = svyimpute_regression(model, masked),
  balanced = svyimpute_balanced(model, masked),
  hotdeck = svyimpute_hotdeck(INDFMPIR ~ race + education, masked),
  mr = svyimpute_mr(model, masked, response = model),
  pmm = svyimpute_pmm(model, masked),
  nn = svyimpute_nn(model, masked),
  nnri = svyimpute_nnri(INDFMPIR + rest ~ cap, masked, match = reformulate(covariates)),
  `pmm, donors = 1` = svyimpute_pmm(model, masked, donors = 1),
  `nn, donors = 1` = svyimpute_nn(model, masked, donors = 1)
)

for (rate in c(0.3, 0.5)) {
  errors <- simulate(200, function() {
    lacks <- runif(nrow(nhanes)) < rate
    masked <- update(
      design,
      INDFMPIR = replace(INDFMPIR, lacks, NA),
      rest = replace(rest, lacks, NA)
    )
    vapply(
      methods,
      function(call) coef(svymean(~INDFMPIR, completed_design(eval(call)))) - coef(unmasked),
      0
    )
  })
  errors <- errors / c(SE(unmasked))
  print_table(
    data.frame(
      Method = names(methods),
      Bias = fixed(rowMeans(errors)),
      `Monte Carlo error` = fixed(apply(errors, 1, sd) / sqrt(ncol(errors))),
      check.names = FALSE
    ),
    paste0(
      100 * rate,
      "% masked: bias in standard errors of the unmasked mean, which is ",
      fixed(SE(unmasked), 3)
    )
  )
}
