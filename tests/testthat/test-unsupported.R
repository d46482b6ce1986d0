data <- transform(make_sample(), time = exp(z), event = x > 0)
imp <- svyimpute_pmm(y + flag ~ x + grp, clustered(data), seed = 1)
counts <- data.frame(grp = c("a", "b", "c"), Freq = 1000)

supported <- c(
  "svymean",
  "svytotal",
  "svyby",
  "svybys",
  "svyratio",
  "svyquantile",
  "svyglm",
  "svyttest",
  "svychisq",
  "svytable",
  "withReplicates",
  "degf",
  "svyciprop",
  "svygofchisq",
  "unwtd.count"
)
stopping <- alist(
  as.svrepdesign(imp),
  as.svydesign2(imp),
  calibrate(imp, ~x, c(3000, 0)),
  cal_names(~x, imp),
  postStratify(imp, ~grp, counts),
  rake(imp, list(~grp), list(counts)),
  trimWeights(imp, 10),
  estWeights(imp, ~x),
  svystandardize(imp, ~grp, ~1, c(1, 1, 1)),
  oldsvyquantile(~y, imp, 0.5),
  svyboxplot(y ~ grp, imp),
  svycdf(~y, imp),
  svycoplot(y ~ x | grp, imp),
  svycoxph(survival::Surv(time, event) ~ y, imp),
  svyivreg(y ~ x | z, imp),
  svykappa(~ flag + event, imp),
  svykm(survival::Surv(time, event) ~ flag, imp),
  svyloglin(~ flag + grp, imp),
  svylogrank(survival::Surv(time, event) ~ flag, imp),
  svynls(y ~ a * x, imp),
  svyolr(grp ~ y, imp),
  svyplot(y ~ x, imp),
  svyranktest(y ~ event, imp),
  svysmooth(y ~ x, imp),
  svysurvreg(survival::Surv(time, event) ~ y, imp),
  svyvar(~y, imp),
  svycralpha(~ y + x, imp),
  svyfactanal(~ y + x + z, imp, 1),
  svyhist(~y, imp),
  make.panel.svysmooth(imp)(data$x, data$y),
  svyprcomp(~ y + x, imp),
  svyqqmath(~y, imp),
  svyqqplot(y ~ x, imp),
  svymle(dnorm, NULL, imp, list(mean = y ~ x, sd = ~1), start = list(c(20, 2), 1), log = TRUE),
  twophasevar(data$x, imp),
  twophase2var(data$x, imp),
  svypredmeans(svyglm(y ~ x, imp), ~grp),
  marginpred(svyglm(y ~ x, imp), ~x, data.frame(x = 0)),
  svyscoretest(svyglm(y ~ x, imp), ~x),
  `degf<-`(imp, 3),
  withCrossval(imp, y ~ x, NULL, NULL, NULL),
  svysmoothArea(y ~ x, ~grp, imp),
  svysmoothUnit(y ~ x, ~grp, imp, X.pop = data),
  reweight(imp)
)
names(stopping) <- vapply(stopping, function(call) all.names(call)[1], "")
stopping <- stopping[names(stopping) %in% getNamespaceExports("survey")]

test_that("every function of survey's that takes a design is accounted for", {
  takes_design <- Filter(
    function(name) {
      object <- getExportedValue("survey", name)
      is.function(object) && "design" %in% names(formals(object))
    },
    getNamespaceExports("survey")
  )
  expect_equal(
    setdiff(
      takes_design,
      c(supported, names(stopping))
    ),
    character()
  )
  expect_equal(
    intersect(getNamespaceExports("svyimpute"), getNamespaceExports("survey")),
    character()
  )
})

for_each(
  stopping,
  "survey's other functions stop",
  function(call, name) {
    withr::local_pdf(NULL)
    if (name %in% c("as.svydesign2", "svymle")) {
      # These ask for survey's own class before anything else.
      expect_error(eval(call), "survey.design")
    } else {
      expect_fails(suppressWarnings(eval(call)), "unsupported")
    }
  }
)

test_that("generics name the way on", {
  expect_fails(svyvar(~y, imp), "unsupported", "completed_design(imp)")
  expect_fails(calibrate(imp, ~x, c(3000, 0)), "unsupported", "first")
  expect_fails(as.svrepdesign(imp), "unsupported", "cannot carry")
  expect_s3_class(
    as.svrepdesign(each_method$pmm(clustered(make_sample(missing = 0)))),
    "svyrep.design"
  )
})

test_that("functions that are built on the generics get honest variances", {
  expect_equal(se(svybys(~y, ~grp, imp, svymean)[[1]]), se(svyby(~y, ~grp, imp, svymean)))
  p_value <- function(design) svygofchisq(~flag, c(0.45, 0.55), design)$p.value
  expect_false(isTRUE(all.equal(p_value(imp), p_value(completed_design(imp)))))
})

test_that("the data cannot be reached or changed behind the imputation's back", {
  expect_fails(imp$variables, "unsupported", "as.data.frame()", "update()")
  expect_fails(imp[["prob"]], "unsupported")
  expect_fails(imp$variables$x <- 0, "unsupported", "update()")
  expect_fails(imp[["variables"]] <- data, "unsupported")
  expect_fails(imp[1, "x"] <- 0, "unsupported")
  expect_same_result(svyvar(~x, imp), svyvar(~x, clustered(data)))
})
