library(testthat)
library(survey)
library(svyimpute)

test_check("svyimpute")
