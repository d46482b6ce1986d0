# The real files that serve as populations, and the statistics of each. These were written down
# before any result was seen. The last two files were not looked at until the models were final.
#
# A population has its complete rows as `data`, with the `items` that get holes and the `covariates`
# that do not. Each of its `statistics` is a call on `design`.

population <- function(data, formula, statistics) {
  if (is.null(data)) {
    return(NULL)
  }
  data <- droplevels(na.omit(as.data.frame(data)[all.vars(formula)]))
  data[] <- lapply(data, function(values) if (is.character(values)) factor(values) else values)
  list(
    data = data,
    formula = formula,
    items = all.vars(formula[[2]]),
    covariates = all.vars(formula[[3]]),
    statistics = statistics
  )
}

package_data <- function(name, package) {
  found <- new.env()
  data(list = name, package = package, envir = found)
  found[[if (name == "api") "apipop" else name]]
}

# By band of `variable`, which the `breaks` separate.
means_by_band <- function(formula, variable, breaks, design) {
  band <- bquote(cut(.(substitute(variable)), .(c(-Inf, breaks, Inf))))
  svyby(formula, ~band, do.call(update, list(design, band = band)), svymean)
}

means_by <- function(formula, by, design) svyby(formula, by, design, svymean)

quantiles <- function(formula, design) svyquantile(formula, design, c(0.1, 0.5, 0.9), ci = TRUE)

logistic <- function(formula, design) svyglm(formula, design, family = quasibinomial())

log_linear <- function(formula, design) svyglm(formula, design, family = quasipoisson())

# A row that is split in two has the same Gini as the whole row.
weighted_gini <- function(values, weights) {
  sorted <- order(values)
  shares <- weights[sorted] / sum(weights)
  2 *
    sum(shares * values[sorted] * (cumsum(shares) - shares / 2)) /
    sum(shares * values[sorted]) -
    1
}

gini <- function(formula, design) {
  of_replicates <- function(design) {
    withReplicates(design, function(weights, data) {
      c(gini = weighted_gini(data[[all.vars(formula)]], weights))
    })
  }
  if (inherits(design, "svyimputed")) {
    svyapply(formula, design, of_replicates, variance = "bootstrap", replicates = 50)
  } else {
    of_replicates(as.svrepdesign(design, type = "bootstrap", replicates = 50))
  }
}

real_populations <- list(
  `NHANES adults` = function() {
    population(
      read_real("nhanes_2015.csv"),
      BMXBMI + BMXWAIST + BMXHT + INDFMPIR + HSD010 + SLD012 + HIQ011 ~ age +
        sex +
        race +
        education,
      alist(
        means_by_band(~BMXBMI, age, c(29, 39, 49), design),
        means_by(~ I(1 * (BMXBMI >= 30)), ~sex, design),
        means_by(~HIQ011, ~education, design),
        svymean(~ I(1 * (INDFMPIR < 1)) + I(1 * (INDFMPIR == 5)) + I(1 * (SLD012 < 6)), design),
        quantiles(~BMXWAIST, design),
        svyglm(BMXWAIST ~ BMXBMI * sex + I((BMXBMI - 29)^2) + age, design),
        logistic(I(HSD010 >= 4) ~ I(BMXBMI >= 30) + INDFMPIR + I((SLD012 - 7.5)^2), design)
      )
    )
  },
  `RECS homes` = function() {
    population(
      read_real("recs_2015.csv.gz"),
      TOTALDOL + DOLLAREL + DOLLARNG + TOTSQFT_EN + ACUsed ~ Region + HousingUnitType + Urbanicity,
      alist(
        means_by(~DOLLAREL, ~Region, design),
        means_by(~DOLLARNG, ~Region, design),
        means_by(~ I(1 * (DOLLARNG > 0)), ~Urbanicity, design),
        svymean(~ TOTALDOL + I(1 * (TOTALDOL > 3000)), design),
        quantiles(~DOLLAREL, design),
        gini(~TOTALDOL, design),
        svyglm(log(TOTALDOL) ~ log(TOTSQFT_EN) + ACUsed, design),
        svyglm(DOLLAREL ~ I(DOLLARNG > 0) * TOTSQFT_EN, design)
      )
    )
  },
  `CPS wages` = function() {
    population(
      package_data("CPS1988", "AER"),
      wage + education + parttime ~ experience + ethnicity + smsa + region,
      alist(
        means_by_band(~wage, experience, c(4, 14, 29, 39), design),
        means_by_band(~ I(1 * (parttime == "yes")), experience, c(4, 39), design),
        svymean(~ I(1 * (wage < 200)) + I(1 * (education == 12)), design),
        quantiles(~wage, design),
        gini(~wage, design),
        svyglm(log(wage) ~ experience + I(experience^2) + education + ethnicity + parttime, design),
        svyglm(log(wage) ~ education * smsa, design)
      )
    )
  },
  `NMES medical care` = function() {
    population(
      package_data("NMES1988", "AER"),
      visits + hospital + health + chronic + income + insurance ~ age + gender + school + region,
      alist(
        means_by(~visits, ~gender, design),
        means_by_band(~ I(1 * (hospital > 0)), age, c(7, 8), design),
        means_by(~visits, ~insurance, design),
        svymean(~ health + I(1 * (visits == 0)), design),
        quantiles(~income, design),
        log_linear(visits ~ chronic + I(chronic^2) + I(hospital > 0) + insurance + school, design),
        logistic(I(hospital > 0) ~ I(health == "poor") * chronic, design)
      )
    )
  },
  `California schools` = function() {
    population(
      package_data("api", "survey"),
      api00 + api99 + ell + avg.ed + enroll + awards ~ meals + stype,
      alist(
        means_by_band(~api00, meals, c(10, 50, 90), design),
        means_by(~ I(api00 - api99), ~stype, design),
        means_by(~enroll, ~stype, design),
        svymean(~ I(1 * (api00 >= 800)) + I(1 * (awards == "Yes")) + I(1 * (ell > 50)), design),
        quantiles(~api00, design),
        svyglm(api00 ~ ell * meals + avg.ed + log(enroll), design),
        logistic(I(awards == "Yes") ~ I(api00 - api99), design)
      )
    )
  },
  `Light chains` = function() {
    population(
      survival::flchain,
      kappa + lambda + creatinine + death ~ age + sex + sample.yr,
      alist(
        means_by_band(~kappa, age, c(59, 69, 79), design),
        means_by_band(~death, age, c(59, 69, 79), design),
        means_by(~creatinine, ~sex, design),
        svymean(~ I(1 * (kappa / lambda > 1.65)) + I(1 * (kappa + lambda > 4.7)), design),
        quantiles(~lambda, design),
        svyglm(log(kappa) ~ log(lambda) + log(creatinine) + sex, design),
        logistic(death ~ log(kappa + lambda) + age, design)
      )
    )
  },
  `Dutch growth` = function() {
    population(
      mice::fdgs,
      hgt + wgt ~ age + sex + reg,
      alist(
        means_by_band(~hgt, age, c(1, 4, 12, 17), design),
        means_by_band(~ I(1e4 * wgt / hgt^2), age, c(1, 4, 12, 17), design),
        means_by(~wgt, ~sex, subset(design, age > 16)),
        svymean(~ I(1 * (1e4 * wgt / hgt^2 > 25)), design),
        svyglm(hgt ~ (age + I(age^2)) * sex, subset(design, age > 10)),
        svyglm(log(wgt) ~ log(hgt) + age, design)
      )
    )
  },
  `Public libraries` = function() {
    libraries <- read_real("libraries_2014.csv")
    population(
      libraries[libraries$revenue > 0 & libraries$staff_cost > 0, ],
      revenue + staff_cost + revenue_state + revenue_federal ~ population_served,
      alist(
        means_by_band(~staff_cost, population_served, c(5e3, 2.5e4, 1e5), design),
        svymean(~ revenue + revenue_state + I(1 * (revenue_federal > 0)), design),
        svyratio(~staff_cost, ~revenue, design),
        svymean(~ I(1 * (staff_cost > 0.75 * revenue)), design),
        quantiles(~ I(revenue / population_served), design),
        gini(~revenue, design),
        svyglm(log(staff_cost) ~ log(revenue) + log(population_served), design)
      )
    )
  },
  `Rotterdam tumours` = function() {
    population(
      survival::rotterdam,
      size + nodes + pgr + er + chemo + recur ~ age + year + meno,
      alist(
        means_by_band(~er, age, c(44, 54, 69), design),
        means_by_band(~chemo, age, c(44, 54), design),
        means_by(~nodes, ~size, design),
        svymean(~ I(1 * (er >= 10 & pgr >= 10)) + I(1 * (nodes > 3)), design),
        quantiles(~ I(er + pgr), design),
        logistic(recur ~ log1p(nodes) + size + log1p(pgr), design),
        svyglm(log1p(pgr) ~ log1p(er) * meno, design)
      )
    )
  },
  `Loan applicants` = function() {
    loans <- package_data("credit_data", "modeldata")
    population(
      loans[loans$Home != "ignore", ],
      Income + Assets + Debt + Seniority + Job + Home + Status ~ Age + Records + Amount,
      alist(
        means_by_band(~Income, Age, c(25, 35, 50), design),
        means_by(~ I(1 * (Assets > 0)), ~ I(Home == "owner"), design),
        means_by(~Seniority, ~Job, design),
        svymean(~ Assets + I(1 * (Debt > 0)), design),
        quantiles(~Income, design),
        gini(~Income, design),
        logistic(I(Status == "bad") ~ log(Income) + log1p(Seniority) + I(Job == "partime"), design),
        svyglm(log(Income) ~ Age + I(Age^2) + I(Assets > 0), design)
      )
    )
  }
)
