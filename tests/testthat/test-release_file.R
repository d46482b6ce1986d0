data <- make_sample()
impute <- function(design) {
  svyimpute_chained(y + y2 + flag + level ~ x + grp, design, m = 5, seed = 1)
}
imp <- impute(clustered(data))
release <- function(...) suppressMessages(as.svrepdesign(...))
file_of <- function(...) suppressMessages(release_file(...))
statistics <- list(
  function(design, ...) svymean(~ y + flag + level, design, ...),
  function(design, ...) svyratio(~y, ~y2, subset(design, flag), ...),
  function(design, ...) svyglm(y ~ y2 + level, design, ...)
)

test_that("the release gives our estimates and replicate standard errors", {
  for (variance in c("BRR", "jackknife", "bootstrap")) {
    design <- release(imp, variance = variance)
    expect_identical(class(design), "svyrep.design")
    expect_equal(as.vector(degf(design)), 6)
    for (statistic in statistics) {
      expect_same_result(statistic(design), statistic(imp, variance = variance))
    }
  }
  own <- impute(as.svrepdesign(clustered(data), "JKn"))
  expect_same_result(statistics[[1]](release(own)), statistics[[1]](own))
  expect_equal(weights(release(imp, "BRR")), weights(release(imp, variance = "BRR", fay.rho = 0)))
})

test_that("a unit's rows are distinct, and add up to its weight in every replicate", {
  design <- release(imp)
  file <- design$variables
  expect_equal(anyDuplicated(file[names(file) != ".fraction"]), 0)
  expect_lt(nrow(file), 240 + 4 * sum(!complete.cases(data[c("y", "y2", "flag", "level")])))
  expect_equal(as.vector(rowsum(file$.fraction, file$.unit)), rep(1, 240))
  expected <- weights(as.svrepdesign(clustered(data), "Fay", fay.rho = 0.5), "analysis")
  expect_equal(rowsum(weights(design, "analysis"), file$.unit), expected, ignore_attr = TRUE)
  expect_equal(file$y_imp, is.na(data$y)[file$.unit])
  expect_message(as.svrepdesign(imp), "add up `.fraction`", class = "svyimpute_message")
})

test_that("a domain, a derived variable and a later calibration are released too", {
  counts <- data.frame(grp = c("a", "b", "c"), Freq = c(700, 1000, 1500))
  adjusted <- postStratify(
    impute(as.svrepdesign(clustered(data), "Fay", fay.rho = 0.5)),
    ~grp,
    counts
  )
  domain <- subset(update(adjusted, gap = log(y) - y2), flag & z > -1)
  expect_same_result(svymean(~gap, release(domain)), svymean(~gap, domain))
})

test_that("extra replicates carry the term for large sampling fractions", {
  halved <- impute(svydesign(~1, strata = ~stratum, fpc = rep(80, 240), data = data))
  expect_ratio(
    se(svymean(~ y + y2, release(halved))),
    se(svymean(~ y + y2, halved, variance = "bootstrap")),
    0.06
  )
  whole <- impute(census(data))
  design <- release(whole)
  expect_gte(min(weights(design, "analysis")), 0)
  expect_ratio(se(svymean(~ y + y2 + flag, design)), se(svymean(~ y + y2 + flag, whole)), 0.12)
  expect_equal(se(svymean(~x, design)), 0)
})

test_that("a written file gives the same in a process without svyimpute", {
  skip_if_not_installed("haven")
  folder <- withr::local_tempdir()
  file <- file_of(imp, variance = "jackknife")
  for (kind in c("dta", "sav", "xpt")) {
    getExportedValue("haven", paste0("write_", kind))(
      file,
      file.path(folder, paste0("file.", kind))
    )
  }
  script <- c(
    "results <- lapply(c('dta', 'sav', 'xpt'), function(kind) {",
    "file <- getExportedValue('haven', paste0('read_', kind))(paste0('file.', kind))",
    attr(file, "setup")$R,
    "survey::svyglm(y ~ y2 + flag, design)[c('coefficients', 'cov.unscaled', 'df.residual')] })",
    "stopifnot(!isNamespaceLoaded('svyimpute'))",
    "saveRDS(results, 'results.rds')"
  )
  withr::with_dir(folder, {
    writeLines(script, "script.R")
    system2(file.path(R.home("bin"), "Rscript"), "script.R", env = "R_TESTS=")
  })
  ours <- svyglm(y ~ y2 + flag, imp, variance = "jackknife")
  for (result in readRDS(file.path(folder, "results.rds"))) {
    expect_ratio(unname(result$coefficients), unname(coef(ours)), 1e-8)
    expect_ratio(unname(sqrt(diag(result$cov.unscaled))), se(ours), 1e-6)
    expect_equal(as.vector(result$df.residual), ours$df.residual)
  }
  setup <- attr(file, "setup")
  expect_match(
    toString(setup$Stata),
    "not run.*imprepwt1-imprepwt12, multiplier\\(0.5\\).*dof\\(6\\)"
  )
  expect_match(toString(setup$SAS), "not run.*df=6 jkcoefs=0.5;")
})

test_that("names and labels are ones that other software takes", {
  skip_if_not_installed("haven")
  awkward <- data[c("psu", "stratum", "w", "x")]
  awkward$y <- haven::labelled_spss(
    replace(round(data$y), 1:5, 99),
    c(refused = 99),
    na_values = 99,
    label = "Score"
  )
  awkward$other <- haven::labelled_spss(rep(c(1, 9), 120), c(yes = 1, refused = 9), na_values = 9)
  awkward[c("a.b", "a_b", "A_B", "in", "impwt", "1st", strrep("long", 10))] <- 1
  file <- expect_cautions(
    file_of(svyimpute_chained(y ~ x, clustered(awkward), m = 2)),
    "renamed",
    "`a_b_3` for `a.b`"
  )
  expect_equal(names(file)[7:12], c("a_b_3", "a_b", "A_B_2", "v_in", "impwt_2", "v_1st"))
  path <- withr::local_tempfile(fileext = ".dta")
  haven::write_dta(file, path)
  expect_no_error(haven::write_sav(file, withr::local_tempfile(fileext = ".sav")))
  back <- haven::read_dta(path)
  expect_equal(attr(back$y, "label"), "Score")
  expect_false(any(back$y == 99))
  expect_equal(is.na(back$other), back$impunit %% 2 == 0)
})

test_that("the degrees of freedom outlast a subset and a calibration", {
  counts <- data.frame(grp = c("a", "b", "c"), Freq = c(700, 1000, 1500))
  totals <- c(3200, 1000, 1500)
  changes <- list(
    function(design) subset(design, z > 0),
    function(design) postStratify(design, ~grp, counts),
    function(design) calibrate(design, ~grp, totals, compress = FALSE),
    function(design) calibrate(design, ~grp, totals, calfun = "raking", compress = FALSE),
    function(design) rake(design, list(~grp), list(counts)),
    # survey 4.1 warns of its own arithmetic here.
    function(design) suppressWarnings(trimWeights(design, upper = 18)),
    function(design) unserialize(serialize(design, NULL))
  )
  file <- file_of(imp, variance = "jackknife")
  for (design in list(release(imp, variance = "jackknife"), read_back(file))) {
    # What survey would otherwise take.
    expect_gt(qr(weights(design, "analysis"))$rank - 1, 6)
    for (change in changes) {
      expect_equal(degf(change(design)), 6)
      expect_equal(degf(subset(change(design), x > 0)), 6)
    }
    expect_equal(svyglm(y ~ p1, design)$df.residual, 5)
  }
})

test_that("the degrees of freedom outlast srvyr's filter()", {
  skip_if_not_installed("srvyr")
  for (design in list(release(imp), read_back(file_of(imp)))) {
    expect_equal(degf(srvyr::filter(srvyr::as_survey(design), z > 0)), 6)
  }
})

test_that("what a release would get wrong is refused or warned of", {
  expect_fails(
    release(each_method$pmm(clustered(data), seed = 1)),
    "unsupported",
    "svyapply()",
    "svyimpute_chained("
  )
  expect_fails(
    release(impute(calibrate(clustered(data), ~x, c(3000, 0)))),
    "calibrated",
    "as.svrepdesign()"
  )
  first <- svyimpute_chained(y ~ x, clustered(data), m = 2, seed = 1)
  expect_fails(
    release(quietly(svyimpute_chained(y2 ~ y, first, m = 2))),
    "refused",
    "cannot be carried"
  )
  expect_cautions(release(svyimpute_chained(y2 ~ x, first, m = 2)), "apart", "separate steps")
  expect_fails(release(imp, variance = "naive"), "argument", "completed_design")
  expect_fails(release(imp, replicates = 10), "argument", "`replicates`")
  withr::local_seed(1)
  wide <- data.frame(replicate(14, with_holes(rnorm(40), 0.1)))
  screened <- quietly(svyimpute_chained(. ~ 1, equal_weights(wide), m = 2))
  expect_match(
    attr(expect_cautions(file_of(screened), "steadied", "svyapply()"), "setup")$notes,
    "screen"
  )
})
