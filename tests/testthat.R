library(testthat)
library(survey)
library(svyimpute)

# CRAN allows a whole check ten minutes, which the full suite alone can take. tools/test runs the
# "quick" files and the "rest" side by side.
is_cran <- !identical(Sys.getenv("NOT_CRAN"), "true")
files <- Sys.getenv("SVYIMPUTE_TESTS", if (is_cran) "quick" else "all")
quick <- "^(svyimpute_|svymean|utils-|object-versions)"
test_check("svyimpute", filter = if (files != "all") quick, invert = files == "rest")
