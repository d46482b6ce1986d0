# Following a message's advice.

# The messages of the warnings that `code` gives, by their subclass.
cautions_of <- function(code) {
  seen <- character()
  withCallingHandlers(code, warning = function(condition) {
    kind <- sub("svyimpute_warning_", "", class(condition)[1])
    seen <<- c(seen, stats::setNames(conditionMessage(condition), kind))
    invokeRestart("muffleWarning")
  })
  seen
}

error_of_class <- function(code, class) {
  conditionMessage(expect_error(quietly(code), class = paste0("svyimpute_error_", class)))
}

# The value of the code in a message that matches `pattern`.
pasted <- function(message, pattern = "(?<=  eligible = ).*$", env = parent.frame()) {
  eval(str2lang(regmatches(message, regexpr(pattern, message, perl = TRUE))), env)
}
