# How often an undeclared skip pattern is warned of: on random holes, and where there is one.
source("tools/common/start.R")

# Columns of every kind. `x` drives several of the others.
columns <- function(size, noise = 3) {
  x <- rnorm(size)
  data.frame(
    w = runif(size, 1, 3),
    x,
    income = exp(x + rnorm(size) / 2),
    age = sample(0:80, size, TRUE),
    score = findInterval(x + rnorm(size) / 2, c(-1.2, -0.4, 0.4, 1.2)),
    sex = sample(c("f", "m"), size, TRUE),
    ever = rbinom(size, 1, plogis(x)),
    state = factor(sample(40, size, TRUE, 1 / 1:40)),
    box = ifelse(runif(size) < plogis(x), 1, NA),
    home = (seq_len(size) + 2) %/% 3,
    noise = matrix(rnorm(size * noise), size)
  )
}

# The code that the warning gives, or NA. `answers(data)` says who reports one item.
advice <- function(data, answers, items = 1) {
  names <- paste0("y", seq_len(items))
  data[names] <- lapply(names, function(name) ifelse(answers(data), rnorm(nrow(data)), NA))
  code <- NA
  withCallingHandlers(
    svyimpute_regression(all_of(names) ~ 1, svydesign(~1, weights = ~w, data = data)),
    svyimpute_warning_skip = function(warning) {
      code <<- sub(".*eligible = ", "", conditionMessage(warning))
    }
  )
  code
}

chance <- function(rate) function(data) runif(nrow(data)) < rate(data)
random <- list(
  `Completely at random` = chance(function(data) 0.7),
  `Only 10% answer` = chance(function(data) 0.1),
  `Log odds 2 x` = chance(function(data) plogis(1 + 2 * data$x)),
  `Log odds 4 x` = chance(function(data) plogis(4 * data$x)),
  `Log odds 6 x` = chance(function(data) plogis(6 * data$x)),
  `4 x, and at most 80%` = chance(function(data) 0.8 * plogis(2 + 4 * data$x)),
  `A parabola in x` = chance(function(data) plogis(2 - 1.5 * data$x^2)),
  `Falling with a skewed income` = chance(function(data) plogis(2 - data$income)),
  `Log odds 0.15 a year of age` = chance(function(data) plogis((data$age - 30) * 0.15)),
  `Log odds 2 a point of a scale` = chance(function(data) plogis(2 * data$score - 4)),
  `Three drivers` = chance(function(data) {
    plogis(2 * data$x + 2 * data$ever - 2 * (data$sex == "m"))
  }),
  `10% of one sex answer` = chance(function(data) ifelse(data$sex == "m", 0.1, 0.9)),
  `Whole households` = function(data) (runif(nrow(data)) < 0.7)[data$home]
)
sizes <- c(100, 300, 2000, 20000)
by_size <- function(cases, judge, samples) {
  rates <- sapply(sizes, function(size) {
    count <- if (size > 2000) samples / 4 else samples
    100 * rowMeans(simulate(count, function() vapply(cases, judge, NA, columns(size))))
  })
  stats::setNames(data.frame(names(cases), fixed(rates, 1)), c("Response", paste(sizes, "rows")))
}
print_table(
  by_size(random, function(answers, data) !is.na(advice(data, answers)), 100),
  "Warnings on random holes, % of 100 samples (25 of the largest)",
  "false-warnings"
)

wide <- simulate(10, function() {
  data <- columns(2000, noise = 100)
  blocks <- matrix(runif(2000 * 5) < plogis(1 + 2 * data$x), 2000)
  answers <- function(data) {
    blocks[, sample(5, 1)] & runif(2000) < plogis(2 + rnorm(1, sd = 2) * data[[sample(11:110, 1)]])
  }
  !is.na(advice(data, answers, 125))
})
cat(
  "\n125 items that go missing in blocks, and 110 columns:",
  sum(wide),
  "of",
  length(wide),
  "warn\n"
)

skips <- list(
  `One sex` = ~ sex == "f",
  `A box that was ticked` = ~ !is.na(box),
  `From age 18` = ~ age >= 18,
  `Ages 15 to 49` = ~ age >= 15 & age <= 49,
  `Beyond a value of x` = ~ x > 0.5,
  `Both of two filters` = ~ sex == "f" & ever == 1,
  `Either of two filters` = ~ age >= 65 | ever == 1
)
# The advice must put 97% of the rows on the right side.
is_found <- function(skip, data) {
  asked <- eval(skip[[2]], data)
  code <- advice(data, function(data) asked & runif(nrow(data)) < 0.85)
  !is.na(code) && mean(eval(str2lang(code)[[2]], data) == asked) > 0.97
}
print_table(
  by_size(skips, is_found, 40),
  "Skips that are found where 85% of those asked answer, % of 40 samples (10 of the largest)",
  "skips-found"
)
