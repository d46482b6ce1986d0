# Matrix completion in slow, plain R, from the formulas of Mao, Wang and Yang.

oracle_propensities <- function(y, x, w, epsilon = 1e-13) {
  apply(!is.na(y), 2, function(r) {
    if (all(r)) {
      return(rep(1, length(r)))
    }
    control <- glm.control(epsilon = epsilon, maxit = 100)
    pmax(
      glm.fit(x, r, w / mean(w), family = quasibinomial(), control = control)$fitted.values,
      0.02
    )
  })
}

oracle_threshold <- function(z, tuning, cells) {
  parts <- svd(z)
  kept <- pmax(parts$d - tuning$alpha * cells * tuning$tau2 / 2, 0)
  parts$u %*% (kept * t(parts$v)) / (1 + (1 - tuning$alpha) * cells * tuning$tau2)
}

oracle_aipw <- function(y, fitted, p, w) {
  colSums(w * (fitted + ifelse(is.na(y), 0, (y - fitted) / p))) / sum(w)
}

# Section 2.3 and equations 9 and 10.
oracle_closed_form <- function(y, x, w, tuning, response = x, epsilon = 1e-13) {
  p <- oracle_propensities(y, response, w, epsilon)
  inflated <- ifelse(is.na(y), 0, y / p)
  cells <- sum(w) * ncol(y)
  beta <- solve(
    crossprod(x, w * x) + cells * tuning$tau1 * diag(ncol(x)),
    crossprod(x, w * inflated)
  )
  low_rank <- oracle_threshold(qr.resid(qr(sqrt(w) * x), sqrt(w) * inflated), tuning, cells)
  fitted <- x %*% beta + low_rank / sqrt(w)
  list(means = oracle_aipw(y, fitted, p, w), fitted = fitted, p = p)
}

# The standardized observed-cell loss, by unaccelerated alternation. `x` has no intercept.
oracle_iterative <- function(y, x, w, tuning) {
  w <- w / sum(w)
  standardize <- function(columns) {
    centre <- apply(columns, 2, weighted.mean, w, na.rm = TRUE)
    scale(
      columns,
      centre,
      sqrt(apply(scale(columns, centre, FALSE)^2, 2, weighted.mean, w, na.rm = TRUE))
    )
  }
  z <- standardize(y)
  design <- cbind(1, standardize(x))
  ridge <- diag(c(0, rep(ncol(y) * tuning$tau1, ncol(x))))
  low_rank <- matrix(0, nrow(y), ncol(y))
  for (iteration in 1:600) {
    regression <- sapply(seq_len(ncol(y)), function(j) {
      seen <- !is.na(y[, j])
      weighted <- (w * design)[seen, ]
      design %*%
        solve(
          crossprod(weighted, design[seen, ]) + ridge,
          crossprod(weighted, (z - low_rank)[seen, j])
        )
    })
    low_rank <- oracle_threshold(
      sqrt(w) * ifelse(is.na(y), low_rank, z - regression),
      tuning,
      ncol(y)
    ) /
      sqrt(w)
  }
  fitted <- t(t(regression + low_rank) * attr(z, "scaled:scale") + attr(z, "scaled:center"))
  oracle_aipw(y, fitted, oracle_propensities(y, design, w), w)
}
