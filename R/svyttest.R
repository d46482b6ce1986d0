#' @rdname svyimpute_estimators
#' @export
svyttest.svyimputed <- function(formula, design, ..., variance = "auto") {
  design <- checked(design)
  dots <- list(...)
  ours <- rlang::names2(dots) %in% variance_arguments
  design$request <- variance_request(design, variance, dots[ours])
  # survey's own method, which reaches svymean() and svyglm() through their generics.
  test <- gather_analyses(do.call(
    utils::getS3method("svyttest", "default", envir = asNamespace("survey")),
    c(list(formula, design), dots[!ours])
  ))
  label_test(test$value, test$abouts[[1]])
}
