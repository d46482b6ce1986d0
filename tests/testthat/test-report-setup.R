withr::local_seed(1)
data <- make_sample(120)[c("psu", "stratum", "w", "x", "y")]
data$size <- rep(1:3, c(20, 40, 60))
data$large <- c(2000, 3000, 4000)[data$size]
data$small <- c(20, 80, 600)[data$size]
few <- transform(data[1:40, ], y = replace(20 + x + rnorm(40), 1:3, NA))

impute <- function(design) quietly(svyimpute_chained(y ~ x, design, m = 6, seed = 1))
release <- function(...) suppressMessages(quietly(as.svrepdesign(...)))
file_of <- function(...) suppressMessages(release_file(...))
by_size <- function(...) svydesign(~1, strata = ~size, data = data, ...)
supplied <- function(count, ..., on = data, spread = 0.5) {
  factors <- matrix(1 + runif(nrow(on) * count, -spread, spread), nrow(on))
  svrepdesign(data = on, weights = ~w, repweights = on$w * factors, ...)
}
other <- function(rscales, ..., mse = TRUE) {
  supplied(length(rscales), type = "other", scale = 0.3, rscales = rscales, mse = mse, ...)
}

total_of <- function(file, weights) sum(weights * file$y)
mean_of <- function(file, weights) weighted.mean(file$y[file$x > 0], weights[file$x > 0])
slope_of <- function(file, weights) {
  centred <- file$x - weighted.mean(file$x, weights)
  sum(weights * centred * file$y) / sum(weights * centred^2)
}

expect_same_reading <- function(found, expected, within = 1e-8) {
  expect_ratio(found$estimate, expected$estimate)
  expect_ratio(found$se, expected$se, within)
  expect_equal(found$degf, expected$degf)
}

# A design, and the arguments of its release.
exact <- list(
  JK1 = list(svydesign(~psu, weights = ~w, data = data), type = "JK1"),
  JKn = list(by_size(weights = ~w), type = "JKn"),
  `JKn with an fpc` = list(by_size(fpc = ~large), type = "JKn"),
  `a take-all stratum` = list(by_size(fpc = ~small), type = "JKn"),
  `the design's own JKn` = list(as.svrepdesign(by_size(fpc = ~large), "JKn", mse = TRUE)),
  BRR = list(clustered(data), type = "BRR"),
  Fay = list(clustered(data), type = "Fay", fay.rho = 0.3),
  bootstrap = list(clustered(data), type = "bootstrap", replicates = 20),
  `a bootstrap with an fpc` = list(by_size(fpc = ~large), type = "bootstrap", replicates = 20),
  `successive differences` = list(supplied(16, type = "successive-difference", mse = TRUE)),
  `unequal multipliers` = list(other(1:12 / 2)),
  `multipliers of 0` = list(other(c(0, 1, 2, 0, 1, 1e-6))),
  `a census` = list(census(data)),
  `more replicates than rows` = list(unclustered(few), type = "bootstrap", replicates = 60),
  `nearly as many multipliers as rows` = list(other(rep(1:2, 20), on = few)),
  `negative replicate weights` = list(other(1:12, spread = 1.02))
)

for_each(exact, "R, Stata and SAS give the released design's results", function(case, name) {
  arguments <- c(list(impute(case[[1]])), case[-1])
  design <- do.call(release, arguments)
  file <- quietly(do.call(file_of, arguments))
  for (statistic in c(total_of, mean_of, slope_of)) {
    expected <- in_survey(design, statistic)
    expect_same_reading(in_survey(read_back(file), statistic), expected)
    expect_same_reading(in_stata(file, statistic), expected)
    expect_same_reading(in_sas(file, statistic), expected)
  }
  expect_equal(any(grepl(" negative ", attr(file, "setup")$SAS)), startsWith(name, "negative"))
})

test_that("the emulations misread or refuse what the programs would", {
  file <- file_of(impute(other(1:12 / 200)))
  lines <- attr(file, "setup")$Stata
  command <- gsub(" ///", "", paste(lines[!startsWith(lines, "*")], collapse = ""))
  unstratified <- in_stata(file, total_of, sub(" stratum\\([^)]*\\)", "", command))
  expect_gt(unstratified$se / in_stata(file, total_of)$se, 5)
  expect_error(in_stata(file[1:11, ], total_of, lines), "more replicates than rows")
  expect_error(in_stata(file, total_of, sub("0.0015", "0", command)), "out of range")
  file$imprepwt1[1] <- -1
  expect_error(in_sas(file, total_of), "negative replicate weights")
})

centred_on_mean <- list(
  equal = supplied(30, type = "bootstrap", mse = FALSE),
  `equal, and more than the rows` = supplied(60, type = "bootstrap", mse = FALSE, on = few),
  unequal = as.svrepdesign(by_size(fpc = ~large), "JKn", mse = FALSE)
)

for_each(centred_on_mean, "a program that cannot follow mse = FALSE says so", function(own, name) {
  imp <- impute(own)
  file <- quietly(file_of(imp))
  on_mean <- in_survey(release(imp), mean_of)
  on_estimate <- in_survey(replace(release(imp), "mse", TRUE), mean_of)
  expect_gt(abs(on_estimate$se / on_mean$se - 1), 1e-7)
  says_so <- function(program) any(grepl("centres on the estimate", attr(file, "setup")[[program]]))
  expect_same_reading(in_survey(read_back(file), mean_of), on_mean)
  expect_same_reading(in_stata(file, mean_of), if (name == "unequal") on_estimate else on_mean)
  expect_equal(says_so("Stata"), name == "unequal")
  expect_same_reading(in_sas(file, mean_of), on_estimate)
  expect_true(says_so("SAS"))
})

beyond_stata <- list(
  `more replicates than rows` = list(other(rep(1:4, 15), on = few)),
  `a multiplier too small for Fay's formula` = list(other(rep(0.01, 60), on = few)),
  `one multiplier above 0` = list(other(c(0, 2, 0))),
  `extra replicates` = list(svydesign(~1, fpc = rep(50, 40), data = few), type = "JK1")
)

for_each(beyond_stata, "rescaled replicates keep a total's variance", function(case, name) {
  arguments <- c(list(impute(case[[1]])), case[-1])
  design <- do.call(release, arguments)
  file <- quietly(do.call(file_of, arguments))
  expect_match(toString(attr(file, "setup")$notes), "rescaled to share one")
  expect_gte(min(file[startsWith(names(file), "imprepwt")]), 0)
  for (read in c(in_stata, in_sas, function(file, ...) in_survey(read_back(file), ...))) {
    expect_same_reading(read(file, total_of), in_survey(design, total_of))
    expect_same_reading(read(file, mean_of), in_survey(design, mean_of), 0.05)
    expect_same_reading(read(file, slope_of), in_survey(design, slope_of), 0.05)
  }
})

test_that("thousands of replicates keep within Stata's limits", {
  rows <- 2501
  data <- data.frame(.unit = seq_len(rows), .fraction = 1, y = rnorm(rows))
  for (count in c(2500, 2501)) {
    replicates <- list(type = "other", scale = 1, rscales = runif(count), mse = TRUE)
    # Each replicate doubles one row's weight.
    design <- table_design(data, rep(1, rows), 1 + diag(1, rows, count), replicates, 100)
    made <- quietly(portable_file(design))
    found <- in_stata(made$data, total_of, made$setup$Stata)
    expect_ratio(found$se, sqrt(sum(replicates$rscales * data$y[seq_len(count)]^2)))
    expect_match(toString(made$setup$Stata), "set maxvar")
  }
})

test_that("a file that Stata cannot declare has no command for it", {
  widest <- function(count) {
    replicates <- list(type = "other", scale = 1 / count, rscales = rep(1, count), mse = TRUE)
    data <- data.frame(.unit = 1:2, .fraction = 1, y = 1:2)
    portable_file(table_design(data, c(1, 1), matrix(2, 2, count), replicates, 1))
  }
  made <- widest(5299)
  expect_ratio(in_stata(made$data, total_of, made$setup$Stata)$se, 3)
  made <- expect_cautions(widest(5300), "stata", "5,299", "fewer `replicates`")
  expect_true(all(startsWith(made$setup$Stata, "*")))
  expect_ratio(in_sas(made$data, total_of, made$setup$SAS)$se, 3)
  longer <- sub("5299", "5300", widest(5299)$setup$Stata)
  expect_error(in_stata(made$data, total_of, longer), "too long a characteristic")
})

test_that("negative full weights serve Stata, and are an error in SAS until they are bounded", {
  imp <- impute(as.svrepdesign(clustered(data), "Fay", fay.rho = 0.9, mse = TRUE))
  totals <- c(1500, 900)
  linear <- calibrate(imp, ~x, totals)
  file <- expect_cautions(file_of(linear), "sas", "negative weight", "`bounds`")
  expect_same_reading(in_stata(file, total_of), in_survey(release(linear), total_of))
  expect_error(in_sas(file, total_of), "an error in the log")
  bounded <- calibrate(imp, ~x, totals, bounds = c(0.05, Inf))
  expect_same_reading(in_sas(file_of(bounded), total_of), in_survey(release(bounded), total_of))
})

test_that("a design without degrees of freedom gets one", {
  imp <- subset(impute(clustered(data)), psu %% 2 == 1)
  file <- expect_cautions(file_of(imp), "degf", "no degrees of freedom")
  expected <- replace(in_survey(release(imp), total_of), "degf", 1)
  expect_same_reading(in_stata(file, total_of), expected)
  expect_same_reading(in_sas(file, total_of), expected)
})

test_that("negative multipliers are refused, and R can still have them", {
  imp <- impute(other(c(-0.01, 1:9)))
  expect_fails(file_of(imp), "design", "`rscales`", "as.svrepdesign(imp)")
  expect_gt(se(svytotal(~y, release(imp))), 0)
})
