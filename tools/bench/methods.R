source("tools/common/timing.R")

model <- y ~ x1 + x2 + x3 + x4
columns <- c("x1", "x2", "x3", "x4")

# The cube method on the table of recipients by donors, as Chauvet and Do Paco run it.
small <- transform(plain_file(160), y = replace(x1 + rnorm(160), 81:160, NA))
small_design <- plain_design(small)
residuals <- residuals(lm(model, small, weights = w))
chances <- rep(small$w[1:80] / sum(small$w[1:80]), 80)
balancing <- chances *
  cbind(rep(small$w[81:160], each = 80) * residuals, diag(80)[rep(1:80, each = 80), ])
table <- compare(
  "Balanced, 80 donors and 80 recipients",
  measure(svyimpute_balanced(model, small_design), 101),
  "`sampling::fastflightcube`",
  measure(sampling::fastflightcube(balancing, chances, comment = FALSE), 1),
  300
)

million <- plain_file(1e6)
million_design <- plain_design(million)
balanced <- measure(svyimpute_balanced(model, million_design), 5)
table <- rbind(
  table,
  compare(
    "Balanced, a million rows",
    balanced,
    "Weighted `lm()`",
    measure(lm(model, million, weights = w), 5),
    1 / 1.5
  )
)

tenth_design <- plain_design(plain_file(1e5))
table <- rbind(
  table,
  compare(
    "Balanced, a million rows",
    balanced,
    "Itself on 100,000 rows",
    measure(svyimpute_balanced(model, tenth_design), 11),
    1 / 15
  )
)

drawn <- kang_schafer_sample(800, 0)
right <- ~ x1 + x2 + x3 + x4
wrong <- ~ z1 + z2 + z3 + z4
matrices <- lapply(list(right, wrong), model.matrix, drawn$data)
ours <- measure(svymean(
  ~y,
  svyimpute_mr(list(model, y ~ z1 + z2 + z3 + z4), drawn$design, response = list(right, wrong)),
  variance = "berger"
))
estimate <- function(w) {
  weighted.mean(oracle_mr(drawn$data$y, matrices, matrices, w, epsilon = 1e-8), w)
}
table <- rbind(
  table,
  compare(
    "Multiply robust, 800 rows, 4 models, Berger's jackknife",
    ours,
    "Plain R",
    measure(oracle_berger(estimate, drawn$data$w), 1),
    30
  )
)

large <- plain_file(1e5)
large_design <- plain_design(large)
theirs <- measure(mice::mice(
  large[c("y", columns)],
  m = 1,
  maxit = 1,
  method = "pmm",
  printFlag = FALSE
))
table <- rbind(
  table,
  compare(
    "PMM, 100,000 rows",
    measure(svyimpute_pmm(model, large_design), 9),
    "One pass of `mice`",
    theirs,
    10
  ),
  compare(
    "The same, with `donors = 1`",
    measure(svyimpute_pmm(model, large_design, donors = 1), 9),
    "One pass of `mice`",
    theirs,
    10
  )
)

medium <- plain_file(1e4)
medium_design <- plain_design(medium)
theirs <- measure(VIM::kNN(medium[c("y", columns)], variable = "y", k = 1, imp_var = FALSE), 1)
table <- rbind(
  table,
  compare(
    "Nearest neighbour, 10,000 rows",
    measure(svyimpute_nn(model, medium_design), 9),
    "`VIM::kNN`",
    theirs,
    300
  )
)

donors <- as.matrix(million[!is.na(million$y), columns])
recipients <- as.matrix(million[is.na(million$y), columns])
table <- rbind(
  table,
  compare(
    "Nearest neighbour, a million rows, whole call",
    measure(svyimpute_nn(model, million_design)),
    "`FNN::get.knnx` alone",
    measure(FNN::get.knnx(donors, recipients, k = 1), 2),
    1
  )
)
print_table(table)

four_models <- measure(svymean(
  ~y,
  svyimpute_mr(
    list(model, y ~ x1 + I(x2^2)),
    million_design,
    response = list(right, ~ x1 + I(x3^2))
  )
))
cat(
  "\nMultiply robust, a million rows, 4 models, with linearization:",
  seconds(four_models),
  "seconds,",
  round(four_models$memory),
  "MB\n"
)
