# Coverage after chained imputation of eight items of every type, beside full response and mice.
# SVYIMPUTE_METHODS can name "chained" or "mice", and SVYIMPUTE_DESIGNS a few designs.
#
# There is a table for each design. "Bias" is in standard errors, and "Variance" is the linearized
# variance's bias against the mean squared error, in %. The other columns are coverages in %. The
# replicates are Fay's BRR in the clustered design, and 50 bootstraps in the stratified one. Ours
# have 1,000 samples, and so a Monte Carlo error of 0.7. mice has 300, and an error of 1.3. It runs
# with its defaults, Rubin's rules and Barnard and Rubin's degrees of freedom, without the weights.
source("tools/common/start.R")
source("tools/common/designs.R")

items <- c("score", "income", "bill", "visits", "date", "owner", "health", "region")

# The items are transformations of correlated normal scores, whose means follow x, g and the region.
make_units <- function(x, cluster_error) {
  count <- length(x)
  g <- factor(sample(c("a", "b"), count, TRUE))
  gumbel <- -log(-log(matrix(runif(3 * count), count)))
  region <- max.col(cbind(0, 0.5 * x - 0.2, 0.4 * (g == "b") - 0.5) + gumbel)
  common <- 0.4 * x + c(0, 0.4, -0.3)[region] + 0.3 * (g == "b") + 0.6 * rnorm(count)
  latent <- function(loading) loading * common + 0.8 * rnorm(count)
  data.frame(
    x,
    g,
    score = 10 + 2 * latent(1) + cluster_error,
    income = exp(3 + 0.6 * latent(0.9)),
    bill = 100 * pmax(exp(0.7 * latent(0.7)) - 0.85, 0),
    visits = as.integer(qpois(pnorm(pmin(latent(-0.6), 5)), 2.5)),
    date = as.Date("2020-01-01") + round(300 * latent(0.5)),
    owner = latent(0.8) > 0.3,
    health = cut(latent(0.8), c(-Inf, -0.8, 0.1, 1, Inf), paste0("h", 1:4), ordered_result = TRUE),
    region = factor(c("north", "south", "west")[region])
  )
}

# Each item is missing by itself, and two blocks of three are missing together: 15 to 30% in all.
mask <- function(data, slope) {
  lacks <- function(level) runif(nrow(data)) < plogis(level - slope * data$x)
  for (item in items) {
    data[[item]][lacks(-1.75)] <- NA
  }
  data[lacks(-1.75), c("income", "bill", "owner")] <- NA
  data[lacks(-2.2), c("score", "visits", "health")] <- NA
  data
}

linear_model <- score ~ log(income) + owner + as.integer(health) + x
logistic_model <- owner ~ score + region + x

parameters <- function(data) {
  fit <- function(model, family) coef(glm(model, family, data))
  c(
    `mean, normal` = mean(data$score),
    `mean, lognormal` = mean(data$income),
    `mean, amount with zeros` = mean(data$bill),
    `mean, count` = mean(data$visits),
    `mean, date` = mean(as.numeric(data$date)),
    `share, logical` = mean(data$owner),
    `share, ordered` = mean(data$health == "h4"),
    `share, unordered` = mean(data$region == "west"),
    `share, zeros` = mean(data$bill == 0),
    `correlation, two numbers` = cor(data$score, log(data$income)),
    `correlation, in one block` = cor(data$score, data$visits),
    `median, lognormal` = quantile(data$income, 0.5, type = 1, names = FALSE),
    `upper quartile, amount` = quantile(data$bill, 0.75, type = 1, names = FALSE),
    `domain mean, by logical` = mean(data$income[data$owner]),
    `domain mean, by unordered` = mean(data$score[data$region == "west"]),
    setNames(fit(linear_model, gaussian)[2:4], paste("linear, on", c("log", "logical", "ordered"))),
    setNames(fit(logistic_model, binomial)[2:3], paste("logistic, on", c("number", "unordered")))
  )
}

correlation <- function(a, b) {
  mean <- function(name) as.symbol(name)
  covariance <- function(a, b) bquote(.(mean(paste0(a, b))) - .(mean(a)) * .(mean(b)))
  bquote((.(covariance(a, b))) / sqrt((.(covariance(a, a))) * (.(covariance(b, b)))))
}

# A row of estimate and standard error for each of the parameters.
estimate <- function(design, ...) {
  table <- function(result, rows = TRUE) cbind(coef(result), SE(result))[rows, , drop = FALSE]
  design <- update(design, a = score, b = log(income), v = visits)
  design <- update(design, aa = a * a, bb = b * b, vv = v * v, ab = a * b, av = a * v)
  means <- ~ score +
    income +
    bill +
    visits +
    as.numeric(date) +
    as.numeric(owner) +
    as.numeric(health == "h4") +
    as.numeric(region == "west") +
    as.numeric(bill == 0)
  moments <- svymean(~ a + b + v + aa + bb + vv + ab + av, design, ...)
  rbind(
    table(svymean(means, design, ...)),
    table(svycontrast(moments, list(ab = correlation("a", "b"), av = correlation("a", "v")))),
    table(svyquantile(~income, design, 0.5, ...)),
    table(svyquantile(~bill, design, 0.75, ...)),
    table(svymean(~income, subset(design, owner), ...)),
    table(svymean(~score, subset(design, region == "west"), ...)),
    table(svyglm(linear_model, design, ...), 2:4),
    table(svyglm(logistic_model, design, family = quasibinomial(), ...), 2:3)
  )
}

with_items <- function(design, data) {
  design$variables[items] <- data[items]
  design
}

by_chained <- function(sample, setting) {
  warnings <- 0
  imp <- svyimpute_chained(all_of(items) ~ x + g, sample$design)
  ours <- withCallingHandlers(
    estimate(imp),
    svyimpute_warning_biased = function(warning) warnings <<- warnings + 1,
    svyimpute_warning_omitted = function(warning) warnings <<- warnings + 1
  )
  cbind(
    ours,
    if (is.null(setting$replicates)) {
      NA * ours
    } else {
      do.call(estimate, c(list(imp), setting$replicates))
    },
    if (is.infinite(setting$df)) {
      NA * ours
    } else {
      estimate(with_items(sample$design, sample$complete))
    },
    # estimate() makes eight calls.
    warnings / 8
  )
}

by_mice <- function(sample, setting) {
  data <- transform(sample$design$variables[c(items, "x", "g")], date = as.numeric(date))
  completed <- mice::mice(transform(data, owner = factor(owner)), printFlag = FALSE)
  each <- lapply(mice::complete(completed, "all"), function(data) {
    # In a census survey's own standard errors are 0, and it warns of that.
    suppressWarnings(estimate(with_items(sample$design, transform(data, owner = owner == "TRUE"))))
  })
  pooled(each, setting$df)
}

set.seed(0)
world <- with_truth(list(
  units = make_units,
  mask = mask,
  parameters = parameters,
  chance = function(units) ifelse(units$score > 10.5, 1 / 3, 1)
))

run <- function(count, setting, method) {
  simulate(count, function() {
    sample <- setting$draw(world)
    results <- method(sample, setting)
    estimates <- seq(1, ncol(results) - 1, by = 2)
    results[, estimates] <- results[, estimates] - sample$truth
    results
  })
}

# Of the pair of columns that starts at `first`.
describe <- function(results, first, df) {
  t(apply(results[, first + 0:1, ], 1, function(one) {
    c(
      coverage = covers(one[1, ], one[2, ], df),
      variance = 100 * (mean(one[2, ]^2) / mean(one[1, ]^2) - 1),
      bias = mean(one[1, ]) / sqrt(mean(one[2, ]^2))
    )
  }))
}

methods <- chosen("SVYIMPUTE_METHODS", c(chained = "chained", mice = "mice"))
for (name in names(chosen("SVYIMPUTE_DESIGNS", designs))) {
  setting <- designs[[name]]
  table <- data.frame(Statistic = names(world$truth))
  title <- name
  if ("chained" %in% methods) {
    results <- run(1000, setting, by_chained)
    ours <- describe(results, 1, setting$df)
    table$Bias <- sprintf("%+.2f", ours[, "bias"])
    table$Variance <- sprintf("%+.0f", ours[, "variance"])
    table$Linearization <- fixed(ours[, "coverage"], 1)
    table$Replicates <- fixed(describe(results, 3, setting$df)[, "coverage"], 1)
    table$`Full response` <- fixed(describe(results, 5, setting$df)[, "coverage"], 1)
    title <- paste0(
      name,
      ": the check warned in ",
      fixed(100 * mean(results[1, 7, ])),
      "% of calls"
    )
  }
  if ("mice" %in% methods) {
    table$mice <- fixed(describe(run(300, setting, by_mice), 1, setting$df)[, "coverage"], 1)
  }
  print_table(Filter(function(column) !all(trimws(column) == "NA"), table), title, name)
}
