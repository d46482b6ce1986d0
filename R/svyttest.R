#' @rdname svyimpute_estimators
#' @export
svyttest.svyimputed <- function(formula, design, ..., variance = "auto") {
  imp <- checked(design)
  dots <- list(...)
  imp$request <- variance_request(imp, variance, dots, allowed = "na.rm")
  # survey's own method, which reaches svymean() and svyglm() through their generics.
  test <- gather_analyses(do.call(
    utils::getS3method("svyttest", "default", envir = asNamespace("survey")),
    c(list(formula, with_class(imp)), dots[names(dots) %in% "na.rm"])
  ))
  label_test(test$value, test$abouts[[1]])
}
