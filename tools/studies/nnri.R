# Nearest neighbour ratio imputation. A cell is the variance's bias / the coverage of a part's
# total, for the naive variance and the two working models.
#
# simulated  2,000 stratified samples with a take-all stratum and 50% response.
# libraries  1,000 stratified samples from the FY2014 Public Libraries Survey (US Institute of
#            Museum and Library Services), with the largest 1% taken with certainty.
#
# The libraries' part "other" fails because of the largest, which has 42% of its revenue there,
# against a median of 4% in its stratum. It alone makes 95% of that stratum's squared error, and
# when it is masked, nothing in the sample shows that. So the second block leaves that stratum
# reported.
source("tools/common/start.R")

stratify <- function(population, shares) {
  population$stratum <- findInterval(
    rank(population$x, ties.method = "first") - 0.5,
    shares * nrow(population)
  ) +
    1
  population$count <- tabulate(population$stratum)[population$stratum]
  population
}

# For each part: the error, and the naive, ratio and spline standard errors.
one_sample <- function(population, parts, fractions, lacks, by = NULL) {
  strata <- split(seq_len(nrow(population)), population$stratum)
  data <- population[unlist(Map(sample, strata, round(lengths(strata) * fractions))), ]
  data[lacks(data), parts] <- NA
  design <- svydesign(~1, strata = ~stratum, fpc = ~count, data = data)
  seed <- sample(1e6, 1)
  total <- function(working_model, variance = "auto") {
    imp <- svyimpute_nnri(
      all_of(parts) ~ x,
      design,
      by = by,
      working_model = working_model,
      seed = seed
    )
    svytotal(reformulate(parts), imp, variance = variance)
  }
  naive <- total("spline", "naive")
  cbind(
    error = coef(naive) - colSums(population[parts]),
    Naive = SE(naive),
    ratio = SE(total("ratio")),
    spline = SE(total("spline"))
  )
}

judge <- function(results) {
  sapply(c("Naive", "ratio", "spline"), function(name) {
    bias <- 100 * (mean(results[name, ]^2) / mean(results["error", ]^2) - 1)
    paste0(
      sprintf("%+.0f", bias),
      "% / ",
      fixed(covers(results["error", ], results[name, ]), 1),
      "%"
    )
  })
}

made <- sapply(c(`Ordinary tail` = 1, `Heavy tail` = 1.7), function(tail) {
  judge(simulate(2000, function() {
    t <- rnorm(1500)
    class <- sample(2, 1500, TRUE)
    expected <- rbind(c(0.6, 0.3, 0.1), c(0.4, 0.4, 0.2))[class, ] *
      exp(outer(tanh(t - 0.7), c(-0.6, 0, 0.6)))
    shares <- matrix(rgamma(4500, 8 * expected / rowSums(expected)), 1500)
    x <- exp(5 + tail * t)
    population <- stratify(
      data.frame(x, class, y = x * shares / rowSums(shares)),
      c(0.45, 0.72, 0.92)
    )
    one_sample(
      population,
      c("y.1", "y.2", "y.3"),
      c(0.1, 0.25, 0.5, 1),
      function(data) runif(nrow(data)) < 0.5,
      ~class
    )[1, ]
  }))
})
print_table(
  cbind(data.frame(Variance = rownames(made)), made),
  "The first part's total, 2,000 samples: variance bias / coverage",
  "simulated"
)

libraries <- read_real("libraries_2014.csv")
if (is.null(libraries)) {
  quit()
}
parts <- paste0("revenue_", c("local", "state", "federal", "other"))
population <- stratify(cbind(x = libraries$revenue, libraries[parts]), c(0.5, 0.8, 0.95, 0.99))
settings <- list(
  `30% of all` = function(data) runif(nrow(data)) < 0.3,
  `30%, none take-all` = function(data) runif(nrow(data)) < 0.3 & data$stratum < 5
)
rows <- Map(
  function(lacks, name) {
    results <- simulate(1000, function() {
      one_sample(population, parts, c(0.03, 0.08, 0.2, 0.5, 1), lacks)
    })
    bias <- paste0(
      sprintf("%+.1f", 100 * rowMeans(results[, "error", ]) / colSums(population[parts])),
      "%"
    )
    cbind(
      data.frame(Masked = name, Part = sub("revenue_", "", parts), Bias = bias),
      t(apply(results, 1, judge))
    )
  },
  settings,
  names(settings)
)
print_table(
  do.call(rbind, rows),
  "Public libraries, 1,000 samples: variance bias / coverage",
  "libraries"
)
