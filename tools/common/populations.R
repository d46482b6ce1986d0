# The papers' simulation designs that both a study and a benchmark use.

# Mao, Wang and Yang, section 4. The paper leaves Scenario II's terms open; here each item has
# exponential stratum and cluster effects of its own, on top of Scenario I's noise.
mao_population <- function(scenario = 1, items = 500) {
  stratum <- rep(1:15, rpois(15, 10) + 20)
  effect <- rexp(15, 3)[stratum] + rexp(length(stratum), 3)
  cluster <- rep(seq_along(stratum), rpois(length(stratum), 10 * effect) + 40)
  size <- length(cluster)
  normal <- function(rows, columns, mean, sd) matrix(rnorm(rows * columns, mean, sd), rows)
  x <- normal(size, 20, 0.5, 1) + effect[cluster] / 2
  low_rank <- qr.resid(qr(x), normal(size, 10, 1, 3) + effect[cluster] / 3) %*%
    normal(10, items, 1, 3)
  y <- x %*% normal(20, items, 0.5, 1) + low_rank + normal(size, items, 0, 12)
  if (scenario == 2) {
    y <- y +
      10 * matrix(rexp(15 * items, 3), 15)[stratum[cluster], ] +
      9 * matrix(rexp(length(stratum) * items, 3), length(stratum))[cluster, ]
  }
  colnames(x) <- paste0("x", 1:20)
  colnames(y) <- paste0("y", seq_len(items))
  list(
    x = x,
    y = y,
    cluster = cluster,
    stratum = stratum,
    response = rbind(rnorm(items, 0.3, 0.1), normal(3, items, -0.1, 0.1))
  )
}

# Two clusters of each stratum, with replacement and in proportion to size, then `units` of each.
mao_sample <- function(population, units, design = TRUE) {
  sizes <- tabulate(population$cluster)
  chosen <- unlist(lapply(split(seq_along(sizes), population$stratum), function(clusters) {
    sample(clusters, 2, TRUE, sizes[clusters])
  }))
  rows <- unlist(lapply(chosen, function(cluster) {
    sample(which(population$cluster == cluster), units)
  }))
  stratum <- rep(population$stratum[chosen], each = units)
  x <- population$x[rows, ]
  full <- population$y[rows, ]
  w <- as.vector(rowsum(sizes, population$stratum))[stratum] / (2 * units)
  if (!design) {
    return(list(full = full, w = w))
  }
  y <- replace(full, runif(length(full)) > plogis(cbind(1, x[, 1:3]) %*% population$response), NA)

  data <- data.frame(stratum, psu = rep(seq_along(chosen), each = units), w, x, y)
  list(
    x = x,
    y = y,
    full = full,
    w = w,
    design = svydesign(~psu, strata = ~stratum, weights = ~w, data = data)
  )
}

mao_formula <- function(items = 500) {
  as.formula(paste0("y1:y", items, " ~ ", paste0("x", 1:20, collapse = " + ")))
}

# Systematic sampling in proportion to `size`, in the order given.
systematic_sample <- function(size, n) {
  inclusion <- n * size / sum(size)
  rows <- findInterval(runif(1) + seq_len(n) - 1, cumsum(inclusion)) + 1
  list(rows = rows, weights = 1 / inclusion[rows])
}

# Chen and Haziza, section 7, after Kang and Schafer. The intercepts -1, 0 and 1.1 give response
# rates of 70, 50 and 30%.
kang_schafer_sample <- function(n, intercept, size = 10000) {
  x <- matrix(rnorm(4 * size), size, dimnames = list(NULL, paste0("x", 1:4)))
  y <- 210 + drop(x %*% c(27.4, 13.7, 13.7, 13.7)) + rnorm(size)
  drawn <- systematic_sample(0.5 * rchisq(size, 1) + 1, n)
  data <- data.frame(x[drawn$rows, ], full = y[drawn$rows], w = drawn$weights)
  data$z1 <- exp(data$x1 / 2)
  data$z2 <- data$x2 / (1 + exp(data$x1)) + 10
  data$z3 <- (data$x1 * data$x3 / 25 + 0.6)^3
  data$z4 <- (data$x2 + data$x4 + 20)^2
  responds <- runif(n) < plogis(-intercept - drop(x[drawn$rows, ] %*% c(1, -0.5, 0.25, 0.1)))
  data$y <- ifelse(responds, data$full, NA)
  list(data = data, design = svydesign(~1, weights = ~w, data = data), truth = mean(y))
}

# Four covariates, and an item that 30% lack.
plain_file <- function(rows) {
  data <- data.frame(
    x1 = rnorm(rows),
    x2 = rnorm(rows),
    x3 = rnorm(rows),
    x4 = rnorm(rows),
    w = runif(rows, 50, 150)
  )
  data$y <- 20 + data$x1 + data$x2 - data$x3 + 0.5 * data$x4 + rnorm(rows)
  data$y[runif(rows) > plogis(0.9 + 0.5 * data$x1)] <- NA
  data$stratum <- rep_len(1:40, rows)
  data$psu <- rep_len(1:80, rows)
  data
}

plain_design <- function(data) {
  svydesign(~psu, strata = ~stratum, weights = ~w, data = data, check.strata = FALSE)
}
