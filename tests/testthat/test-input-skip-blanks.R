# Homes with `cooling` are asked for its `setting`.
homes <- withr::with_seed(1, {
  homes <- data.frame(w = 10, x = rnorm(1000), cooling = runif(1000) < 0.6)
  homes$setting <- with_holes(ifelse(homes$cooling, rnorm(1000, 20), NA), 0.1)
  homes
})
lost <- withr::with_seed(2, transform(homes, cooling = with_holes(cooling, 0.3)))

skip_message <- function(method, formula, data, ...) {
  design <- if (is.data.frame(data)) unclustered(data) else data
  cautions_of(method(formula, design, seed = 1, ...))[["skip"]]
}

expect_words_only <- function(message, words) {
  expect_match(message, words, fixed = TRUE)
  expect_no_match(message, "eligible = ", fixed = TRUE)
}

# Pastes the warning's code, and gives the rows that then have the item.
rows_with <- function(item, method, formula, data) {
  eligible <- pasted(skip_message(method, formula, data))
  imp <- expect_silent(method(formula, unclustered(data), eligible = eligible, seed = 1))
  !is.na(filled(imp, item))
}

both_kinds <- list(chained = svyimpute_chained, hotdeck = svyimpute_hotdeck)

for_each(
  both_kinds,
  "a filter that was itself not asked gets no code to impute it",
  function(method, name) {
    withr::local_seed(1)
    data <- data.frame(w = 10, meant = sample(c(1, 2, NA), 900, TRUE, c(2, 1, 6)))
    data$tried <- with_holes(ifelse(data$meant %in% 1, NA, rbinom(900, 1, 0.4)), 0.05)
    expect_words_only(skip_message(method, meant + tried ~ 1, data), "leave it out of `formula`")
    expect_equal(rows_with("tried", method, tried ~ 1, data), !data$meant %in% 1)
  }
)

test_that("the other items of such a call still get their code", {
  withr::local_seed(1)
  data <- transform(homes, meant = sample(c(1, 2, NA), 1000, TRUE))
  data$tried <- ifelse(data$meant %in% 1, NA, rnorm(1000))
  message <- skip_message(svyimpute_chained, . ~ x, data, sweeps = 2)
  expect_match(message, "A blank in `meant`.*eligible = list\\(setting = ~ cooling == TRUE\\)$")
  message <- skip_message(svyimpute_nn, meant + tried + setting ~ x, data)
  expect_match(message, "for each:\n  for `setting`: eligible = ~ cooling == TRUE$")
})

test_that("a test for a blank may stand beside an item in a condition", {
  withr::local_seed(1)
  data <- data.frame(w = 10, meant = sample(c("yes", "no", NA), 900, TRUE))
  data$tried <- with_holes(ifelse(data$meant %in% "yes", NA, rbinom(900, 1, 0.5)), 0.1)
  data$how <- with_holes(ifelse(data$meant %in% "yes" | data$tried == 1, rnorm(900), NA), 0.1)
  impute <- function(how) {
    eligible <- list(tried = ~ is.na(meant) | meant == "no", how = how)
    svyimpute_chained(tried + how ~ 1, unclustered(data), m = 2, eligible = eligible, seed = 1)
  }
  file <- as.data.frame(impute(~ !(is.na(meant) | meant == "no") | tried == 1))
  expect_equal(!is.na(file$how), file$meant %in% "yes" | file$tried %in% 1)
  expect_fails(impute(~ is.na(meant) | meant == "non"), "rule", "no level")
  expect_fails(impute(~ meant == "yes" | tried == 1), "eligible", "is NA in")
})

for_each(both_kinds, "a filter's blank can be its no, or its yes", function(method, name) {
  skip_if_not_installed("haven")
  asked <- homes$cooling
  kinds <- rep(1:4, 250)
  filters <- list(
    ifelse(asked, 1, NA),
    ifelse(asked, NA, "none"),
    ifelse(asked, 1, haven::tagged_na("a")),
    haven::labelled_spss(ifelse(asked, kinds, -1), c(Inapplicable = -1), na_values = -1),
    haven::labelled(
      ifelse(asked, kinds, haven::tagged_na("s")),
      c(`Legitimate skip` = haven::tagged_na("s"))
    )
  )
  for (filter in filters) {
    data <- homes
    data$cooling <- filter
    expect_equal(rows_with("setting", method, setting ~ 1, data), asked)
  }
  data$cooling[which(asked)[1:30]] <- haven::tagged_na("r")
  expect_words_only(skip_message(method, setting ~ 1, data), "an ordinary value")
  data$cooling <- ifelse(asked, kinds, NA)
  expect_silent(method(setting ~ 1, unclustered(data)))
  data$cooling <- filters[[1]]
  expect_words_only(skip_message(method, cooling + setting ~ 1, data), "leave it out of `formula`")
})

test_that("an item's own code for not applicable is warned of", {
  skip_if_not_installed("haven")
  coded <- function(label) {
    values <- ifelse(homes$cooling, homes$setting, -2)
    setting <- haven::labelled_spss(values, rlang::set_names(-2, label), na_values = -2)
    unclustered(list2DF(list(w = homes$w, x = homes$x, setting = setting)))
  }
  expect_named(cautions_of(svyimpute_pmm(setting ~ x, coded("Not applicable"))), "inapplicable")
  expect_silent(svyimpute_pmm(setting ~ x, coded("Refused")))
  design <- update(coded("Not applicable"), asked = homes$cooling)
  expect_silent(svyimpute_pmm(setting ~ x, design, eligible = ~asked))
})

test_that("a filter with holes leads to one chain, and the count is of holes", {
  for (method in both_kinds) {
    message <- skip_message(method, setting ~ 1, lost)
    expect_words_only(message, "one call of svyimpute_chained()")
    expect_match(message, paste0("(", sum(lost$cooling %in% FALSE), " rows"), fixed = TRUE)
  }
  message <- skip_message(svyimpute_hotdeck, cooling + setting ~ 1, lost)
  expect_match(message, "use svyimpute_chained() instead", fixed = TRUE)
  formula <- cooling + setting ~ 1
  imp <- quietly(svyimpute_chained(formula, unclustered(lost), m = 2, eligible = pasted(message)))
  expect_equal(!is.na(filled(imp, "setting")), filled(imp, "cooling"))
})

test_that("a mark of who answered takes the bias out of a filter that answers settled", {
  design <- unclustered(transform(lost, answered = !is.na(setting)))
  impute <- function(...) {
    svyimpute_chained(
      cooling + setting ~ x,
      design,
      eligible = list(setting = ~cooling),
      seed = 1,
      ...
    )
  }
  share <- function(imp) coef(quietly(svymean(~cooling, imp)))[["coolingTRUE"]]
  expect_true("settled_filter" %in% names(cautions_of(imp <- impute())))
  expect_gt(share(imp), 1.08 * mean(homes$cooling))
  expect_named(cautions_of(imp <- impute(models = list(cooling ~ . + answered))), "steadied")
  expect_ratio(share(imp), mean(homes$cooling), 0.025)
})

test_that("a filter from an earlier step gets no code if it has draws, or contradicts answers", {
  for (first in both_kinds) {
    imp <- first(cooling ~ 1, unclustered(lost), seed = 1)
    for (second in both_kinds) {
      expect_words_only(skip_message(second, setting ~ 1, imp), "An earlier step imputed `cooling`")
    }
  }
})

test_that("a condition that leaves nothing to impute may be a flag, and says only what it must", {
  withr::local_seed(1)
  data <- data.frame(w = 1, x = rnorm(3000), band = sample(c(1:15, 77, 99, NA), 3000, TRUE))
  data$ratio <- ifelse(data$band %in% c(1:10, 14:15), rnorm(3000), NA)
  message <- skip_message(svyimpute_nn, ratio ~ x, data)
  expect_match(message, "may only mark the nonresponse")
  expect_length(gregexpr("is.na", message, fixed = TRUE)[[1]], 1)
  expect_equal(eval(pasted(message)[[2]], data), !is.na(data$ratio))
  expect_no_match(skip_message(svyimpute_nn, setting ~ x, homes), "nonresponse")
})

test_that("every method warns of a box to tick, but not of an event that nobody had", {
  data <- data.frame(w = 1, x = 1:200, box = rep(c(10, NA), 100))
  methods <- c(both_kinds, svyimpute_nn, svyimpute_pmm, svyimpute_regression, svyimpute_fractional)
  for (method in methods) {
    expect_true("one_value" %in% names(cautions_of(method(box ~ 1, unclustered(data)))))
  }
  expect_silent(svyimpute_hotdeck(box ~ 1, unclustered(transform(data, box = 0 * box))))
})

test_that("a time is written in its own zone, and a category comes before a number like it", {
  data <- homes[c("w", "setting")]
  hours <- ifelse(homes$cooling, 1, -1) * abs(homes$x) / 4
  # The clocks went back that night, so 1:30 came twice.
  for (time in c("2015-06-01 17:00", "2015-11-01 06:30", "2015-11-01 07:30")) {
    data$time <- .POSIXct(
      as.double(as.POSIXct(time, "UTC")) + round(3600 * hours + sign(hours)),
      "America/Chicago"
    )
    expect_named(cautions_of(svyimpute_hotdeck(setting ~ 1, unclustered(data))), "skip")
    expect_equal(
      rows_with("setting", svyimpute_hotdeck, setting ~ 1, data) | !homes$cooling,
      rep(TRUE, 1000)
    )
  }
  kind <- ifelse(homes$cooling, 1, 2:3)
  data <- transform(homes[c("w", "setting")], size = c(4421, 755, 1018)[kind], kind = letters[kind])
  expect_match(skip_message(svyimpute_hotdeck, setting ~ 1, data), '~ kind == "a"$')
})

test_that("nobody is told to impute again what a step left out", {
  imp <- svyimpute_nn(
    setting ~ x,
    unclustered(transform(homes, y = replace(x, 1:50, NA))),
    eligible = ~cooling
  )
  expect_no_match(error_of_class(svyimpute_nn(y ~ setting, imp), "incomplete"), "Impute it first")
})

# Each question follows a yes to an earlier one, a no to it, or anything but a yes.
random_questionnaire <- function(size = 600) {
  truth <- list(q1 = runif(size) < 0.6)
  seen <- truth
  for (name in paste0("q", 2:4)) {
    filter <- sample(names(truth), 1)
    asked <- switch(
      sample(3, 1),
      truth[[filter]] %in% TRUE,
      truth[[filter]] %in% FALSE,
      !truth[[filter]] %in% TRUE
    )
    truth[[name]] <- ifelse(asked, runif(size) < 0.5, NA)
    seen[[filter]] <- with_holes(seen[[filter]], sample(c(0, 0.1), 1))
    stops <- runif(1) < 0.5 & is.na(seen[[filter]]) & !is.na(truth[[filter]])
    seen[[name]] <- with_holes(replace(truth[[name]], stops, NA), 0.05)
  }
  written <- function(values) switch(sample(3, 1), values, 2 - values, c("no", "yes")[values + 1])
  data.frame(w = 1, lapply(seen, written))
}

test_that("whatever is printed for a random questionnaire runs, and ends the warning", {
  pasted_codes <- 0
  # The last three have a filter with holes behind another.
  for (seed in c(1:18, 57, 84, 451)) {
    withr::local_seed(seed)
    design <- unclustered(random_questionnaire())
    items <- paste0("q", sort(sample(4, sample(2:4, 1))))
    impute <- function(method, items, ...) {
      tryCatch(
        cautions_of(method(all_of(items) ~ 1, design, seed = 1, ...))["skip"],
        svyimpute_error_no_donor = conditionMessage
      )
    }
    chain <- function(...) svyimpute_chained(..., m = 2, sweeps = 1)
    method <- if (seed %% 3 == 0) svyimpute_nn else chain
    message <- impute(method, items)
    lines <- grep("eligible = ", strsplit(message, "\n")[[1]], value = TRUE)
    for (line in lines) {
      eligible <- pasted(line, "(?<=eligible = ).*")
      own <- Filter(function(item) grepl(tick(item), line), items)
      after <- impute(
        if (is.list(eligible)) chain else method,
        if (length(own) > 0) own else items,
        eligible = eligible
      )
      # Only the words for a filter that got no code may stay.
      is_over <- is.na(after) ||
        grepl("The next call will", message) && !grepl("eligible = ", after)
      expect_true(is_over, label = paste("seed", seed))
    }
    pasted_codes <- pasted_codes + length(lines)
  }
  expect_gt(pasted_codes, 10)
})
