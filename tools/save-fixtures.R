# Saves a small object of each method, with its results, for the test that old objects still open.
# Run it from the project's root, once for each new format version.
source("tools/common/start.R")
source("tests/testthat/helper-data.R")
source("tests/testthat/helper-rules.R")

design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = make_sample(72))
ruled <- function(impute) {
  quietly(impute(account_items, clustered(make_accounts(80)), rules = account_rules, seed = 1))
}
objects <- c(
  lapply(each_method, function(impute) quietly(impute(design, seed = 1))),
  list(
    levels = svyimpute_mc(y + level ~ x, design, method = "closed_form", seed = 1),
    residuals = svyimpute_mr(y + flag ~ x, design, type = "fractional", seed = 1),
    coin = svyimpute_mr(y + flag ~ x, design, type = "balanced", seed = 1),
    chain = svyimpute_mr(y ~ log(y2), svyimpute_regression(y2 ~ x, design, seed = 1), seed = 1),
    carried = svyimpute_pmm(
      y ~ y2,
      svyimpute_nn(y2 ~ x, design, seed = 1),
      by = ~ I(y2 > 11),
      seed = 1
    ),
    classes = quietly(svyimpute_chained(
      y + flag + level ~ x,
      design,
      by = ~ I(z > 0),
      m = 3,
      seed = 1
    )),
    ruled_chain = ruled(each_ruled_method$chained),
    ruled_donors = ruled(each_ruled_method$pmm),
    skips = quietly(svyimpute_chained(
      ever:health ~ x,
      clustered(make_smokers(120)),
      m = 3,
      eligible = smoking_skips,
      seed = 1
    )),
    households = quietly(svyimpute_chained(
      income + rent ~ x,
      clustered(make_households(60)),
      m = 3,
      household = ~home,
      seed = 1
    )),
    flexible = quietly(svyimpute_chained(
      amount + cost + later ~ x + size,
      clustered(make_amounts(300)),
      m = 2,
      seed = 1,
      flexible = TRUE
    )),
    reweighted = trimWeights(svyimpute_pmm(y ~ x, design, seed = 1), upper = 15),
    derived = subset(update(svyimpute_pmm(y ~ x, design, seed = 1), y = log(y)), y > 3)
  )
)
saved <- lapply(objects, function(imp) {
  items <- call("~", str2lang(paste(unique(imputations(imp)$item), collapse = "+")))
  calls <- lapply(c("linearization", "BRR"), function(variance) {
    bquote(summary(suppressWarnings(svymean(.(items), imp, na.rm = TRUE, variance = .(variance))))[
      2:3
    ])
  })
  calls <- c(calls, quote(imputations(imp)), quote(as.data.frame(imp)))
  list(imp = imp, calls = calls, results = lapply(calls, eval, list(imp = imp)))
})

path <- sprintf("tests/testthat/fixtures/format-%d.rds", objects[[1]]$format_version)
if (file.exists(path)) {
  stop(path, " exists, and must stay as it was released.")
}
dir.create(dirname(path), showWarnings = FALSE)
saveRDS(saved, path, compress = "xz")
