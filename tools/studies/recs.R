# A real file with its own 96 Fay replicates: the 2015 Residential Energy Consumption Survey (US
# Energy Information Administration). Its total energy bill is masked 500 times, for 25 to 40% of
# homes.
#
# The mean variance that we add to the unmasked file's should equal the estimate's variance over the
# masks, unless sampling and imputation errors covary, which masks of one fixed sample cannot show.
# So the last column divides only the nonresponse part of our variance by that over the masks.
source("tools/common/start.R")

recs <- read_real("recs_2015.csv.gz")
if (is.null(recs)) {
  quit()
}
design <- svrepdesign(
  data = recs,
  weights = ~NWEIGHT,
  repweights = "BRRWT[0-9]+",
  type = "Fay",
  rho = 0.5,
  mse = TRUE
)
unmasked <- svymean(~TOTALDOL, design)
model <- y ~ log(TOTSQFT_EN) + Region + HousingUnitType + ACUsed
methods <- list(
  regression = function(design) svyimpute_regression(model, design),
  balanced = function(design) svyimpute_balanced(model, design),
  hotdeck = function(design) svyimpute_hotdeck(y ~ Region + HousingUnitType, design),
  mr = function(design) svyimpute_mr(model, design, response = ~Region),
  pmm = function(design) svyimpute_pmm(model, design),
  nn = function(design) svyimpute_nn(y ~ log(TOTSQFT_EN), design, by = ~ Region + HousingUnitType)
)
results <- simulate(500, function() {
  masked <- update(
    design,
    y = replace(TOTALDOL, runif(nrow(recs)) < ifelse(Region == "South", 0.4, 0.25), NA)
  )
  sapply(methods, function(impute) {
    found <- svymean(~y, impute(masked))
    c(coef(found), vcov(found) - vcov(unmasked), vcov(found) * summary(found)$nonresponse_share)
  })
})
over_masks <- apply(results[1, , ], 1, var)
added <- rowMeans(results[2, , ])
error <- sqrt(apply(results[2, , ], 1, var) / added^2 / dim(results)[3] + 2 / dim(results)[3])
print_table(
  data.frame(
    Method = names(methods),
    `Variance over masks` = fixed(over_masks, 1),
    `Mean added variance` = fixed(added, 1),
    `Ratio (Monte Carlo error)` = paste0(
      fixed(added / over_masks),
      " (",
      fixed(error * added / over_masks),
      ")"
    ),
    `Nonresponse part over it` = fixed(rowMeans(results[3, , ]) / over_masks),
    check.names = FALSE
  ),
  paste0(
    "The mean of TOTALDOL over ",
    dim(results)[3],
    " masks. The unmasked variance is ",
    fixed(vcov(unmasked), 1),
    "."
  ),
  "variance"
)
