# A correction A takes a term's values x to influence values. Replicates apply its transpose to the
# changes y in their weights. So <Ax, y> must equal <x, A'y>.

data <- transform(make_sample(), some = replace(p1, id %% 7 == 0, NA))
data$other <- replace(data$p2, data$id %% 7 == 0, NA)
design <- clustered(data)
accounts <- clustered(make_accounts(200))
homes <- clustered(make_households(80))

# Each case is an imputed design, and the terms to total.
curved <- function(imp, ...) list(imp, ~ y + I(y^2 * (z > 0)) + I(1 * (y > 22)))
on_flag <- function(type) {
  list(svyimpute_mr(flag ~ x, design, family = binomial(), type = type), ~ I(flag * z))
}
cases <- withr::with_seed(
  1,
  quietly(c(
    lapply(
      each_method[c("chained", "fractional", "balanced", "hotdeck", "pmm", "nn")],
      function(impute) {
        curved(impute(design))
      }
    ),
    list(
      predictions = list(each_method$mr(design), ~ y + I(y * z)),
      probabilities = on_flag("deterministic"),
      coins = on_flag("random"),
      balanced_coins = on_flag("balanced"),
      residual_fractions = curved(each_method$mr(design, type = "fractional")),
      random_residuals = curved(each_method$regression(
        design,
        model_variance = ~total,
        residuals = "random"
      )),
      balanced_donors = curved(each_method$hotdeck(design, balanced = TRUE)),
      balanced_levels = list(
        svyimpute_hotdeck(level ~ grp, design, balanced = TRUE),
        ~ I(z * (level == "mid"))
      ),
      shares = list(svyimpute_nnri(some + other + p3 ~ total, design), ~ some + I(p3 * z)),
      rules = list(
        each_ruled_method$pmm(account_items, accounts, rules = account_rules),
        ~ I(costs^2)
      ),
      chained_rules = list(
        each_ruled_method$chained(account_items, accounts, rules = account_rules),
        ~ I(costs^2)
      ),
      households = list(svyimpute_pmm(rent ~ x, homes, household = ~home), ~ I(rent^2)),
      chained_households = list(
        svyimpute_chained(income + rent ~ x, homes, household = ~home),
        ~ I(rent^2)
      ),
      after_donors = curved(svyimpute_pmm(y ~ x + y2, svyimpute_nn(y2 ~ x + z, design))),
      after_predictions = curved(svyimpute_balanced(y ~ y2, svyimpute_regression(y2 ~ x, design))),
      reweighted = curved(calibrate(each_method$pmm(design), ~z, c(3000, 0)))
    )
  ))
)

# Replicates that keep every unit's weight, and raise those of the imputation by `rises`.
rising_replicates <- function(imp, rises) {
  new_replicates(
    weights = list(table = list(array(design_weights(imp$design), dim(rises)))),
    original_weights = list(table = list(design_weights(original_design(imp)) * (1 + rises))),
    count = ncol(rises),
    type = "other",
    label = "rising",
    key = "rising"
  )
}

for_each(cases, "replicates move a total as its influence values say", function(case, name) {
  withr::local_seed(2)
  imp <- checked(case[[1]])
  weights <- design_weights(imp$design)
  households <- imputed_households(imp) %||% seq_along(weights)
  # So small that a model which is fitted again moves in proportion. Behind a drawn value, a model
  # gets only a ten-thousandth of them, so any smaller would be lost in its solver's tolerance.
  size <- if (has_joint_draws(imp$steps[[length(imp$steps)]])) 1e-4 else 1e-3
  rises <- matrix(rnorm(6 * max(households), sd = size), ncol = 6)[households, ]
  replicates <- rising_replicates(imp, rises)
  for (recipe in formula_recipes(imp, case[[2]], list(variance = "auto"))) {
    term <- variable_terms(imp, list(term = recipe), FALSE, FALSE)[[1]]
    statistic <- mean_statistic(imp, list(term), "total")
    found <- gather_corrections(imp, statistic, term_sets_of(imp, statistic), new_context(imp))
    forward <- crossprod(rises, weights * passed_values(statistic, found$adjustments))
    transposed <- if (kind_of(imp$fills[[1]])$deterministic && length(imp$fills) == 1) {
      refit_shifts(imp, found$slopes, replicates, 1)
    } else {
      plan <- list(replicates = replicates, sampling_fractions = 0)
      moved <- new_replicate_file(imp, term, list(recipe), plan)
      crossprod(moved$moves, as.double(moved$values[[1]]))
    }
    expect_lt(sqrt(sum((transposed - forward)^2) / sum(forward^2)), 1e-3)
  }
})

test_that("every kind of imputed cell is among those cases", {
  kinds <- unlist(lapply(cases, function(case) pluck(case[[1]]$fills, "kind")))
  expect_setequal(kinds, names(fill_kinds))
})
