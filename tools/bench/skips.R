# What the search for undeclared skip patterns adds to the quickest method. ~ TRUE turns it off.
source("tools/common/timing.R")

timed <- function(job, rows, items, answers) {
  data <- data.frame(w = 1, x = matrix(rnorm(rows * 6), rows))
  names <- paste0("y", seq_len(items))
  data[names] <- lapply(names, function(name) ifelse(answers(data$x.1), rnorm(rows), NA))
  design <- svydesign(~1, weights = ~w, data = data)
  impute <- function(eligible) svyimpute_regression(. ~ x.1 + x.2, design, eligible = eligible)
  data.frame(
    File = paste0(
      format(rows, big.mark = ",", scientific = FALSE),
      " rows, ",
      items,
      " with holes"
    ),
    Holes = job,
    Seconds = seconds(measure(impute(NULL))),
    `Without the search` = seconds(measure(impute(~TRUE))),
    check.names = FALSE
  )
}
holes <- list(
  `At random` = function(x) runif(length(x)) < 0.7,
  `Log odds 3 x` = function(x) runif(length(x)) < plogis(1 + 3 * x),
  `A skip` = function(x) x > -1 & runif(length(x)) < 0.8
)
print_table(do.call(
  rbind,
  c(Map(timed, names(holes), 1e6, 1, holes), Map(timed, names(holes), 1e4, 125, holes))
))
