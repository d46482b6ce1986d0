# One plain call of each method, on plain_file() with a breakdown added.

with_breakdown <- function(data) {
  data$total <- exp(3 + data$x1)
  data$first <- ifelse(is.na(data$y), NA, data$total * runif(nrow(data)))
  data$second <- data$total - data$first
  data
}

model <- y ~ x1 + x2 + x3 + x4
each_method <- list(
  regression = function(design) svymean(~y, svyimpute_regression(model, design)),
  balanced = function(design) svymean(~y, svyimpute_balanced(model, design)),
  hotdeck = function(design) svymean(~y, svyimpute_hotdeck(y ~ I(x1 > 0), design)),
  mr = function(design) svymean(~y, svyimpute_mr(model, design, response = ~ x1 + x2)),
  pmm = function(design) svymean(~y, svyimpute_pmm(model, design)),
  nn = function(design) svymean(~y, svyimpute_nn(model, design)),
  nnri = function(design) svymean(~first, svyimpute_nnri(first + second ~ total, design)),
  mc = function(design) svymean(~y, svyimpute_mc(y + x3 + x4 ~ x1 + x2, design))
)
