# Chained imputation of NHANES with 20 draws, and one logistic regression, beside mice.
source("tools/common/timing.R")

nhanes <- read_real("nhanes_2015.csv")
if (is.null(nhanes)) {
  quit()
}
design <- nhanes_design(nhanes)
covariates <- c("age", "sex", "race", "education", "partnered")
model <- ALQ101 ~ BMXBMI + INDFMPIR + HSD010 + age

ours <- function(items) {
  imp <- svyimpute_chained(reformulate(covariates, call("all_of", items)), design)
  svyglm(model, imp, family = quasibinomial())
}

# Every item stays a number, for which mice is at its fastest.
by_mice <- function(items, ...) {
  columns <- type.convert(nhanes[c(covariates, items)], as.is = FALSE)
  suppressWarnings(mice::mice(columns, printFlag = FALSE, ...))
}

with_mitools <- function(items) {
  files <- lapply(mice::complete(by_mice(items, m = 20), "all"), function(file) {
    cbind(file, nhanes[c("SDMVPSU", "SDMVSTRA", "WTINT2YR")])
  })
  designs <- nhanes_design(mitools::imputationList(files))
  mitools::MIcombine(lapply(designs$designs, svyglm, formula = model, family = quasibinomial()))
}

everything <- nhanes_items(nhanes)
print_table(rbind(
  compare(
    "12 items",
    measure(ours(nhanes_dozen), 7),
    "`mice`, 20 imputations, with `mitools`",
    measure(with_mitools(nhanes_dozen), 1),
    30
  ),
  compare(
    "125 items",
    measure(ours(everything)),
    "One pass of one imputation in `mice`",
    measure(by_mice(everything, m = 1, maxit = 1), 1),
    1
  )
))
