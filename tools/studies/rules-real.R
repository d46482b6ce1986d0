# Rules on real files: each mask must give rows that add up, and totals that cover. Parts, totals
# and whole breakdowns are masked, about 27% of each part. A cell is a total's coverage over 300
# samples, its bias in standard errors, and (its relative bias).
#
# libraries  Stratified samples from the FY2014 Public Libraries Survey (US Institute of Museum and
#            Library Services), imputed from the population served. In a second table the largest
#            1.5% are fully reported.
# recs       Samples of 1,500 homes from the 2015 Residential Energy Consumption Survey (US Energy
#            Information Administration).
# eusilc     Poverty rates in %, from one mask of a quarter of personal pay in laeken's synthetic
#            file. The bias check warns that the model of pay does not fit two of the regions.
#
# The models are too simple for the small, skewed parts. Donors are not matched on the recipient's
# own total, although the shares depend on it.
source("tools/common/start.R")

sum_rules <- function(parts, total) {
  rules <- c(paste(paste(parts, collapse = " + "), "==", total), paste(parts, ">= 0"))
  lapply(paste("~", rules), as.formula)
}

# Some lose their breakdown, some single parts, and some their total with or without its parts.
masked <- function(data, parts, total, rates) {
  lose <- function(rate) runif(nrow(data)) < rate * rates
  for (item in c(parts, total)) {
    data[[item]][lose(0.1)] <- NA
  }
  data[lose(0.15), parts] <- NA
  data[lose(0.05), c(parts, total)] <- NA
  data
}

# `setting` has the `parts`, `total` and `tolerance`, and the `model` and `classes` to impute by.
imputers <- function(setting) {
  items <- c(setting$parts, setting$total)
  on <- function(right, left = items) reformulate(right, call("all_of", left))
  ruled <- function(verb, formula, ...) {
    function(design) {
      verb(
        formula,
        design,
        ...,
        rules = sum_rules(setting$parts, setting$total),
        rule_tolerance = setting$tolerance
      )
    }
  }
  list(
    chained = ruled(svyimpute_chained, on(setting$model), m = 10),
    PMM = ruled(svyimpute_pmm, on(setting$model)),
    NN = ruled(svyimpute_nn, on(setting$model)),
    `hot deck` = ruled(svyimpute_hotdeck, on(setting$classes)),
    NNRI = ruled(
      svyimpute_nnri,
      on(setting$total, setting$parts),
      match = reformulate(setting$model)
    )
  )
}

# Each total's estimate and standard error, the number of rows that fail a rule, and whether the
# totals were warned of.
observe <- function(impute, design, setting) {
  imp <- impute(design)
  file <- as.data.frame(imp)
  parts <- as.matrix(file[setting$parts])
  fails <- abs(rowSums(parts) - file[[setting$total]]) > setting$tolerance + 1e-6 |
    rowSums(parts < 0) > 0
  warned <- 0
  result <- withCallingHandlers(
    svytotal(reformulate(c(setting$parts, setting$total)), imp),
    svyimpute_warning = function(warning) warned <<- 100
  )
  cbind(coef(result), SE(result), sum(fails), warned)
}

# `results` are by item, figure, method and sample, with the error in the place of the estimate.
report <- function(results, truth, title, name, df = Inf) {
  cells <- apply(results, c(1, 3), function(one) {
    sprintf(
      "%s, %+.2f",
      fixed(covers(one[1, ], one[2, ], df), 1),
      mean(one[1, ]) / sqrt(mean(one[2, ]^2))
    )
  })
  cells[] <- sprintf("%s (%+.1f%%)", cells, 100 * apply(results[, 1, , ], 1:2, mean) / truth)
  cells <- rbind(
    cells,
    `rows that fail` = apply(results[1, 3, , ], 1, sum),
    `warned, %` = round(rowMeans(results[1, 4, , ]))
  )
  print_table(data.frame(Total = rownames(cells), cells, check.names = FALSE), title, name)
}

study <- function(setting, truth, draw, count, ...) {
  results <- simulate(count, function() {
    sample <- draw()
    full <- svytotal(reformulate(names(truth)), sample$full)
    tables <- lapply(imputers(setting), observe, sample$masked, setting)
    tables$`full response` <- cbind(coef(full), SE(full), 0, 0)
    simplify2array(lapply(tables, function(table) table - cbind(truth, 0, 0, 0)))
  })
  report(results, truth, ...)
}

libraries <- read_real("libraries_2014.csv")
if (!is.null(libraries)) {
  setting <- list(
    parts = paste0("revenue_", c("local", "state", "federal", "other")),
    total = "revenue",
    tolerance = 0,
    model = "size",
    classes = "stratum"
  )
  libraries <- libraries[order(libraries$population_served), ]
  libraries$size <- log(pmax(libraries$population_served, 100))
  libraries$stratum <- findInterval(
    seq_len(nrow(libraries)) / nrow(libraries),
    c(0.45, 0.72, 0.92, 0.985)
  ) +
    1
  libraries$count <- tabulate(libraries$stratum)[libraries$stratum]
  truth <- colSums(libraries[c(setting$parts, setting$total)])
  as_design <- function(data) svydesign(~1, strata = ~stratum, fpc = ~count, data = data)
  for (followed_up in c(FALSE, TRUE)) {
    draw <- function() {
      strata <- split(seq_len(nrow(libraries)), libraries$stratum)
      rows <- unlist(Map(sample, strata, round(lengths(strata) * c(0.05, 0.1, 0.2, 0.5, 1))))
      data <- libraries[rows, ]
      rates <- !(followed_up & data$stratum == 5)
      list(
        full = as_design(data),
        masked = as_design(masked(data, setting$parts, setting$total, rates))
      )
    }
    study(
      setting,
      truth,
      draw,
      300,
      paste("Libraries", if (followed_up) "with the largest 1.5% fully reported"),
      paste0("libraries", if (followed_up) "-largest-reported")
    )
  }
}

# The file stands for the population, and samples are drawn from it by weight.
recs <- read_real("recs_2015.csv.gz")
if (!is.null(recs)) {
  setting <- list(
    parts = c("DOLLAREL", "DOLLARNG", "DOLLARLP", "DOLLARFO"),
    total = "TOTALDOL",
    tolerance = 0.025,
    model = c("log(TOTSQFT_EN)", "Region", "HousingUnitType"),
    classes = c("Region", "I(TOTSQFT_EN > 1800)")
  )
  truth <- colSums(recs[c(setting$parts, setting$total)] * recs$NWEIGHT)
  as_design <- function(data) {
    svydesign(~1, weights = rep(sum(recs$NWEIGHT) / 1500, 1500), data = data)
  }
  draw <- function() {
    data <- recs[sample(nrow(recs), 1500, TRUE, recs$NWEIGHT), !startsWith(names(recs), "BRRWT")]
    rates <- ifelse(data$Region == "South", 1.3, 0.85)
    list(
      full = as_design(data),
      masked = as_design(masked(data, setting$parts, setting$total, rates))
    )
  }
  study(setting, truth, draw, 300, "RECS", "recs")
}

# From masked personal incomes to a poverty rate by region, in laeken's synthetic Austrian file.
if (requireNamespace("laeken", quietly = TRUE)) {
  set.seed(1)
  data(eusilc, package = "laeken")
  people <- transform(eusilc, adult = age >= 16, pay = replace(py010n, runif(14827) < 0.25, NA))
  earned <- with(people, ave(ifelse(adult, py010n, 0), db030, FUN = sum))
  people$other <- people$eqIncome * people$eqSS - earned
  design <- svydesign(~db030, strata = ~db040, weights = ~rb050, data = people)
  model <- pay ~ pl030 + rb090 + poly(age, 2) + db040 + other + eqSS
  imp <- svyimpute_chained(model, design, eligible = ~adult, household = ~db030)
  imp <- update(imp, income = (other + ave(ifelse(adult, pay, 0), db030, FUN = sum)) / eqSS)
  poor <- function(w, d) w * (d$income < 0.6 * laeken::weightedMedian(d$income, w))
  by_region <- function(w, d) rowsum(poor(w, d), d$db040)[, 1] / rowsum(w, d$db040)[, 1]
  rates <- withReplicates(imp, by_region)

  unmasked <- laeken::arpr("eqIncome", "rb050", breakdown = "db040", data = eusilc)$valueByStratum
  print_table(
    data.frame(
      Region = unmasked$stratum,
      Unmasked = fixed(unmasked$value, 1),
      Imputed = fixed(100 * coef(rates), 1),
      `Standard error` = fixed(100 * SE(rates), 1),
      check.names = FALSE
    ),
    "eusilc",
    "eusilc"
  )
}
