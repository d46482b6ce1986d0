library(testthat)
library(survey)
library(svyimpute)

# CRAN allows a whole check ten minutes, which the full suite alone can take.
is_cran <- !identical(Sys.getenv("NOT_CRAN"), "true")
test_check("svyimpute", filter = if (is_cran) "^(svyimpute_|svymean|utils-|object-versions)")
