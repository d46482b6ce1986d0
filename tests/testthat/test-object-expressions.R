data <- make_sample()
imp <- svyimpute_pmm(y ~ x + z + grp, clustered(data), seed = 1)
file <- completed_design(imp)

random_expression <- function(depth) {
  number <- function() random_expression(depth - 1)
  test <- function() call(sample(c("<", ">="), 1), number(), round(runif(1, -1, 1), 2))
  if (depth == 0) {
    return(sample(alist(y / 20 - 1, (y - 22) / 2, x, z, data$z, median(x), 0.5, grp == "a"), 1)[[
      1
    ]])
  }
  switch(
    sample(8, 1),
    call(sample(c("+", "-", "*"), 1), number(), number()),
    call(sample(c("abs", "tanh", "floor"), 1), number()),
    call("ifelse", call("|", test(), quote(x > 0)), number(), number()),
    call("pmax", number(), number()),
    call("as.numeric", test()),
    bquote(as.integer(cut(.(number()) + 0, c(-Inf, 0, 1, Inf)))),
    bquote(rowMeans(cbind(.(number()), z))),
    bquote(.(number()) - rank(x) / 240)
  )
}

test_that("random expressions give survey's estimates, and one variance however they are reached", {
  withr::local_seed(1)
  for (round in 1:40) {
    expression <- bquote(I(.(random_expression(3)) + x))
    formula <- as.formula(call("~", expression))
    result <- svytotal(formula, imp)
    expect_equal(coef(result), coef(svytotal(formula, file)))
    expect_same_result(svymean(formula, imp, variance = "naive"), svymean(formula, file))
    derived <- eval(bquote(update(imp, new = .(expression))))
    expect_ratio(se(svytotal(~new, derived)), se(result))
    if (!"data" %in% all.vars(expression)) {
      expect_equal(
        coef(svyby(formula, ~grp, imp, svymean)),
        coef(svyby(formula, ~grp, file, svymean))
      )
    }
  }
})

test_that("a name is looked up as survey would", {
  name <- "y"
  rule <- quote(grp == "a" & y > 20)
  expect_ratio(se(svymean(~ get(name), imp)), se(svymean(~y, imp)))
  expect_ratio(se(svymean(~ mget(name, inherits = TRUE)[[1]], imp)), se(svymean(~y, imp)))
  expect_ratio(
    se(svymean(~x, subset(imp, eval(rule)))),
    se(svymean(~x, subset(imp, grp == "a" & y > 20)))
  )
  expect_same_result(svyglm("y ~ x", imp), svyglm(y ~ x, imp))
  outside <- ~ as.numeric(x > median(data$x))
  expect_same_result(svyby(outside, ~grp, imp, svymean), svyby(outside, ~grp, file, svymean))
})

test_that("the verbs of a data frame are survey's", {
  expect_same_result(
    svymean(~log_y, transform(imp, log_y = log(y))),
    svymean(~ log(y), imp) |> setNames("log_y")
  )
  expect_equal(dim(na.omit(imp)), dim(na.omit(file)))
  expect_error(na.fail(imp), "missing values")
  expect_equal(colnames(update(imp, z = NULL)), setdiff(colnames(file), "z"))
  sorted <- subset(imp[order(data$x), ], z > 0)[1:50, ]
  expected <- subset(file[order(data$x), ], z > 0)[1:50, ]
  expect_equal(as.data.frame(sorted)[names(data)], expected$variables)
  expect_equal(weights(sorted), weights(expected))
  expect_equal(coef(svytotal(~ cumsum(x), sorted)), coef(svytotal(~ cumsum(x), expected)))
  expect_fails(imp[1:5, "x"], "argument", "Only rows")
  expect_fails(subset(imp, x > 0, select = y), "argument", "`select`")
})

test_that("a copy of imputed values never passes for answers", {
  copy <- as.data.frame(imp)
  expect_ratio(se(svymean(~v, update(imp, v = copy$y))), se(svymean(~y, imp)))
  expect_ratio(se(svymean(~ log(copy$y), imp)), se(svymean(~ log(y), imp)))
  high <- copy$y > 22
  copy$ratio <- copy$y / copy$total
  for (call in alist(
    update(imp, v = high),
    imp[high, ],
    imp[which(high), ],
    svyby(~x, list(high), imp, svymean),
    svyglm(x ~ z, imp, subset = high),
    update(imp, v = copy$ratio),
    update(imp, v = with(copy, y * x))
  )) {
    expect_fails(eval(call), "copied", "`y`", "update()")
  }
  observed <- data$x * data$z
  expect_match(notes_of(svymean(~v, update(imp, v = observed))), "outside the design.*`observed`")
})

test_that("a stored expression does not depend on the variables around it", {
  around <- new.env(parent = globalenv())
  local(
    {
      line <- 22
      settings <- list2env(list(line = 22))
      short <- function(v) v < line
      long <- function(v) {
        limit <- settings$line
        vapply(v, function(one) short(one) && one < limit, NA)
      }
    },
    around
  )
  around$imp <- imp
  derived <- local(update(imp, first = short(y), second = long(y)), around)
  around$line <- around$settings$line <- 0
  rm("short", "long", envir = around)
  expected <- rep(se(svymean(~ I(y < 22), imp)), 2)
  expect_ratio(se(svymean(~ first + second, derived)), expected)
  expect_ratio(se(svymean(~ first + second, unserialize(serialize(derived, NULL)))), expected)
  live <- function(v) sapply(v, function(one) one < getOption("digits"))
  expect_fails(update(imp, v = live(y)), "not_row_wise")
})

test_that("a value from other rows is always refused", {
  withr::local_seed(1)
  for (round in 1:20) {
    # In the last rounds, the members of every household agree.
    smokes <- if (round > 15) rep(rbinom(450, 1, 0.15), each = 2) else rbinom(900, 1, 0.15)
    homes <- data.frame(home = rep(1:450, each = 2), smokes = with_holes(smokes), known = smokes)
    filled <- svyimpute_hotdeck(smokes ~ known, equal_weights(homes))
    expect_fails(update(filled, any = ave(smokes, home, FUN = max)), "not_row_wise", "ave(")
  }
})

test_that("a function that reads value labels gets them", {
  skip_if_not_installed("haven")
  data$answer <- haven::labelled(as.numeric(data$flag), c(no = 0, yes = 1))
  imp <- svyimpute_hotdeck(answer ~ 1, clustered(data), seed = 1)
  shares <- svymean(~ haven::as_factor(answer), imp)
  expect_equal(coef(shares), coef(svymean(~ haven::as_factor(answer), completed_design(imp))))
  expect_ratio(se(shares)[2], se(svymean(~answer, imp)))
})

test_that("missing values that an expression makes are a domain", {
  fractional <- svyimpute_mr(y ~ x + z + grp, clustered(data), type = "fractional")
  for (one in list(imp, fractional)) {
    expected <- svytotal(~y, subset(one, y > 22))
    actual <- svytotal(~ ifelse(y > 22, y, NA), one, na.rm = TRUE)
    expect_ratio(c(coef(actual), se(actual)), c(coef(expected), se(expected)))
  }
})

test_that("everyday functions are followed, whichever package they are found in", {
  # From here, Matrix's generics come before base R's functions.
  as_typed <- function(formula) `environment<-`(formula, globalenv())
  both <- svyimpute_pmm(y2 ~ x, imp, seed = 1)
  expect_ratio(se(svymean(as_typed(~ rowSums(cbind(y, y2))), both)), se(svymean(~ I(y + y2), both)))
  expect_ratio(se(svymean(~ scale(y, 20, 2), imp)), se(svymean(~y, imp)) / 2)
  dated <- update(imp, day = as.Date("2020-12-10") + floor(y))
  expect_ratio(se(svymean(as_typed(~ format(day, "%Y")), dated)), se(svymean(~ I(y >= 22), imp)))
})
