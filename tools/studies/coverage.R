# Coverage of each method that gives one value, by statistic, design and kind of variance, where its
# model is right. SVYIMPUTE_METHODS and SVYIMPUTE_DESIGNS can name a few, separated by commas.
#
# There is a table for each design, on 1,000 samples of 360. About 31% of each item is missing, and
# half of NNRI's incomplete rows are partly reported. A cell is the coverage in %, and (the
# variance's bias against the mean squared error, in %); their Monte Carlo errors are about 0.7 and
# 5. In the informative design it ends with the estimate's bias in standard errors. An empty cell is
# not run, mostly because the method refuses it. Outside the census, matrix completion's domains and
# slopes need replicates, and stand only in those rows. The replicates are Fay's BRR in the
# clustered design, and 50 bootstraps in the stratified one.
#
# "domain" is a domain's mean, and "difference" the contrast of two. "linear" and "logistic" are
# slopes, "proportion" is the share above a threshold, and "factor" an imputed factor of two levels.
# Two rows under "pmm" are for comparison: the naive standard error, and mice with five imputations
# and Rubin's rules, without the weights.
source("tools/common/start.R")
source("tools/common/designs.R")

# `shape` suits the model to the method: a hot deck needs classes, and NNRI a breakdown.
make_units <- function(x, cluster_error, shape) {
  count <- length(x)
  if (shape == "classes") {
    x <- pmin(pmax(round(x), -1), 1)
  }
  data <- data.frame(x, g = factor(sample(c("a", "b"), count, TRUE)), size = 20 * exp(0.2 * x))
  common <- rnorm(count)
  data$y <- 10 + 1.5 * x + (data$g == "b") + 1.2 * common + 1.5 * rnorm(count) + cluster_error
  data$y2 <- x + common + rnorm(count)
  data$y3 <- common - x + rnorm(count)
  data$b <- factor(runif(count) < plogis(x - 0.3 + 0.5 * (data$g == "b")), labels = c("no", "yes"))
  if (shape == "breakdown") {
    shares <- matrix(rgamma(3 * count, c(6 + 2 * (data$g == "b"), rep(4:3, each = count))), count)
    data[c("y", "y2", "y3")] <- data$size * shares / rowSums(shares)
  }
  data
}

mask <- function(data, shape, slope) {
  lacks <- function(share = 1) runif(nrow(data)) < share * plogis(-0.8 - slope * data$x)
  for (item in c("y", "y2", "y3", "b")) {
    if (shape != "breakdown") data[[item]][lacks()] <- NA
  }
  if (shape == "breakdown") {
    incomplete <- lacks()
    data[incomplete, c("y", "y2")] <- NA
    data$y3[incomplete & runif(nrow(data)) < 0.5] <- NA
  }
  data
}

parameters <- function(data) {
  means <- tapply(data$y, data$g, mean)
  slope <- function(outcome) {
    glm.fit(cbind(1, data$x), outcome, family = binomial())$coefficients[[2]]
  }
  c(
    mean = mean(data$y),
    total = sum(data$y),
    domain = means[[1]],
    difference = means[[2]] - means[[1]],
    proportion = mean(data$y > 11),
    ratio = sum(data$y) / sum(data$size),
    median = median(data$y),
    linear = cov(data$x, data$y) / var(data$x),
    logistic = slope(data$y > 11),
    factor = mean(data$b == "yes"),
    factor_logistic = slope(data$b == "yes")
  )
}

set.seed(0)
worlds <- lapply(setNames(nm = c("plain", "classes", "breakdown")), function(shape) {
  with_truth(list(
    units = function(x, cluster_error) make_units(x, cluster_error, shape),
    mask = function(data, slope) mask(data, shape, slope),
    parameters = parameters,
    chance = function(units) {
      ifelse(if (shape == "breakdown") units$y > units$size / 2 else units$y > 10.5, 1 / 3, 1)
    }
  ))
})

linear <- c("mean", "total", "domain", "ratio", "linear")
spread <- c(linear, "proportion", "median", "logistic")
factors <- c("factor", "factor_logistic")
method <- function(statistics, impute, shape = "plain") {
  list(statistics = statistics, impute = impute, shape = shape)
}
robust <- function(type, statistics) {
  method(c(statistics, factors), function(design) {
    imp <- svyimpute_mr(list(y ~ x + g, y ~ I(x^2)), design, response = ~x, type = type)
    svyimpute_mr(b ~ x + g, imp, response = ~x, family = binomial(), type = type)
  })
}
methods <- list(
  mc = method(c(linear, "factor"), function(design) svyimpute_mc(y + y2 + y3 + b ~ x + g, design)),
  regression = method(linear, function(design) svyimpute_regression(y ~ x + g, design)),
  balanced = method(spread, function(design) svyimpute_balanced(y ~ x + g, design)),
  hotdeck = method(
    c(spread, factors),
    function(design) svyimpute_hotdeck(y + b ~ x + g, design),
    "classes"
  ),
  hotdeck_balanced = method(
    c(spread, factors),
    function(design) svyimpute_hotdeck(y + b ~ x + g, design, balanced = TRUE, joint = FALSE),
    "classes"
  ),
  mr = robust("deterministic", linear),
  mr_random = robust("random", spread),
  mr_balanced = robust("balanced", spread),
  mr_fractional = robust("fractional", c(linear, "proportion", "median")),
  pmm = method(c(spread, factors), function(design) svyimpute_pmm(y + b ~ x, design, by = ~g)),
  nn = method(c(spread, factors), function(design) svyimpute_nn(y + b ~ x, design, by = ~g)),
  nnri = method(
    spread,
    function(design) svyimpute_nnri(y + y2 + y3 ~ size, design, by = ~g),
    "breakdown"
  )
)

# These differ from a method above only in their linearized values, so replicates would add nothing.
variants <- c("hotdeck_balanced", "mr_random", "mr_balanced", "mr_fractional")

estimators <- list(
  mean = function(...) svymean(~y, ...),
  total = function(...) svytotal(~y, ...),
  domain = function(...) {
    svycontrast(
      svyby(~y, ~g, FUN = svymean, covmat = TRUE, ...),
      list(domain = c(1, 0), difference = c(-1, 1))
    )
  },
  proportion = function(...) svymean(~ as.numeric(y > 11), ...),
  ratio = function(...) svyratio(~y, ~size, ...),
  median = function(...) svyquantile(~y, quantiles = 0.5, ...),
  linear = function(...) svyglm(y ~ x, ...),
  logistic = function(...) svyglm(I(y > 11) ~ x, family = quasibinomial(), ...),
  factor = function(...) svymean(~b, ...),
  factor_logistic = function(...) svyglm(b ~ x, family = quasibinomial(), ...)
)

# A row of estimate and standard error for each statistic. A refusal gives NA.
estimate <- function(design, statistics, arguments = list()) {
  rows <- lapply(statistics, function(name) {
    labels <- if (name == "domain") c("domain", "difference") else name
    found <- tryCatch(
      do.call(estimators[[name]], c(list(design = design), arguments)),
      svyimpute_error_refused = function(error) NULL
    )
    values <- if (is.null(found)) {
      matrix(NA, length(labels), 2)
    } else {
      tail(cbind(coef(found), SE(found)), length(labels))
    }
    `dimnames<-`(values, list(labels, NULL))
  })
  do.call(rbind, rows)
}

by_mice <- function(design, statistics, df) {
  completed <- mice::mice(design$variables[c("y", "x", "g")], m = 5, maxit = 1, printFlag = FALSE)
  each <- function(m) estimate(update(design, y = mice::complete(completed, m)$y), statistics)
  pooled(lapply(1:5, each), df)
}

methods <- chosen("SVYIMPUTE_METHODS", methods)

one_sample <- function(setting) {
  drawn <- lapply(worlds, setting$draw)
  seed <- sample(1e8, 1)
  rows <- lapply(names(methods), function(name) {
    # So that a method's figures do not depend on which others are run.
    set.seed(seed)
    own <- methods[[name]]
    sample <- drawn[[own$shape]]
    imp <- own$impute(sample$design)
    found <- list(linearization = estimate(imp, own$statistics))
    if (!is.null(setting$replicates) && !name %in% variants) {
      found$replicates <- estimate(
        imp,
        setdiff(own$statistics, "factor_logistic"),
        setting$replicates
      )
    }
    if (name == "mc" && !identical(setting, designs$census)) {
      # The default variance builds replicates for these.
      built <- rownames(found$linearization) %in% c("domain", "difference", "linear")
      if (is.null(found$replicates)) {
        found$replicates <- found$linearization[built, ]
      }
      found$linearization <- found$linearization[!built, ]
    }
    if (name == "pmm") {
      found$naive <- estimate(imp, spread, list(variance = "naive"))
      found$mice <- by_mice(sample$design, c("mean", "proportion", "linear"), setting$df)
    }
    do.call(
      rbind,
      Map(
        function(values, variance) {
          values[, 1] <- values[, 1] - sample$truth[rownames(values)]
          `rownames<-`(values, paste(name, variance, rownames(values)))
        },
        found,
        names(found)
      )
    )
  })
  do.call(rbind, rows)
}

for (name in names(chosen("SVYIMPUTE_DESIGNS", designs))) {
  setting <- designs[[name]]
  results <- simulate(1000, function() one_sample(setting))
  key <- do.call(rbind, strsplit(rownames(results), " "))
  cells <- apply(results, 1, function(one) {
    known <- is.finite(colSums(one))
    bias <- 100 * (mean(one[2, known]^2) / mean(one[1, known]^2) - 1)
    paste0(
      fixed(covers(one[1, known], one[2, known], setting$df), 1),
      " (",
      sprintf("%+.0f", bias),
      ")",
      if (!all(known)) paste0(" [", sum(!known), "]")
    )
  })
  # mice's standard errors were stretched to its own degrees of freedom, so only coverage counts.
  cells[key[, 2] == "mice"] <- sub(" .*", "", cells[key[, 2] == "mice"])
  if (name == "informative") {
    biases <- apply(results, 1, function(one) {
      mean(one[1, ], na.rm = TRUE) / sqrt(mean(one[2, ]^2, na.rm = TRUE))
    })
    cells <- paste(cells, sprintf("%+.2f", biases))
  }
  statistics <- intersect(names(worlds$plain$truth), key[, 3])
  wide <- tapply(
    cells,
    list(
      factor(paste(key[, 1], key[, 2]), unique(paste(key[, 1], key[, 2]))),
      factor(key[, 3], statistics)
    ),
    identity,
    default = ""
  )
  print_table(
    data.frame(
      Method = sub(" .*", "", rownames(wide)),
      Variance = sub(".* ", "", rownames(wide)),
      wide
    ),
    paste0(
      name,
      ", ",
      dim(results)[3],
      " samples: coverage in %, (variance over MSE, less 1, in %), [samples with no result]",
      if (name == "informative") ", bias in standard errors"
    ),
    name
  )
}
