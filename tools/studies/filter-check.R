# How often the bias check warns for a filter question and its follow-up, with right models and with
# wrong ones, on 50 samples of 2,000. The bias is against the same sample with full response.
source("tools/common/start.R")

# `ever` leads to `packs`. A `curve` is a square that the item's model lacks.
smokers <- function(slope, filter_curve = 0, follow_up_curve = 0, size = 2000) {
  x <- rnorm(size)
  ever <- rbinom(size, 1, plogis(x + filter_curve * (x^2 - 1)))
  packs <- ifelse(ever == 1, 10 + 2 * x + follow_up_curve * x^2 + rnorm(size, sd = 2), NA)
  lacks <- function() runif(size) < plogis(slope * x - 1.4)
  data <- data.frame(w = 10, x, ever = replace(ever, lacks(), NA))
  data$packs <- replace(packs, is.na(data$ever) | lacks(), NA)
  truth <- c(mean(ever), mean(packs, na.rm = TRUE), mean(packs[x > 0 & x < 1], na.rm = TRUE))
  list(data = data, truth = truth)
}

cases <- list(
  `Right, missing completely at random` = function() smokers(0),
  `Right, response depends on x` = function() smokers(1),
  `The filter's model lacks a curve` = function() smokers(1.5, filter_curve = -1.5),
  `The follow-up's model lacks a curve` = function() smokers(1, follow_up_curve = -1)
)

judge <- function(code, truth) {
  fired <- FALSE
  result <- withCallingHandlers(code, svyimpute_warning_biased = function(condition) fired <<- TRUE)
  c(100 * fired, c(coef(result) - truth, summary(result)$bias) / SE(result)[[1]])
}

samples <- 50
rows <- lapply(names(cases), function(name) {
  results <- simulate(samples, function() {
    sample <- cases[[name]]()
    design <- svydesign(~1, weights = ~w, data = sample$data)
    imp <- svyimpute_chained(ever + packs ~ x, design, eligible = list(packs = ~ ever == 1))
    cbind(
      judge(svymean(~ever, imp), sample$truth[1]),
      judge(svymean(~packs, imp, na.rm = TRUE), sample$truth[2]),
      judge(svymean(~packs, subset(imp, x > 0 & x < 1), na.rm = TRUE), sample$truth[3])
    )
  })
  means <- apply(results, 1:2, mean)
  data.frame(
    Models = name,
    Mean = c("filter", "follow-up", "follow-up in a domain"),
    `Warns, %` = fixed(means[1, ], 0),
    `Bias, in standard errors` = fixed(means[2, ], 2),
    `The check's estimate` = fixed(means[3, ], 2),
    check.names = FALSE
  )
})
print_table(do.call(rbind, rows), paste(samples, "samples of 2,000"), "warnings")
