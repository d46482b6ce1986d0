# Multiply robust imputation and Berger's jackknife in slow, plain R, from Chen and Haziza.

oracle_distance <- function(distance, bounds) {
  low <- bounds[1]
  high <- bounds[2]
  rate <- (high - low) / ((1 - low) * (high - 1))
  switch(
    distance,
    empirical = list(
      factor = function(u) 1 / (1 - u),
      slope = function(f) f^2,
      variable = identity
    ),
    linear = list(
      factor = function(u) 1 + u,
      slope = function(f) 1 + 0 * f,
      variable = function(p) 1 / p
    ),
    raking = list(factor = exp, slope = identity, variable = log),
    logit = list(
      factor = function(u) {
        (low * (high - 1) + high * (1 - low) * exp(rate * u)) /
          (high - 1 + (1 - low) * exp(rate * u))
      },
      slope = function(f) rate * (f - low) * (high - f) / (high - low),
      variable = function(p) qlogis(pmin(pmax((1 / p - low) / (high - low), 0.001), 0.999))
    )
  )
}

oracle_calibrate <- function(h, r, w, rule, positive) {
  gap <- function(lambda) {
    colSums((w * rule$factor(drop(h %*% lambda)) * h)[r, , drop = FALSE]) - colSums(w * h)
  }
  lambda <- numeric(ncol(h))
  for (iteration in 1:200) {
    if (max(abs(gap(lambda))) < 1e-11 * sum(w)) {
      return(rule$factor(drop(h %*% lambda)))
    }
    slope <- rule$slope(rule$factor(drop(h %*% lambda)))
    step <- -solve(crossprod(h[r, , drop = FALSE], (w * slope * h)[r, , drop = FALSE]), gap(lambda))
    while (
      sum(gap(lambda + step)^2) >= sum(gap(lambda)^2) ||
        positive && any(rule$factor(h[r, , drop = FALSE] %*% (lambda + step)) <= 0)
    ) {
      step <- step / 2
    }
    lambda <- lambda + step
  }
  stop("no calibration")
}

# `outcomes` and `responses` are lists of model matrices. Returns the completed item.
oracle_mr <- function(
  y,
  outcomes,
  responses,
  w,
  distance = "empirical",
  bounds = c(0.2, 12),
  family = gaussian(),
  link = "logit",
  epsilon = 1e-14
) {
  kept <- w > 0
  if (!all(kept)) {
    rows <- function(x) x[kept, , drop = FALSE]
    y[kept] <- oracle_mr(
      y[kept],
      lapply(outcomes, rows),
      lapply(responses, rows),
      w[kept],
      distance,
      bounds,
      family,
      link,
      epsilon
    )
    return(replace(y, !kept, 0))
  }
  r <- !is.na(y)
  rule <- oracle_distance(distance, bounds)
  predict_from <- function(x, outcome, rows, family) {
    fit <- glm.fit(
      x[rows, ],
      outcome[rows],
      w[rows] / mean(w),
      family = family,
      control = glm.control(epsilon, 200)
    )
    family$linkinv(drop(x %*% fit$coefficients))
  }
  h <- c(
    lapply(responses, function(x) rule$variable(predict_from(x, r, TRUE, quasibinomial(link)))),
    lapply(outcomes, predict_from, y, r, family)
  )
  h <- cbind(rep(1, length(y)), if (length(h) > 0) scale(do.call(cbind, h)))
  factor <- oracle_calibrate(h, r, w, rule, distance == "empirical")
  prediction <- drop(
    h %*% lm.wfit(h[r, , drop = FALSE], y[r], (w * pmax(factor - 1, 0))[r])$coefficients
  )[!r]
  wanted <- sum((w * (factor - 1) * y)[r])
  y[!r] <- if (all(y[r] %in% 0:1)) {
    clamped <- function(shift) pmin(pmax(prediction + shift, 0), 1)
    clamped(
      uniroot(function(shift) sum(w[!r] * clamped(shift)) - wanted, c(-5, 5), tol = 1e-14)$root
    )
  } else {
    prediction + (wanted - sum(w[!r] * prediction)) / sum(w[!r])
  }
  y
}

# Equation 14, summed over strata. `estimate` is a function of the weights.
oracle_berger <- function(estimate, w, strata = rep(1, length(w))) {
  full <- estimate(w)
  sum(vapply(
    split(seq_along(w), strata),
    function(rows) {
      n <- length(rows)
      u <- vapply(
        rows,
        function(i) {
          deleted <- replace(replace(w, rows, w[rows] * n / (n - 1)), i, 0)
          (1 - w[i] / sum(w[rows])) * (full - estimate(deleted))
        },
        0
      )
      unsampled <- 1 - 1 / w[rows]
      n / (n - 1) * sum(unsampled * (u - weighted.mean(u, unsampled))^2)
    },
    0
  ))
}
