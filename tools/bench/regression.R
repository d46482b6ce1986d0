# A logistic regression on an imputed regressor, with 100,000 rows and 80 replicate weights.
source("tools/common/timing.R")

data <- plain_file(1e5)
data$event <- runif(nrow(data)) < plogis(data$x1 - data$x2)
factors <- 1 + (2 * hadamard(79)[1:80, 1:80] - 1) / 2
design <- svrepdesign(
  data = data,
  repweights = data$w * factors[data$psu, ],
  weights = ~w,
  type = "Fay",
  rho = 0.5,
  mse = TRUE
)
model <- y ~ x1 + x2 + x3 + x4 + event
imputed <- list(PMM = svyimpute_pmm(model, design), Balanced = svyimpute_balanced(model, design))

fit <- function(design) svyglm(event ~ y + x1 + x2 + x3, design, family = quasibinomial())
naive <- measure(fit(completed_design(imputed$PMM)))
row <- function(imp, name) {
  compare(name, measure(fit(imp), 7), "survey's naive `svyglm`", naive, 10)
}
print_table(do.call(rbind, Map(row, imputed, names(imputed))))
