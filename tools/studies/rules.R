# Coverage under rules, brackets, skip patterns and households. SVYIMPUTE_WORLDS can name some of
# the populations below, and SVYIMPUTE_DESIGNS the designs.
#
# accounts          Totals in accounts with two linked identities and a signed profit.
# brackets          Nonrespondents give only a bracket: 15% of the lowest, and 60% of the highest.
# skips             An amount behind two imputed filters.
# households        Income summed over members, and a rent for each household. The poverty rate and
#                   the Gini use Fay's BRR. Most of the Gini's bias is there under full response.
# household_donors  The rent, by donor methods.
#
# A cell is the coverage on 1,000 samples in %, (the variance's bias against the mean squared error,
# in %), and the estimate's bias in standard errors. The census has 360 units, and the large one
# 3,600. With 360, nearly all of a bracketed mean's error comes from the open top bracket, where
# about 17 skewed values stand for 25 others. A sample that lacks the tail gives both a low mean and
# a small standard error, and nothing warns of this.
source("tools/common/start.R")
source("tools/common/designs.R")

as_table <- function(result) cbind(coef(result), as.vector(as.matrix(SE(result))))

lacks <- function(data, rate, slope) runif(nrow(data)) < plogis(qlogis(rate) - slope * data$x)

# Three costs add up, and revenue less costs is a profit, which is negative for a quarter.
account_items <- c("wages", "goods", "other", "costs", "profit", "revenue")
account_rules <- list(
  ~ wages + goods + other == costs,
  ~ costs + profit == revenue,
  ~ wages >= 0,
  ~ goods >= 0,
  ~ other >= 0
)
accounts <- list(
  units = function(x, cluster_error) {
    count <- length(x)
    revenue <- exp(6 + 0.5 * x + 0.3 * rnorm(count) + cluster_error / 3)
    shapes <- cbind(5 * exp(0.2 * x), 4, 2)
    shares <- matrix(rgamma(3 * count, shapes), count) * cbind(1, 1, runif(count) < 0.8)
    parts <- round(revenue * rnorm(count, 0.92, 0.12) * shares / rowSums(shares))
    data <- data.frame(x, wages = parts[, 1], goods = parts[, 2], other = parts[, 3])
    data <- transform(data, costs = rowSums(parts), revenue = round(revenue))
    transform(data, profit = revenue - costs, band = cut(x, qnorm(0:8 / 8)))
  },
  mask = function(data, slope) {
    for (item in account_items) {
      data[[item]][lacks(data, 0.12, slope)] <- NA
    }
    data[lacks(data, 0.15, slope), setdiff(account_items, "revenue")] <- NA
    data[lacks(data, 0.08, slope), account_items] <- NA
    data
  },
  parameters = function(data) colMeans(data[account_items]),
  impute = list(
    chained = function(design) {
      svyimpute_chained(all_of(account_items) ~ x, design, rules = account_rules)
    },
    PMM = function(design) svyimpute_pmm(all_of(account_items) ~ x, design, rules = account_rules),
    NN = function(design) svyimpute_nn(all_of(account_items) ~ x, design, rules = account_rules),
    `hot deck` = function(design) {
      svyimpute_hotdeck(all_of(account_items) ~ band, design, rules = account_rules)
    },
    NNRI = function(design) {
      design <- svyimpute_deduce(all_of(account_items) ~ 1, design, account_rules)
      imp <- svyimpute_nnri(
        wages + goods + other + profit ~ revenue,
        design,
        match = ~x,
        rules = account_rules[-1:-2]
      )
      update(imp, costs = wages + goods + other)
    }
  ),
  # Totals, over the expected number of units.
  estimate = function(design) {
    size <- if (all(weights(design) == 1)) nrow(design) else 18000
    as_table(svytotal(reformulate(account_items), design)) / size
  }
)

# The higher the bracket, the fewer give their pay.
limits <- c(-Inf, 20, 30, 40, 60, Inf)
bracket_rule <- list(~ bracket(pay, low, high))
brackets <- list(
  units = function(x, cluster_error) {
    pay <- exp(3.5 + 0.3 * x + 0.4 * rnorm(length(x)) + cluster_error / 4)
    data.frame(x, pay, low = NA_real_, high = NA_real_, band = cut(x, qnorm(0:4 / 4)))
  },
  mask = function(data, slope) {
    bracket <- findInterval(data$pay, limits)
    at <- which(runif(nrow(data)) < c(0.15, 0.2, 0.3, 0.45, 0.6)[bracket])
    data[at, c("pay", "low", "high")] <- cbind(NA, limits[bracket[at]], limits[bracket[at] + 1])
    data
  },
  parameters = function(data) c(mean = mean(data$pay), median = median(data$pay)),
  impute = list(
    chained = function(design) svyimpute_chained(pay ~ x, design, rules = bracket_rule),
    PMM = function(design) svyimpute_pmm(pay ~ x, design, rules = bracket_rule),
    NN = function(design) svyimpute_nn(pay ~ x, design, rules = bracket_rule),
    `hot deck` = function(design) svyimpute_hotdeck(pay ~ band, design, rules = bracket_rule),
    `chained, no bracket` = function(design) svyimpute_chained(pay ~ x, design)
  ),
  estimate = function(design) {
    rbind(as_table(svymean(~pay, design)), as_table(svyquantile(~pay, design, 0.5)))
  }
)

# An amount behind two filters, and an item that it predicts.
skips <- list(
  units = function(x, cluster_error) {
    count <- length(x)
    ever <- runif(count) < plogis(1 + 0.7 * x + cluster_error)
    now <- ifelse(ever, runif(count) < plogis(0.8 + 0.4 * x), NA)
    amount <- ifelse(now, exp(2 + 0.3 * x + 0.4 * rnorm(count)), NA)
    data.frame(
      x,
      ever,
      now,
      amount,
      health = 50 + x - 0.4 * ifelse(now %in% TRUE, amount, 0) + 4 * rnorm(count)
    )
  },
  mask = function(data, slope) {
    for (first in 1:3) {
      data[lacks(data, 0.13, slope), c("ever", "now", "amount")[first:3]] <- NA
    }
    data$health[lacks(data, 0.2, slope)] <- NA
    data
  },
  parameters = function(data) {
    c(
      `first filter` = mean(data$ever),
      `second filter, where asked` = mean(data$now, na.rm = TRUE),
      `amount, where asked` = mean(data$amount, na.rm = TRUE),
      `amount, or 0` = sum(data$amount, na.rm = TRUE) / nrow(data),
      `slope on the amount` = coef(lm(health ~ amount + x, data))[[2]]
    )
  },
  impute = list(chained = function(design) {
    svyimpute_chained(
      ever + now + amount + health ~ x,
      design,
      eligible = list(now = ~ever, amount = ~now)
    )
  }),
  estimate = function(design) {
    rbind(
      as_table(svymean(~ever, design))[2, ],
      as_table(svymean(~now, subset(design, ever)))[2, ],
      as_table(svymean(~amount, design, na.rm = TRUE)),
      as_table(svymean(~ ifelse(now %in% TRUE, amount, 0), design)),
      as_table(svyglm(health ~ amount + x, design))[2, ]
    )
  }
)

# Neither changes when a row is split.
inequality <- function(weights, data) {
  sorted <- order(data$equivalent)
  income <- data$equivalent[sorted]
  share <- weights[sorted] / sum(weights)
  through <- cumsum(share)
  c(
    `poverty rate` = sum(share[income < 0.6 * income[which.max(through >= 0.5 - 1e-9)]]),
    Gini = sum(share * income * (2 * through - share)) / sum(share * income) - 1
  )
}

# Each unit of a design becomes a household of one to four, whose incomes are correlated.
members <- function(homes) {
  home <- rep(seq_len(nrow(homes)), homes$size)
  data <- cbind(
    homes[home, setdiff(names(homes), "size"), drop = FALSE],
    home,
    z = rnorm(length(home))
  )
  data$income <- exp(
    3 + 0.3 * data$x + 0.2 * data$z + 0.3 * data$wealth + 0.45 * rnorm(length(home))
  )
  data
}

with_equivalent <- function(data) {
  transform(data, equivalent = (rowsum(income, home)[, 1] / sqrt(tabulate(home)))[home])
}

household_parameters <- function(data) {
  data <- with_equivalent(data)
  c(
    `equivalent income` = mean(data$equivalent),
    rent = mean(data$rent),
    inequality(rep(1, nrow(data)), data)
  )
}

# An imputed design builds these itself.
with_replicates <- function(design) {
  if (inherits(design, "svyimputed")) {
    design
  } else {
    as.svrepdesign(design, type = "Fay", fay.rho = 0.5, mse = TRUE)
  }
}

households <- list(
  units = function(x, cluster_error) {
    wealth <- rnorm(length(x)) + cluster_error
    data.frame(
      x,
      wealth,
      size = sample(4, length(x), TRUE),
      rent = 10 + x + wealth / 2 + rnorm(length(x))
    )
  },
  mask = function(data, slope) data,
  parameters = function(data) household_parameters(members(data)),
  expand = function(sample) {
    data <- members(sample$design$variables)
    is_census <- !is.null(data$count)
    truth <- if (is_census) household_parameters(data) else sample$truth
    complete <- with_equivalent(data)
    data$income[lacks(data, 0.3, 0.4)] <- NA
    data$rent[lacks(data, 0.3, 0.4)[match(data$home, data$home)]] <- NA
    design <- if (is_census) {
      svydesign(~home, fpc = ~count, data = data)
    } else {
      svydesign(~psu, strata = ~stratum, weights = ~w, data = data)
    }
    list(design = design, truth = truth, complete = complete)
  },
  impute = list(chained = function(design) {
    imp <- svyimpute_chained(income + rent ~ x + z, design, household = ~home)
    update(imp, equivalent = ave(income, home, FUN = sum) / sqrt(ave(z, home, FUN = length)))
  }),
  estimate = function(design) {
    rbind(
      as_table(svymean(~ equivalent + rent, design)),
      as_table(withReplicates(with_replicates(design), inequality))
    )
  }
)

household_donors <- modifyList(households, list(impute = NULL))
household_donors$impute <- list(
  PMM = function(design) svyimpute_pmm(rent ~ x + z, design, household = ~home),
  NN = function(design) svyimpute_nn(rent ~ x, design, household = ~home),
  `hot deck` = function(design) {
    svyimpute_hotdeck(rent ~ cut(x, qnorm(0:8 / 8)), design, household = ~home)
  }
)
household_donors$estimate <- function(design) `rownames<-`(as_table(svymean(~rent, design)), "rent")

worlds <- mget(c("accounts", "brackets", "skips", "households", "household_donors"))

# A bias that does not shrink with the file shows only in a large one.
designs$large_census <- list(df = Inf, draw = function(world) finite_sample(3600, 3600, world))
designs_of <- function(name) {
  own <- c("clustered", "census", if (name == "brackets") "large_census")
  intersect(own, names(chosen("SVYIMPUTE_DESIGNS", designs)))
}

# Each estimate's error and standard error, and whether its call was warned of.
observe <- function(impute, world, sample) {
  imp <- impute(sample$design)
  warned <- 0
  table <- withCallingHandlers(world$estimate(imp), svyimpute_warning = function(one) warned <<- 1)
  truth <- sample$truth[if (nrow(table) < length(sample$truth)) rownames(table) else TRUE]
  `rownames<-`(cbind(table[, 1] - truth, table[, 2], warned), names(truth))
}

for (name in names(chosen("SVYIMPUTE_WORLDS", worlds))) {
  set.seed(0)
  world <- with_truth(c(worlds[[name]], list(chance = function(units) 1)))
  for (design in designs_of(name)) {
    results <- simulate(1000, function() {
      sample <- designs[[design]]$draw(world)
      sample <- if (is.null(world$expand)) sample else world$expand(sample)
      full <- function(design) rlang::exec(update, design, !!!sample$complete)
      methods <- c(world$impute, if (design == "clustered") list(`full response` = full))
      tables <- lapply(methods, observe, world, sample)
      array(
        unlist(tables),
        c(dim(tables[[1]]), length(tables)),
        c(dimnames(tables[[1]]), list(names(tables)))
      )
    })
    cells <- apply(results, c(1, 3), function(one) {
      sprintf(
        "%s (%+.0f) %+.2f",
        fixed(covers(one[1, ], one[2, ], designs[[design]]$df), 1),
        100 * (mean(one[2, ]^2) / mean(one[1, ]^2) - 1),
        mean(one[1, ]) / sqrt(mean(one[2, ]^2))
      )
    })
    cells <- rbind(
      cells,
      `samples with a warning, %` = fixed(100 * apply(results[1, 3, , , drop = FALSE], 3, mean), 1)
    )
    print_table(
      data.frame(Statistic = rownames(cells), cells, check.names = FALSE),
      paste0(name, ", ", design),
      paste(name, design)
    )
  }
}
