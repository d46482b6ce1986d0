data <- make_sample()
design <- clustered(data)

for_each(
  each_method[c("mc", "regression", "mr")],
  "predictions refuse what is not linear in them",
  function(impute, name) {
    imp <- impute(design, seed = 1)
    for (formula in list(~ I(y > 22), ~ log(y), ~ I(y^2), ~ I(y > 21.9 & y < 22.1))) {
      expect_fails(svymean(formula, imp), "refused", "`y`", "svyimpute_pmm()")
      expect_same_result(
        svymean(formula, imp, variance = "naive"),
        svymean(formula, completed_design(imp))
      )
    }
    expect_fails(svymean(~x, subset(imp, y > 22)), "refused")
    expect_fails(svytable(~ I(y > 22), imp), "refused")
    expect_fails(svyglm(x ~ y, imp), "refused", "regressor")
    expect_cautions(svyquantile(~y, imp, 0.5), "biased", "quantiles")
    expect_ratio(
      se(svytotal(~ I(y * x + y * (1 - x)), imp, variance = "BRR")),
      se(svytotal(~ pmax(y, 0), imp, variance = "BRR"))
    )
    # A narrow window, in a small area.
    area <- which(is.na(data$y))[1:3]
    expect_fails(svytotal(~ I((abs(y - 22) < 0.05) * (id %in% area)), imp), "refused")
  }
)

test_that("a class with one donor is warned of, and borrows a variance where it is small", {
  withr::local_seed(1)
  data <- data.frame(g = rep(c("rare", "usual"), c(2, 998)), y = replace(rnorm(1000), 2:100, NA))
  imp <- expect_cautions(svyimpute_hotdeck(y ~ g, census(data), seed = 1), "thin", "\"rare\"")
  expect_fails(svymean(~y, subset(imp, g == "rare")), "refused", "one donor", "Merge")
  data$y[3:100] <- rnorm(98)
  imp <- quietly(svyimpute_hotdeck(y ~ g, equal_weights(data), seed = 1))
  expect_match(notes_of(svymean(~y, imp)), "borrowed.*too few")
  # The recipient repeats its donor's error, which makes (2w)^2 of the donor's own w^2.
  added <- se(svytotal(~y, imp))^2 - se(svytotal(~y, imp, variance = "naive"))^2
  expect_ratio(added, 3 * 10^2 * var(data$y, na.rm = TRUE), 0.1)
})

test_that("one prediction in thousands does not stop a threshold", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(5000), y = replace(rnorm(5000), 1, NA))
  imp <- svyimpute_regression(y ~ x, equal_weights(data))
  share <- svymean(~ I(y > 0), imp)
  expect_match(notes_of(share), "too few")
  expect_ratio(se(share), se(svymean(~ I(y > 0), completed_design(imp))), 0.002)
  expect_no_warning(svyquantile(~y, imp, 0.5))
})

for_each(
  each_method[c("chained", "mc", "regression", "balanced", "mr", "pmm")],
  "a level with one respondent is refused, unless its rows are few",
  function(impute, name) {
    data <- make_sample(600)
    with_level <- function(recipients) {
      rows <- c(which(!is.na(data$y + data$y2))[1], which(is.na(data$y))[seq_len(recipients)])
      quietly(impute(clustered(transform(data, grp = replace(paste(grp), rows, "rare"))), seed = 1))
    }
    expect_fails(
      svymean(~y, with_level(40)),
      "refused",
      "A level of `grp` has at most one respondent"
    )
    expect_match(notes_of(quietly(svymean(~y, with_level(1)))), "too few to move")
  }
)
