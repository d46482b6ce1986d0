# The populations, designs and patterns of holes of the random workflows.
#
# Response depends at most on x, which every step has, and each item is linear in the others. So a
# statistic can go wrong only by what a workflow leaves out or does in the wrong order.

one_of <- function(...) switch(sample(...length(), 1), ...)

draw_world <- function() {
  list(
    design = one_of(
      "simple",
      "informative",
      "clustered",
      "replicates",
      "calibrated",
      "finite",
      "census"
    ),
    # A hot deck needs x in classes.
    discrete = runif(1) < 0.5,
    skewed = runif(1) < 0.3,
    effects = c(g = one_of(0, 1), k = one_of(0, 1.2, 1.2), a = one_of(0, 0.8, 0.8)),
    pattern = one_of("together", "together", "nested", "nested", "apart", "reversed", "few"),
    rate = one_of(0.15, 0.3, 0.4),
    depends_on_x = runif(1) < 0.6
  )
}

# `g` is a group and `x` a covariate, both complete. `k` is a class and `a` a covariate of `b`;
# `work` is the filter of `pay`; `total` has the parts `p1` and `p2`. `latent` is what informative
# weights see.
draw_units <- function(world, count, psu = seq_len(count)) {
  shared <- function() 0.25 * rnorm(max(psu))[psu] + sqrt(1 - 0.25^2) * rnorm(count)
  noise <- function() if (world$skewed) (rgamma(count, 4) - 4) / 2 else shared()
  x <- shared()
  if (world$discrete) {
    x <- pmin(pmax(round(x), -1), 1)
  }
  errors <- replicate(5, noise())
  data <- data.frame(
    x,
    group = factor(sample(c("u", "v"), count, TRUE)),
    k = runif(count) < plogis(0.5 * x)
  )
  g <- world$effects[["g"]] * (data$group == "v")
  k <- world$effects[["k"]] * data$k
  data$a <- 10 + 0.8 * x + g + k + errors[, 1]
  data$b <- 12 + 0.5 * x + g + world$effects[["a"]] * (data$a - 10) + errors[, 2]
  data$work <- runif(count) < plogis(0.6 + 0.5 * x)
  data$pay <- ifelse(data$work, 100 + 4 * x + 5 * (g + k + errors[, 3]), NA)
  data$total <- 60 + 8 * x + 6 * errors[, 4]
  data$p1 <- data$total * plogis(0.4 * (g + k + errors[, 5]))
  data$p2 <- data$total - data$p1
  data$latent <- rowSums(errors) / sqrt(5)
  data
}

sample_size <- 300

# Returns the complete `design`, and for a finite population its `census`.
draw_sample <- function(world) {
  as_census <- function(data) svydesign(~1, fpc = rep(nrow(data), nrow(data)), data = data)
  weighted <- function(data, w = runif(nrow(data), 20, 60)) svydesign(~1, weights = w, data = data)
  clustered <- function() {
    psu <- rep(1:30, each = sample_size / 30)
    data <- cbind(
      draw_units(world, sample_size, psu),
      psu,
      stratum = (psu + 1) %/% 2,
      w = runif(sample_size, 20, 60)
    )
    svydesign(~psu, strata = ~stratum, weights = ~w, data = data)
  }
  if (world$design == "finite") {
    sizes <- c(4, 2, 1) * sample_size / 3
    population <- cbind(
      draw_units(world, sum(sizes)),
      stratum = rep(1:3, sizes),
      size = rep(sizes, sizes)
    )
    rows <- unlist(lapply(split(seq_len(sum(sizes)), population$stratum), sample, sample_size / 3))
    design <- svydesign(~1, strata = ~stratum, fpc = ~size, data = population[rows, ])
    return(list(design = design, census = as_census(population)))
  }
  list(
    design = switch(
      world$design,
      simple = weighted(draw_units(world, sample_size), rep(40, sample_size)),
      informative = {
        pool <- draw_units(world, 3 * sample_size)
        chance <- ifelse(pool$latent + rnorm(nrow(pool)) > 0, 0.3, 0.9)
        rows <- which(runif(nrow(pool)) < chance)[seq_len(sample_size)]
        weighted(pool[rows, ], 20 / chance[rows])
      },
      clustered = clustered(),
      replicates = as.svrepdesign(clustered(), type = "Fay", fay.rho = 0.5),
      calibrated = calibrate(weighted(draw_units(world, sample_size)), ~x, c(40 * sample_size, 0)),
      census = as_census(draw_units(world, sample_size))
    )
  )
}

# `blocks` are the groups of items that go missing together, in the order of their first step.
with_holes <- function(design, world, blocks) {
  data <- design$variables
  rate <- plogis(qlogis(world$rate) + 0.4 * world$depends_on_x * data$x)
  common <- runif(nrow(data))
  for (index in seq_along(blocks)) {
    lacks <- switch(
      world$pattern,
      together = common < rate,
      nested = common < rate * (1 + index) / (1 + length(blocks)),
      reversed = common < rate / index,
      apart = runif(nrow(data)) < rate,
      few = if (index == 1) {
        seq_len(nrow(data)) == sample(nrow(data), 1)
      } else {
        runif(nrow(data)) < rate
      }
    )
    data[lacks, blocks[[index]]] <- NA
  }
  # Nobody is asked the follow-up without the filter, or gives parts without their total.
  data$pay[is.na(data$work)] <- NA
  data[is.na(data$total), c("p1", "p2")] <- NA
  design$variables <- data
  design
}
