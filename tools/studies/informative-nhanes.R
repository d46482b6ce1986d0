# NHANES's weights are related to its poverty ratio. With half of the values masked completely at
# random, each method's default should still give the unmasked file's mean.
#
# A cell is the mean's bias over 200 masks (Monte Carlo error), in standard errors of the unmasked
# mean. Every model has age and sex. The hot deck's classes are sex, or in the last column race and
# education.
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

methods <- alist(
  chained = svyimpute_chained(model, masked),
  mc = svyimpute_mc(update(model, INDFMPIR + WHD010 ~ .), masked),
  regression = svyimpute_regression(model, masked),
  balanced = svyimpute_balanced(model, masked),
  hotdeck = svyimpute_hotdeck(update(classes, INDFMPIR ~ .), masked),
  mr = svyimpute_mr(model, masked, response = model),
  pmm = svyimpute_pmm(model, masked),
  nn = svyimpute_nn(model, masked),
  nnri = svyimpute_nnri(INDFMPIR + rest ~ cap, masked, match = model[-2]),
  `pmm, donors = 1` = svyimpute_pmm(model, masked, donors = 1),
  `nn, donors = 1` = svyimpute_nn(model, masked, donors = 1)
)

biases <- function(model, classes) {
  errors <- simulate(200, function() {
    lacks <- runif(nrow(nhanes)) < 0.5
    masked <- update(
      design,
      noise = runif(nrow(nhanes)),
      INDFMPIR = replace(INDFMPIR, lacks, NA),
      rest = replace(rest, lacks, NA)
    )
    inputs <- list(model = model, classes = classes, masked = masked)
    mean_by <- function(call) coef(svymean(~INDFMPIR, completed_design(eval(call, inputs))))
    vapply(methods, mean_by, 0)
  })
  errors <- (errors - coef(unmasked)) / c(SE(unmasked))
  paste0(fixed(rowMeans(errors)), " (", fixed(apply(errors, 1, sd) / sqrt(ncol(errors))), ")")
}

print_table(
  data.frame(
    Method = names(methods),
    `From age and sex` = biases(INDFMPIR ~ age + sex, ~sex),
    # No donors tie, so the nearest ignores the weights altogether.
    `With a random number` = biases(INDFMPIR ~ age + sex + noise, ~sex),
    `With race, education and partner` = biases(
      reformulate(covariates, "INDFMPIR"),
      ~ race + education
    ),
    check.names = FALSE
  ),
  paste(
    "Half masked: bias (Monte Carlo error) in standard errors of the unmasked mean, which is",
    fixed(SE(unmasked), 3)
  ),
  "bias"
)
