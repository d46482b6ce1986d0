# Coverage of the analyses beyond means and regressions, after chained imputation and after PMM.
# SVYIMPUTE_DESIGNS can name "clustered" or "census".
#
# One item is 31% missing, and the chained method imputes a second with it. The clustered design
# uses Fay's BRR where replicates are needed. In the census all the variance comes from 256 extra
# replicates, and "chained, released" is survey's own withReplicates() on the released design.
#
# A cell is the coverage in %, (the variance's bias against the mean squared error, in %), and the
# estimate's bias in standard errors. For a test of a true null it is 100 less the test's size. The
# poverty rate is not smooth in the weights, which inflates its variance even under full response.
source("tools/common/start.R")
source("tools/common/designs.R")

# `half` predicts nothing, so tests of it show their size. `side` predicts the score, but only the
# raking knows it.
make_units <- function(x, cluster_error) {
  count <- length(x)
  side <- sample(c("left", "right"), count, TRUE)
  score <- 0.5 * x + 0.5 * (side == "right") + 0.7 * rnorm(count) + cluster_error / 2
  survival <- rexp(count, exp(0.3 * score + 0.2 * x))
  data.frame(
    x,
    side = factor(side),
    half = factor(sample(c("a", "b"), count, TRUE)),
    score,
    second = 0.5 * score + rnorm(count),
    time = pmin(survival, 1),
    event = survival < 1
  )
}

mask <- function(data, slope) {
  for (item in c("score", "second")) {
    data[[item]][runif(nrow(data)) < plogis(-0.85 - slope * data$x)] <- NA
  }
  data
}

income_of <- function(score) exp(3 + 0.6 * score)
grade_of <- function(score) cut(score, c(-Inf, -0.4, 0.3, 1, Inf))

# Neither changes when a row is split.
inequality <- function(weights, data) {
  sorted <- order(data$score)
  income <- income_of(data$score[sorted])
  share <- weights[sorted] / sum(weights)
  through <- cumsum(share)
  c(
    Gini = sum(share * income * (2 * through - share)) / sum(share * income) - 1,
    `poverty rate` = sum(share[income < 0.6 * income[which.max(through >= 0.5)]])
  )
}

parameters <- function(data) {
  # Enough rows to fix these two, in the time that they take.
  some <- head(data, 2e5)
  c(
    mean = mean(data$score),
    `standard deviation` = sd(data$score),
    inequality(rep(1, nrow(data)), data),
    `Cox, on the item` = coef(survival::coxph(Surv(time, event) ~ score + x, some))[[1]],
    `ordinal, of the item` = coef(MASS::polr(grade_of(score) ~ x, some))[[1]]
  )
}

as_table <- function(result, rows = TRUE) cbind(coef(result), SE(result))[rows, , drop = FALSE]

# A test's p-value, as an error that an interval with `df` covers unless the test rejects.
as_error <- function(test, df) c(qt(1 - test$p.value / 2, df), 1)

estimate <- function(design, ...) {
  variance <- svyvar(~score, design)
  rbind(
    as_table(svymean(~score, design)),
    c(sqrt(coef(variance)), SE(variance) / (2 * sqrt(coef(variance)))),
    as_table(withReplicates(..., theta = inequality)),
    as_table(svycoxph(Surv(time, event) ~ score + x, design), 1),
    as_table(svyolr(grade_of(score) ~ x, design), 1)
  )
}

margins <- list(
  data.frame(side = c("left", "right"), Freq = 9000),
  data.frame(half = c("a", "b"), Freq = 9000)
)

# These need a population beyond the sample.
further <- function(design, truth, df) {
  raked <- calibrate(design, list(~side, ~half), margins, calfun = "raking")
  design <- update(design, grade = grade_of(score))
  rbind(
    `mean after raking` = as_table(svymean(~score, raked))[1, ] - c(truth[["mean"]], 0),
    `rank test` = as_error(svyranktest(score ~ half, design), df),
    `Rao-Scott test` = as_error(svychisq(~ grade + half, design, statistic = "F"), df)
  )
}

imputed <- function(design) {
  list(
    chained = svyimpute_chained(score + second ~ x + half + time + event, design),
    PMM = svyimpute_pmm(score ~ x + half + time + event, design)
  )
}

errors_of <- function(table, truth) `rownames<-`(table - cbind(truth, 0), names(truth))

studies <- list(
  clustered = function(sample, df) {
    full <- sample$design
    full$variables$score <- sample$complete$score
    all <- function(design, ...) {
      rbind(errors_of(estimate(design, ...), sample$truth), further(design, sample$truth, df))
    }
    c(
      lapply(imputed(sample$design), function(imp) all(imp, imp)),
      list(`full response` = all(full, as.svrepdesign(full, "Fay", fay.rho = 0.5, mse = TRUE)))
    )
  },
  # survey's own functions on the release, and ours after PMM.
  census = function(sample, df) {
    imps <- imputed(sample$design)
    release <- suppressMessages(as.svrepdesign(imps$chained))
    lapply(list(`chained, released` = release, PMM = imps$PMM), function(design) {
      summaries <- function(weights, data) {
        mean <- weighted.mean(data$score, weights)
        c(
          mean,
          sqrt(weighted.mean((data$score - mean)^2, weights) * 360 / 359),
          inequality(weights, data)
        )
      }
      errors_of(as_table(withReplicates(design, summaries)), sample$truth[1:4])
    })
  }
)

set.seed(0)
world <- with_truth(list(
  units = make_units,
  mask = mask,
  parameters = parameters,
  chance = function(units) 1
))

for (name in names(chosen("SVYIMPUTE_DESIGNS", studies))) {
  setting <- designs[[name]]
  results <- simulate(1000, function() {
    simplify2array(studies[[name]](setting$draw(world), setting$df))
  })
  cells <- apply(results, c(1, 3), function(one) {
    coverage <- fixed(covers(one[1, ], one[2, ], setting$df), 1)
    if (all(one[2, ] == 1)) {
      return(coverage)
    }
    variance <- 100 * (mean(one[2, ]^2) / mean(one[1, ]^2) - 1)
    sprintf("%s (%+.0f) %+.2f", coverage, variance, mean(one[1, ]) / sqrt(mean(one[2, ]^2)))
  })
  print_table(data.frame(Statistic = rownames(cells), cells, check.names = FALSE), name, name)
}
