source("tools/common/timing.R")

rows <- 100000
items <- 200
data <- plain_file(rows)
factors <- matrix(rnorm(rows * 5), rows)
for (item in seq_len(items)) {
  values <- data$x1 + drop(factors %*% rnorm(5)) + rnorm(rows)
  data[[paste0("q", item)]] <- replace(values, runif(rows) < 0.3, NA)
}
design <- plain_design(data)
found <- measure(
  svymean(
    reformulate(paste0("q", seq_len(items))),
    svyimpute_mc(q1:q200 ~ x1 + x2 + x3 + x4, design, seed = 1)
  ),
  1
)
size <- rows * items * 8 / 2^20
print_table(data.frame(
  Job = "100,000 rows by 200 items: tune, impute, all means by linearization",
  Seconds = seconds(found),
  `Peak MB` = round(found$memory),
  `Item matrix, MB` = round(size),
  Ratio = fixed(found$memory / size, 1),
  Target = "at most 5",
  check.names = FALSE
))
