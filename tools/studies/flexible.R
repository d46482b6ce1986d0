# Flexible chained models on cases that straight ones get wrong, and on one that they get right.
# SVYIMPUTE_METHODS can name a few of the tables.
#
# A row is a statistic. Its bias is against the same sample without holes, in that sample's standard
# errors. "SE over true" is the root mean square standard error over the estimates' standard
# deviation. Coverage is of the mean estimate without holes. Each cell has the flexible models'
# figure, and then the straight ones'.
#
# shapes    Skewed noise, a spread that grows, and a square of an incomplete item, on 3,000 rows.
# together  Related items that mostly go missing together, on 1,000 rows.
# waves     A second wave that is ever closer to the first, on 2,000 rows.
# straight  The straight models are right, on 1,000 rows.
# screen    An exposure and an outcome among 55 items that are related to nothing, on 1,000 rows.
# take-all  The staff cost of the largest 1% of public libraries, of which 30% lack it.
# poverty   The households vignette's call on laeken's eusilc, with a quarter of pay missing.
source("tools/common/start.R")
source("tools/common/designs.R")

unweighted <- function(data) svydesign(~1, weights = rep(1, nrow(data)), data = data)

logistic <- function(formula, design) svyglm(formula, design, family = quasibinomial())

with_holes <- function(data, items, chances, together = FALSE) {
  for (item in items) {
    data[[item]][runif(nrow(data)) < chances | together] <- NA
  }
  data
}

# The estimates of a `result` that are `kept`, their standard errors, and whether it warned.
watched <- function(result, kept) {
  warned <- FALSE
  withCallingHandlers(result, svyimpute_warning = function(condition) warned <<- TRUE)
  cbind(estimate = coef(result), se = as.vector(SE(result)), warned)[kept, , drop = FALSE]
}

# `draw()` gives a sample's `full` and `holed` designs.
case_rows <- function(case, count, draw, formula, statistic, kept = TRUE, ...) {
  results <- simulate(count, function() {
    sample <- draw()
    each <- lapply(c(flexible = TRUE, straight = FALSE), function(flexible) {
      imp <- svyimpute_chained(formula, sample$holed, flexible = flexible, ...)
      watched(statistic(imp), kept)
    })
    do.call(cbind, c(each, list(watched(statistic(sample$full), kept))))
  })
  row_of <- function(own, name) {
    cells <- vapply(c(0, 3), FUN.VALUE = character(5), function(before) {
      errors <- own[before + 1, ] - mean(own[7, ])
      se <- own[before + 2, ]
      c(
        Bias = sprintf("%+.2f", mean(errors) / sqrt(mean(own[8, ]^2))),
        `Error over full response's` = fixed(sqrt(mean(errors^2)) / sd(own[7, ])),
        `SE over true` = fixed(sqrt(mean(se^2)) / sd(errors)),
        Coverage = fixed(covers(errors, se), 1),
        Warned = fixed(100 * mean(own[before + 3, ]), 1)
      )
    })
    cells <- as.list(apply(cells, 1, paste, collapse = " / "))
    full <- fixed(covers(own[7, ] - mean(own[7, ]), own[8, ]), 1)
    data.frame(Case = case, Statistic = name, cells, `Full response` = full, check.names = FALSE)
  }
  do.call(rbind, Map(row_of, asplit(results, 1), rownames(results)))
}

# `outcome` adds its items to x, z and e, which are standard normal.
normal_sample <- function(size, outcome, holes) {
  function() {
    full <- outcome(data.frame(x = rnorm(size), z = rnorm(size), e = rnorm(size)))
    list(full = unweighted(full), holed = unweighted(holes(full)))
  }
}

shapes <- function() {
  case <- function(name, outcome, formula, statistic) {
    holes <- function(data) with_holes(data, all.vars(formula[[2]]), plogis(0.7 * data$z - 0.7))
    case_rows(name, 100, normal_sample(3000, outcome, holes), formula, statistic, kept = 2)
  }
  threshold <- function(design) logistic(I(y > 1.5) ~ x, design)
  skewed <- function(data) transform(data, y = x + 0.3 * z + qexp(pnorm(e)) - 1)
  widening <- function(data) transform(data, y = 0.3 * z + exp(0.4 * x) * e)
  squared <- function(data) {
    data$a <- 0.5 * data$x + rnorm(nrow(data))
    transform(data, y = a + 0.3 * a^2 + 0.3 * z + 1.5 * e)
  }
  rbind(
    case("Skewed noise", skewed, y ~ x + z, threshold),
    case("A growing spread", widening, y ~ x + z, threshold),
    case("A square", squared, y + a ~ x + z, function(design) svyglm(y ~ I(a^2) + a + z, design))
  )
}

together <- function() {
  case <- function(name, outcome, formula, means) {
    holes <- function(data) {
      lost <- runif(nrow(data)) < plogis(0.7 * data$z - 0.9)
      with_holes(data, all.vars(formula[[2]]), 0.1, lost)
    }
    statistic <- function(design) svymean(means, design)
    case_rows(name, 200, normal_sample(1000, outcome, holes), formula, statistic)
  }
  u_shaped <- function(data) transform(data, y = pmax(x^2 + exp(0.3 * x) * e, 0))
  module <- function(data) {
    noisy <- function(spread) data$x + 0.3 * data$z + spread * rnorm(nrow(data))
    data$a <- exp(noisy(0.6) / 2)
    data$b <- noisy(0) + (rexp(nrow(data)) - 1) / 2
    data$c <- pmax(noisy(0.5), 0)
    data$d <- noisy(exp(0.3 * data$x) / 2)
    cbind(data, f = round(pmin(pmax(noisy(0.5), -2), 2)), g = as.numeric(noisy(0.5) > 0))
  }
  rbind(
    case("A U between two items", u_shaped, y + x ~ z, ~ y + I(y * x^2)),
    case("Six items of one factor", module, a + b + c + d + f + g ~ z, ~ a + I((b - d)^2))
  )
}

waves <- function() {
  case <- function(noise) {
    outcome <- function(data) transform(data, y = x + noise * e)
    draw <- normal_sample(2000, outcome, function(data) with_holes(data, "y", 1 / 3))
    name <- paste("Correlation", fixed(1 / sqrt(1 + noise^2), 4))
    rbind(
      case_rows(name, 200, draw, y ~ x, function(design) svymean(~ I(y - x), design)),
      case_rows(name, 200, draw, y ~ x, function(design) svyglm(y ~ x, design), kept = 2)
    )
  }
  do.call(rbind, lapply(c(0.2, 0.1, 0.03), case))
}

straight <- function() {
  outcome <- function(data) {
    data$a <- 0.5 * data$x + rnorm(nrow(data))
    data$b <- 0.3 * data$z + 0.3 * data$a + rnorm(nrow(data))
    transform(data, y = 0.5 * a + 0.5 * b + 0.3 * x + e)
  }
  holes <- function(data) with_holes(data, c("y", "a", "b"), plogis(0.7 * data$z - 1))
  draw <- normal_sample(1000, outcome, holes)
  case <- function(name, ...) case_rows(name, 200, draw, y + a + b ~ x + z, ...)
  rbind(
    case("Means", function(design) svymean(~ y + a + I(1 * (b > 1)), design)),
    case("Slopes", function(design) svyglm(y ~ a + b + x, design), kept = -1)
  )
}

screen <- function() {
  outcome <- function(data) {
    data$exposed <- as.numeric(data$x + data$e > 0)
    data$ill <- rbinom(nrow(data), 1, plogis(0.4 * data$exposed + 0.3 * data$x - 0.8))
    cbind(data[c("x", "exposed", "ill")], other = matrix(rnorm(55 * nrow(data)), nrow(data)))
  }
  holes <- function(data) {
    with_holes(with_holes(data, "exposed", 0.35), setdiff(names(data), c("x", "exposed")), 0.05)
  }
  statistic <- function(design) logistic(ill ~ exposed + x, design)
  case_rows("55 other items", 40, normal_sample(1000, outcome, holes), . ~ x, statistic, 2, m = 10)
}

# The stratum is a census, so a row gives the error of its total in millions.
take_all <- function() {
  libraries <- read_real("libraries_2014.csv")
  if (is.null(libraries)) {
    return(NULL)
  }
  libraries <- subset(libraries, !is.na(staff_cost) & revenue > 0)
  libraries$stratum <- findInterval(
    rank(libraries$revenue) / nrow(libraries),
    c(0.5, 0.8, 0.95, 0.99)
  )
  libraries$count <- tabulate(libraries$stratum + 1)[libraries$stratum + 1]
  strata <- split(seq_len(nrow(libraries)), libraries$stratum)
  chained <- function(...) function(design) svyimpute_chained(staff_cost ~ revenue, design, ...)
  methods <- list(
    Flexible = chained(flexible = TRUE),
    `Flexible, by stratum` = chained(flexible = TRUE, by = ~stratum),
    Straight = chained(flexible = FALSE),
    `Ratio imputation, by stratum` = function(design) {
      svyimpute_regression(staff_cost ~ 0 + revenue, design, ~stratum, model_variance = ~revenue)
    }
  )
  results <- simulate(200, function() {
    rows <- unlist(Map(sample, strata, round(lengths(strata) * c(0.03, 0.08, 0.2, 0.5, 1))))
    data <- with_holes(libraries[rows, ], "staff_cost", 0.3)
    design <- svydesign(~1, strata = ~stratum, fpc = ~count, data = data)
    total <- function(impute) {
      watched(svytotal(~staff_cost, subset(impute(design), stratum == 4)), 1)
    }
    vapply(methods, total, numeric(3))
  })
  errors <- results[1, , ] - sum(as.double(libraries$staff_cost[strata[[5]]]))
  data.frame(
    Method = names(methods),
    Bias = fixed(rowMeans(errors) / 1e6, 1),
    `Root mean square error` = fixed(sqrt(rowMeans(errors^2)) / 1e6, 1),
    Coverage = fixed(100 * rowMeans(abs(errors) <= qnorm(0.975) * results[2, , ]), 1),
    check.names = FALSE
  )
}

# A row gives the bias of the poverty rate, in percentage points.
poverty <- function() {
  found <- new.env()
  data("eusilc", package = "laeken", envir = found)
  people <- droplevels(subset(found$eusilc, db040 %in% c("Carinthia", "Salzburg", "Tyrol")))
  people <- transform(people, status = addNA(pl030), adult = age >= 16, earns = py010n > 0)
  people <- transform(people, pay = ifelse(earns, py010n, NA), age = pmax(age, 0))
  earned <- function(data) ave(ifelse(is.na(data$pay), 0, data$pay), data$db030, FUN = sum)
  people$other <- people$eqIncome * people$eqSS - earned(people) - people$hy050n
  rate <- function(data) {
    income <- (earned(data) + data$hy050n + data$other) / data$eqSS
    laeken::arpr(income, data$rb050)$value
  }
  results <- simulate(40, function() {
    design <- svydesign(
      ~db030,
      strata = ~db040,
      weights = ~rb050,
      data = with_holes(people, "pay", 0.25)
    )
    vapply(c(Flexible = TRUE, Straight = FALSE), FUN.VALUE = 0, function(flexible) {
      imp <- svyimpute_chained(
        earns + pay + hy050n ~ status + rb090 + age + db040 + other + eqSS,
        design,
        m = 5,
        eligible = list(earns = ~adult, pay = ~earns),
        household = ~db030,
        flexible = flexible
      )
      mean(vapply(1:5, function(draw) rate(as.data.frame(imp, draw = draw)), 0)) - rate(people)
    })
  })
  data.frame(
    Models = rownames(results),
    Bias = sprintf("%+.2f", rowMeans(results)),
    `Its Monte Carlo error` = fixed(apply(results, 1, sd) / sqrt(ncol(results))),
    check.names = FALSE
  )
}

tables <- list(
  shapes = shapes,
  together = together,
  waves = waves,
  straight = straight,
  screen = screen,
  `take-all` = take_all,
  poverty = poverty
)
tables <- chosen("SVYIMPUTE_METHODS", tables)
for (name in names(tables)) {
  table <- tables[[name]]()
  if (!is.null(table)) {
    print_table(table, name, name)
  }
}
