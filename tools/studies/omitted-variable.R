# How often the warning for a domain that the imputation left out is given, with and without cause.
# The statistic is the domain's mean, in 400 clustered samples with half of the item missing.
source("tools/common/start.R")

methods <- list(
  mc = function(design) svyimpute_mc(y + z ~ x, design),
  regression = function(design) svyimpute_regression(y ~ x, design),
  balanced = function(design) svyimpute_balanced(y ~ x, design),
  hotdeck = function(design) svyimpute_hotdeck(y ~ cut(x, c(-Inf, -0.5, 0.5, Inf)), design),
  mr = function(design) svyimpute_mr(y ~ x, design, response = ~x),
  pmm = function(design) svyimpute_pmm(y ~ x, design),
  nn = function(design) svyimpute_nn(y ~ x, design)
)

run <- function(effect) {
  results <- simulate(400, function() {
    psu <- rep(1:24, each = 20)
    data <- data.frame(
      psu,
      stratum = (psu + 1) %/% 2,
      w = runif(480, 30, 70),
      x = rnorm(480),
      z = rnorm(480),
      g = rbinom(480, 1, 0.5)
    )
    data$y <- data$x + effect * data$g + rnorm(24, sd = 0.2)[psu] + rnorm(480)
    data$y[runif(480) < 0.5] <- NA
    design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = data)
    sapply(methods, function(impute) {
      fired <- FALSE
      found <- withCallingHandlers(
        svymean(~y, subset(impute(design), g == 1)),
        svyimpute_warning_omitted = function(condition) fired <<- TRUE
      )
      c(fired, coef(found) - effect, SE(found))
    })
  })
  list(
    fired = 100 * rowMeans(results[1, , ]),
    bias = -rowMeans(results[2, , ]) / rowMeans(results[3, , ])
  )
}
none <- run(0)
some <- run(0.85)
print_table(
  data.frame(
    Method = names(methods),
    `Fires with no effect, %` = fixed(none$fired, 1),
    `Fires with an effect, %` = fixed(some$fired, 1),
    `That effect's bias, in standard errors` = fixed(some$bias, 1),
    check.names = FALSE
  ),
  "A domain's mean, 400 clustered samples",
  "warnings"
)
