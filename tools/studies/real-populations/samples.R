# Samples from a real population, with holes, and the statistics on them.

# Each row's first and second covariate as a standardized rank.
row_scores <- function(population) {
  ranks <- lapply(population$data[population$covariates], function(own) scale(rank(own))[, 1])
  cbind(ranks[[1]], ranks[[min(2, length(ranks))]])
}

# With replacement. The chances vary about tenfold, with the first covariate and at random.
draw_sample <- function(population, size) {
  scores <- row_scores(population)
  chances <- exp(0.3 * scores[, 1] + rnorm(nrow(scores), sd = 0.4))
  rows <- sample.int(nrow(scores), size, TRUE, chances)
  full <- cbind(population$data[rows, ], weight = sum(chances) / (size * chances[rows]))
  # Each item has a rate from 15 to 40%, and its own slopes on the covariates.
  count <- length(population$items)
  rates <- seq(0.15, 0.38, length.out = count)[order(seq_len(count) %% 2)]
  holed <- full
  for (item in seq_len(count)) {
    odds <- qlogis(rates[item]) + scores[rows, ] %*% (0.6 * c(cos(item), sin(item)))
    holed[runif(size) < plogis(odds), population$items[item]] <- NA
  }
  list(full = full, holed = holed)
}

as_design <- function(data) svydesign(~1, weights = ~weight, data = data)

# A row for each statistic. It is `warned` of if the call that gave it warned, and has no estimate
# if that was refused. `names` has the names that each call's statistics should have.
estimate_all <- function(population, design, names = NULL) {
  each <- lapply(seq_along(population$statistics), function(call) {
    warned <- FALSE
    found <- withCallingHandlers(
      tryCatch(eval(population$statistics[[call]]), svyimpute_error = function(error) NULL),
      warning = function(condition) {
        warned <<- warned || inherits(condition, "svyimpute_warning")
        invokeRestart("muffleWarning")
      }
    )
    if (is.null(found)) {
      return(cbind(estimate = rep(NA, length(names[[call]])), se = NA, warned = TRUE))
    }
    # An intercept is seldom published.
    kept <- !names(coef(found)) %in% "(Intercept)"
    cbind(estimate = coef(found), se = as.vector(as.matrix(SE(found))), warned)[
      kept,
      ,
      drop = FALSE
    ]
  })
  structure(do.call(rbind, each), names_by_call = lapply(each, rownames))
}

# mice has no variance for a design, so only its estimates are compared.
estimate_with_mice <- function(population, holed, ...) {
  imputed <- suppressWarnings(mice::mice(holed[names(holed) != "weight"], printFlag = FALSE, ...))
  each <- lapply(seq_len(imputed$m), function(copy) {
    estimate_all(population, as_design(cbind(mice::complete(imputed, copy), holed["weight"])))
  })
  cbind(estimate = Reduce(`+`, each)[, "estimate"] / imputed$m, se = NA, warned = NA)
}
