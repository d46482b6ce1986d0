# Records the outcomes of the jobs of tools/compare in the file that is named first, and compares
# them with those in the second.
source("tools/common/start.R")
source("tests/testthat/helper-data.R")
source("tests/testthat/helper-rules.R")

data <- transform(make_sample(), time = total, area = id %% 5, low = x < 0)
data$y[data$area == 0] <- data$y[data$area == 0] + 4
designs <- each_design(data)

# Each of these gives an imputed design with the item `y`.
with_y <- function(imp, item) do.call(update, list(imp, y = as.symbol(item)))
others <- function(data) clustered(transform(data, time = exp(x), area = psu %% 5, low = x < 0))
plain_methods <- each_method[names(each_method) != "nnri"]
jobs <- c(
  lapply(plain_methods, function(impute) function() impute(designs$clustered, seed = 1)),
  unlist(lapply(each_method[c("chained", "pmm")], function(impute) {
    chosen <- c("stratified", "multistage", "pps", "calibrated_subset", "fay", "jkn")
    lapply(designs[chosen], function(design) function() impute(design, seed = 1))
  })),
  lapply(each_ruled_method[c("chained", "pmm")], function(impute) {
    function() {
      imp <- impute(account_items, others(make_accounts(200)), rules = account_rules, seed = 1)
      update(imp, y = costs / 20)
    }
  }),
  list(
    nnri = function() with_y(each_method$nnri(designs$stratified, seed = 1), "p1"),
    census = function() each_method$regression(census(data), seed = 1),
    sparse = function() svyimpute_fractional(y ~ x + z + grp, designs$stratified, seed = 1),
    residuals = function() each_method$mr(designs$clustered, type = "fractional", seed = 1),
    reweighted = function() calibrate(each_method$chained(designs$fay, seed = 1), ~z, c(3000, 0)),
    carried = function() {
      svyimpute_pmm(y ~ x + y2, svyimpute_nn(y2 ~ x + z, designs$clustered, seed = 1), seed = 1)
    },
    predicted = function() {
      svyimpute_balanced(
        y ~ y2,
        svyimpute_regression(y2 ~ x, designs$stratified, seed = 1),
        seed = 1
      )
    },
    balanced_donors = function() each_method$hotdeck(designs$stratified, balanced = TRUE, seed = 1),
    balanced_levels = function() {
      imp <- svyimpute_hotdeck(level ~ grp, designs$stratified, balanced = TRUE, seed = 1)
      update(imp, y = 18 + 2 * as.integer(level))
    },
    coins = function() {
      imp <- svyimpute_mr(
        flag ~ x,
        designs$stratified,
        family = binomial(),
        type = "random",
        seed = 1
      )
      update(imp, y = 20 + 3 * flag)
    },
    probabilities = function() {
      imp <- svyimpute_mr(flag ~ x, designs$stratified, family = binomial(), seed = 1)
      update(imp, y = 20 + 3 * flag)
    },
    random = function() {
      imp <- svyimpute_regression(
        y ~ x,
        designs$clustered,
        by = ~grp,
        model_variance = ~total,
        residuals = "random",
        seed = 1
      )
      calibrate(imp, ~z, c(3000, 0))
    },
    some_parts = function() {
      design <- update(designs$stratified, p1 = replace(p1, id %% 7 == 0, NA))
      design <- update(design, p2 = replace(p2, id %% 7 == 0, NA))
      with_y(each_method$nnri(design, seed = 1), "p1")
    },
    ratio_model = function() {
      design <- update(designs$stratified, p1 = replace(p1, id %% 7 == 0, NA))
      design <- update(design, p2 = replace(p2, id %% 7 == 0, NA))
      with_y(each_method$nnri(design, working_model = "ratio", seed = 1), "p1")
    },
    bounded_donors = function() {
      each_method$nn(designs$stratified, rules = list(~ y > 19 + x), seed = 1)
    },
    household_donors = function() {
      design <- others(make_households(80))
      update(svyimpute_pmm(rent ~ x, design, household = ~home, seed = 1), y = rent)
    },
    thin = function() {
      lone <- update(designs$clustered, few = id %in% c(2, 3), y = replace(y, 2:3, c(NA, 20)))
      svyimpute_hotdeck(y ~ few, lone, seed = 1)
    },
    skips = function() {
      design <- others(make_smokers(200))
      imp <- svyimpute_chained(ever:health ~ x, design, m = 4, eligible = smoking_skips, seed = 1)
      update(imp, y = ifelse(is.na(cigarettes), 15, 15 + cigarettes))
    },
    households = function() {
      design <- others(make_households(80))
      imp <- svyimpute_chained(income + rent ~ x, design, m = 4, household = ~home, seed = 1)
      update(imp, y = ave(income, home))
    }
  )
)
names(jobs) <- make.unique(names(jobs))

analyses <- alist(
  svymean(~ y + x, imp, na.rm = TRUE, deff = "replace"),
  svytotal(~y, subset(imp, area == 0)),
  svymean(~x, subset(imp, y > 22)),
  svymean(~ I(y > 22), imp, variance = "jackknife"),
  svymean(~y, imp, variance = "naive"),
  svymean(~y, imp, variance = "berger"),
  svymean(~y, imp, variance = "plugin"),
  svyratio(~y, ~time, imp),
  svyvar(~y, imp),
  svyquantile(~y, imp, 0.5),
  svyby(~y, ~area, imp, svymean),
  svyby(~y, ~ low + area, imp, svyratio, denominator = ~time),
  svyby(~ I(y^2), ~low, imp, svytotal),
  svyby(~y, ~low, imp, svytotal, variance = "naive"),
  svyby(~y, ~area, imp, svymean, covmat = TRUE),
  svyglm(y ~ x + low, imp),
  svyglm(I(y > 22) ~ x, imp, family = quasibinomial(), variance = "jackknife"),
  svyttest(y ~ low, imp),
  svyciprop(~ I(y > 22), imp, variance = "naive"),
  svychisq(~ I(y > 22) + low, imp, statistic = "F"),
  svytable(~ I(y > 22) + area, imp),
  svyranktest(y ~ low, imp),
  svycoxph(survival::Surv(time) ~ y, imp),
  svykm(survival::Surv(y) ~ 1, imp, se = TRUE),
  svyapply(~y, subset(imp, area == 0), function(design) svymean(~y, design)),
  svyapply(~y, imp, function(design) svytotal(~y, design), variance = "naive"),
  withReplicates(imp, quote(sum(.weights * y * low))),
  svytotal(~y, as.svrepdesign(imp), na.rm = TRUE),
  attr(release_file(imp), "setup")
)

# A result's numbers and words, without its design.
summarized <- function(result) {
  about <- attr(result, "imputation")
  about <- about[sort(setdiff(names(about), c("fitted_design", "reestimate")))]
  about$notes <- sort(about$notes)
  estimates <- tryCatch(list(coef(result), se(result)), error = function(error) NULL)
  if (is.null(estimates[[1]])) {
    estimates <- if (is.list(result)) Filter(is.atomic, unclass(result)) else numbers(result)
  }
  list(estimates, Filter(length, about))
}

outcome_of <- function(code, summary = summarized) {
  warnings <- character()
  value <- withCallingHandlers(
    tryCatch(summary(suppressMessages(code)), error = function(error) {
      c(class(error)[1], conditionMessage(error))
    }),
    warning = function(condition) {
      warnings <<- c(warnings, paste(class(condition)[1], conditionMessage(condition)))
      invokeRestart("muffleWarning")
    }
  )
  list(value = value, warnings = sort(warnings))
}

outcomes <- unlist(
  recursive = FALSE,
  parallel::mclapply(
    jobs,
    function(impute) {
      options(svyimpute.threads = 1)
      imputed <- outcome_of(impute(), identity)
      stopifnot(inherits(imputed$value, "svyimputed"))
      each <- lapply(analyses, function(call) outcome_of(eval(call, list(imp = imputed$value))))
      names(each) <- vapply(analyses, deparse1, "")
      c(list(imputing = replace(imputed, "value", list(as.data.frame(imputed$value)))), each)
    },
    mc.cores = if (.Platform$OS.type == "unix") 2 else 1
  )
)
stopifnot(length(outcomes) == length(jobs) * (length(analyses) + 1))
paths <- commandArgs(TRUE)
saveRDS(outcomes, paths[1])

if (length(paths) > 1) {
  gaps <- Map(all.equal, readRDS(paths[2])[names(outcomes)], outcomes, tolerance = 1e-6)
  changed <- Filter(Negate(isTRUE), gaps)
  for (name in names(changed)) {
    cat(name, paste0("\n  ", head(changed[[name]], 3)), "\n")
  }
  count <- function(is_kind) sum(vapply(outcomes, is_kind, NA))
  cat(
    length(outcomes),
    "jobs:",
    count(function(one) is.character(one$value)),
    "stopped,",
    count(function(one) length(one$warnings) > 0),
    "warned, and",
    length(changed),
    "changed.\n"
  )
  quit(status = as.integer(length(changed) > 0))
}
