# The designs of the coverage studies. Each draws 360 units from a `world`, which has:
#
# units       function(x, cluster_error): a data frame with a row for each x
# mask        function(data, slope): the data with holes, whose chance follows x by that slope
# parameters  function(data): the statistics, by name
# chance      function(units): of being sampled, under the informative design

# Adds the infinite population's `truth`, in which a total is that of 18,000 units.
with_truth <- function(world) {
  units <- world$units(rnorm(5e5), rnorm(5e5, sd = 0.3))
  truth <- world$parameters(units)
  totals <- names(truth) == "total"
  truth[totals] <- truth[totals] * 18000 / nrow(units)
  c(world, list(truth = truth, mean_chance = mean(world$chance(units))))
}

finite_sample <- function(sizes, sampled, world) {
  population <- world$units(sort(rnorm(sum(sizes))) / 2 + rnorm(sum(sizes), sd = sqrt(0.75)), 0)
  population$stratum <- rep(seq_along(sizes), sizes)
  population$count <- sizes[population$stratum]
  rows <- unlist(Map(sample, split(seq_len(sum(sizes)), population$stratum), sampled))
  data <- world$mask(population[rows, ], 0.4)
  list(
    design = svydesign(~1, strata = ~stratum, fpc = ~count, data = data),
    truth = world$parameters(population),
    complete = population[rows, ]
  )
}

# `draw(world)` returns the `design`, the `truth`, and the `complete` data.
designs <- list(
  clustered = list(df = 12, replicates = list(variance = "BRR"), draw = function(world) {
    psu <- rep(1:24, each = 15)
    complete <- world$units(
      rnorm(24, sd = 0.3)[psu] + rnorm(360, sd = sqrt(0.91)),
      rnorm(24, sd = 0.3)[psu]
    )
    data <- cbind(world$mask(complete, 0.4), psu, stratum = (psu + 1) %/% 2, w = runif(360, 30, 70))
    design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = data)
    list(design = design, truth = world$truth, complete = complete)
  }),
  stratified = list(
    df = 49,
    replicates = list(variance = "bootstrap", replicates = 50),
    draw = function(world) finite_sample(c(480, 240, 120), c(120, 120, 120), world)
  ),
  # Units with large values are sampled less often, and holes are completely at random.
  informative = list(df = 359, draw = function(world) {
    pool <- world$units(rnorm(1200), rnorm(1200, sd = 0.3))
    chance <- world$chance(pool)
    rows <- which(runif(1200) < chance)[1:360]
    # The weights sum to the population's size, on average.
    data <- cbind(world$mask(pool[rows, ], 0), w = 50 * world$mean_chance / chance[rows])
    design <- svydesign(~1, weights = ~w, data = data)
    list(design = design, truth = world$truth, complete = pool[rows, ])
  }),
  census = list(df = Inf, draw = function(world) finite_sample(360, 360, world))
)

# The elements of `all` that an environment variable names, separated by commas.
chosen <- function(variable, all) {
  if (nzchar(Sys.getenv(variable))) all[strsplit(Sys.getenv(variable), ",")[[1]]] else all
}

# Rubin's rules for a list of tables of estimates and standard errors. The standard error is
# stretched, so that with `df` it gives Barnard and Rubin's interval.
pooled <- function(tables, df) {
  t(apply(simplify2array(tables), 1, function(one) {
    pool <- mice::pool.scalar(one[1, ], one[2, ]^2, n = min(df, 1e6) + 1)
    c(pool$qbar, sqrt(pool$t) * qt(0.975, max(pool$df, 4)) / qt(0.975, df))
  }))
}
