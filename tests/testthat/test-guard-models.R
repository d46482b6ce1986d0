# The slope of `y` on `x` differs between the groups, and `z` shifts it.
full <- withr::with_seed(1, {
  full <- data.frame(w = 1, x = rnorm(1500), z = rnorm(1500), group = runif(1500) < 0.5)
  transform(full, y = x * (1 + group) + z + rnorm(1500), noise = rnorm(1500))
})
data <- withr::with_seed(2, transform(full, y = with_holes(y, 0.4), x = with_holes(x, 0.1)))

test_that("an interaction that the models lack is found, at about its size, and `by` mends it", {
  imp <- svyimpute_chained(y + x ~ z + group, unclustered(data), seed = 1)
  fit <- expect_cautions(svyglm(y ~ x * group + z, imp), "biased", "`y`", "x:groupTRUE", "`by`")
  truth <- coef(lm(y ~ x * group + z, full))[[5]]
  expect_ratio(summary(fit)$bias[[5]], coef(fit)[[5]] - truth, 0.35)
  mended <- svyimpute_chained(y + x ~ z, unclustered(data), by = ~group, seed = 1)
  expect_lt(max(abs(about_of(expect_silent(svyglm(y ~ x * group + z, mended)))$relative_bias)), 0.5)
})

test_that("a variable that the model lacks is named if it matters, and assumed away if not", {
  imp <- svyimpute_chained(
    y + x ~ group,
    as.svrepdesign(unclustered(data), "bootstrap", replicates = 30),
    seed = 1
  )
  expect_cautions(svymean(~y, subset(imp, z > 0)), "omitted", "The model lacks `z")
  expect_cautions(svyquantile(~y, subset(imp, z > 0), 0.5), "omitted")
  expect_cautions(svytable(~ I(y > 0) + I(z > 0), imp), "omitted")
  opaque <- expect_cautions(
    withReplicates(imp, quote(weighted.mean(y * z, .weights))),
    "omitted",
    "`z`"
  )
  expect_ratio(summary(opaque)$bias, summary(quietly(svymean(~ I(y * z), imp)))$bias, 0.05)
  expect_match(notes_of(expect_silent(svyglm(y ~ noise, imp))), "`noise` does not predict `y`")
  expect_equal(notes_of(svyglm(y ~ x + group, imp)), "")

  dropped <- svyimpute_chained(y + x ~ z, unclustered(data), models = list(y ~ . - x), seed = 1)
  expect_cautions(svyglm(y ~ x, dropped), "omitted", "`x`")
})

test_that("a fault that comes through an item that goes missing with it is found", {
  pair <- withr::with_seed(
    3,
    transform(full, follower = replace(0.4 * y + rnorm(1500), is.na(data$y), NA), y = data$y)
  )
  impute <- function(data) svyimpute_chained(y + follower ~ x, unclustered(data), seed = 1)
  fit <- expect_cautions(svyglm(follower ~ z, impute(pair)), "omitted", "`z`")
  expect_ratio(summary(fit)$bias[[2]], coef(fit)[[2]] - coef(lm(follower ~ z, pair))[[2]], 0.35)
  expect_silent(svyglm(follower ~ z, impute(transform(pair, y = full$y))))
})

test_that("a quantile's bias has the sign of the mean's", {
  imp <- svyimpute_chained(y ~ group, unclustered(data), seed = 1)
  high <- subset(imp, z > 0)
  biases <- quietly(c(summary(svymean(~y, high))$bias, summary(svyquantile(~y, high, 0.5))$bias))
  expect_ratio(biases[2], biases[1], 0.3)
})

test_that("the share that more draws would remove is the variance between seeds", {
  results <- vapply(
    1:100,
    function(seed) {
      result <- summary(svymean(
        ~y,
        svyimpute_chained(y ~ z, unclustered(data[1:200, ]), m = 3, seed = seed)
      ))
      c(result$estimate, result$simulation_share * result$std.error^2)
    },
    numeric(2)
  )
  expect_ratio(mean(results[2, ]), var(results[1, ]), 0.35)
})

test_that("what no respondent can show is refused or warned of", {
  split <- transform(full, y = ifelse(group, y, NA), noise = ifelse(group, NA, noise))
  imp <- quietly(svyimpute_chained(y + noise ~ x + z, unclustered(split), seed = 1))
  expect_fails(svyglm(y ~ noise, imp), "refused", "Hardly any row reported both")
  unchecked <- expect_cautions(svymean(~y, subset(imp, !group)), "unchecked", "`y`")
  expect_identical(summary(unchecked)$bias, NA_real_)
  few <- quietly(svyimpute_chained(
    y ~ x,
    unclustered(transform(full, y = replace(y, -(1:8), NA))),
    seed = 1
  ))
  expect_cautions(svymean(~y, few), "few_respondents", "`y`")

  lone <- transform(data, class = seq_along(y) %in% c(which(is.na(y))[1:300], which(!is.na(y))[1]))
  thin <- quietly(svyimpute_chained(y ~ z, unclustered(lone), by = ~class, seed = 1))
  expect_fails(svymean(~y, thin), "refused", "one donor")
})

test_that("the other methods' errors give a call that works", {
  design <- clustered(make_sample())
  refusals <- list(
    function() svyimpute_pmm(y ~ y2 + x, design, by = ~grp),
    function() svyimpute_pmm(y ~ x, design, by = ~flag),
    function() svyimpute_pmm(level ~ x, design, eligible = ~ z > -1),
    function() svyimpute_pmm(y + y2 ~ y + x, design),
    function() svyglm(y ~ y2, svyimpute_pmm(y + y2 ~ x + grp, design)),
    function() svyglm(z ~ y, svyimpute_pmm(y ~ x, design)),
    function() svymean(~ I(y > 22), svyimpute_regression(y ~ log(total), design)),
    function() svyglm(x ~ level, svyimpute_mc(y + level ~ x, design)),
    function() sigma(svyglm(y ~ x, svyimpute_regression(y ~ x, design))),
    function() as.svrepdesign(each_method$pmm(design))
  )
  for (refusal in refusals) {
    message <- conditionMessage(expect_error(refusal(), class = "svyimpute_error"))
    call <- regmatches(
      message,
      regexpr("svyimpute_chained\\([^)].*, design[^)]*\\)(?=\\.)", message, perl = TRUE)
    )
    expect_s3_class(quietly(eval(str2lang(call))), "svyimputed")
    expect_lt(nchar(message), getOption("warning.length"))
  }
})

test_that("trials in batches are those of all the fills at once", {
  imp <- quietly(svyimpute_chained(
    y + y2 + flag + level ~ x,
    clustered(make_sample()),
    m = 3,
    rules = list(~ y > -50),
    seed = 1
  ))
  fills <- Filter(has_draws, imp$fills)
  batches <- trial_batches(imp, fills, most = 1)
  expect_length(batches, 4)
  by_batch <- flat_map(batches, trials_of, imp = imp, reads = fills)
  expect_identical(by_batch, trials_of(imp, fills))
})
