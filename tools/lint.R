# Scripts and tests get their helpers by source() or from testthat, which the usage linter cannot
# see.
without_usage <- function(folder) {
  Filter(function(lint) lint$linter != "object_usage_linter", lintr::lint_dir(folder))
}
lints <- c(
  lintr::lint_dir("R"),
  unlist(lapply(c("tests", "tools", "vignettes"), without_usage), recursive = FALSE)
)
for (lint in lints) {
  print(lint)
}
cat(length(lints), "lints\n")
quit(status = as.integer(length(lints) > 0))
