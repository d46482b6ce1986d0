source("tools/common/timing.R")

rows <- 3e6
data <- plain_file(rows)
factors <- 1 + (2 * hadamard(79)[1:80, 1:80] - 1) / 2
replicate_weights <- vapply(
  1:80,
  function(replicate) data$w * factors[data$psu, replicate],
  numeric(rows)
)
design <- svrepdesign(
  data = data,
  repweights = replicate_weights,
  weights = ~w,
  type = "Fay",
  rho = 0.5,
  mse = TRUE
)
rm(replicate_weights)

# A forked process has R's collector at rest, and shares the weights without copying them.
alone <- function(code) {
  job <- substitute(measure(code, 1))
  parallel::mccollect(parallel::mcparallel(eval(job)))[[1]]
}
model <- y ~ x1 + x2 + x3 + x4
naive <- alone(svymean(~x1, design))
row <- function(name, ours) {
  compare(paste0(name, ", then `svymean`"), ours, "survey's naive `svymean`", naive, 1 / 3)
}
print_table(rbind(
  row("Balanced", alone(svymean(~y, svyimpute_balanced(model, design)))),
  row("PMM", alone(svymean(~y, svyimpute_pmm(model, design)))),
  row(
    "Multiply robust with 80 refits",
    alone(svymean(~y, svyimpute_mr(model, design, response = ~ x1 + x2 + x3 + x4)))
  )
))
cat(
  "\nThe replicate weights take",
  round(rows * 80 * 8 / 2^20),
  "MB. The baseline's peak is",
  round(naive$memory),
  "MB.\n"
)
