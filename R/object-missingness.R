# Tests of missingness, which find nothing once an item is imputed.

missingness_tests <- c("is.na", "complete.cases", "anyNA")

# The names that `code` tests for missingness.
tested_names <- function(code, env, is_tested = FALSE) {
  if (!is.call(code)) {
    return(if (is_tested && is.symbol(code)) as.character(code))
  }
  code <- written_out(code, env) %||% code
  if (!is.call(code)) {
    return(tested_names(code, env, is_tested))
  }
  # Other functions, such as log() and cut(), can make missing values of their own.
  is_tested <- rlang::is_call(code, missingness_tests) ||
    is_tested && rlang::is_call(code, c(additive_operators, "data.frame"))
  arguments <- Filter(Negate(rlang::is_missing), as.list(code)[-1])
  unlist(lapply(arguments, tested_names, env, is_tested), use.names = FALSE)
}

# Warns if `code` looks for missing values in an imputed variable. One that still has some, as a
# follow-up has where it was not asked, may fairly be tested.
warn_if_tested <- function(imp, code, env) {
  tested <- imp$recipes[intersect(tested_names(code, env), names(imp$recipes))]
  filled <- Filter(function(recipe) !anyNA(take(recipe$values, which(domain_rows(imp)))), tested)
  flags <- flag_items(imp)
  flags <- flags[flags %in% unlist(lapply(filled, recipe_variables))]
  if (length(flags) > 0) {
    caution(
      "missingness",
      "An imputed value is not missing, so ",
      tick(label_of(code)),
      " finds none in ",
      listing(tick(flags)),
      ". For the rows that were imputed, use ",
      listing(tick(names(flags))),
      "."
    )
  }
}
