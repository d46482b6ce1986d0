#' @rdname svyimpute_estimators
#' @export
svyttest.svyimputed <- function(formula, design, ..., variance = "auto") {
  dots <- list(...)
  ours <- rlang::names2(dots) %in% variance_arguments
  design$caller <- new_caller(variance_request(checked(design), variance, dots[ours]))
  # survey's own method, which reaches svymean() and svyglm() through their generics.
  result <- do.call(
    utils::getS3method("svyttest", "default", envir = asNamespace("survey")),
    c(list(formula, design), dots[!ours])
  )
  label_test(result, design$caller$calls[[1]]$about)
}

label_test <- function(test, about) {
  test$method <- paste0(test$method, " (variance: ", about$label, ")")
  test
}
