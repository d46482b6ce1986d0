# The functions that are known to compute each row from that row alone.

# `first` says that only the first argument has a value for each row.
operator_table <- function(package, names, first = FALSE) {
  rlang::rep_named(names, list(list(package = package, first = first)))
}

# Sums of their arguments, or those arguments side by side.
additive_operators <- c(
  "+",
  "-",
  "(",
  "I",
  "cbind",
  "rowSums",
  "rowMeans",
  "as.numeric",
  "as.double"
)

curved_operators <- c(
  "^",
  "abs",
  "sqrt",
  "exp",
  "expm1",
  "log",
  "log1p",
  "log2",
  "log10",
  "pmin",
  "pmax",
  "sin",
  "cos",
  "tanh",
  "atan"
)

stepped_operators <- c(
  ">",
  "<",
  ">=",
  "<=",
  "==",
  "!=",
  "&",
  "|",
  "!",
  "xor",
  "%%",
  "%/%",
  "ifelse",
  "floor",
  "ceiling",
  "round",
  "signif",
  "trunc",
  "sign",
  "as.integer",
  "as.logical",
  "as.character",
  "is.na",
  "is.finite",
  "tolower",
  "toupper",
  "paste",
  "paste0",
  "interaction"
)

# These are row-wise once makepredictcall() has fixed their knots, centres and scales.
basis_operators <- c("poly", "ns", "bs", "scale")

# Those that a model can be differentiated through.
continuous_operators <- c(
  additive_operators,
  curved_operators,
  basis_operators,
  "*",
  "/",
  "::",
  "splines",
  "stats",
  "base",
  "plogis",
  "qlogis",
  "pnorm"
)

operators <- c(
  operator_table("base", c(additive_operators, curved_operators, stepped_operators, "*", "/")),
  operator_table(
    "base",
    c(
      "%in%",
      "match",
      "cut",
      "findInterval",
      "factor",
      "as.factor",
      "ordered",
      "as.ordered",
      "droplevels",
      "scale"
    ),
    first = TRUE
  ),
  operator_table("stats", c("plogis", "qlogis", "pnorm", "offset")),
  operator_table("stats", c("relevel", "poly"), first = TRUE),
  operator_table("splines", c("ns", "bs"), first = TRUE),
  operator_table("dplyr", c("if_else", "coalesce")),
  operator_table("data.table", "fifelse")
)

# Arguments that are never a value for each row.
setting_arguments <- c("na.rm", "sep", "drop", "lex.order", "deparse.level", "lower.tail", "log.p")

# The function that a call would run, or NULL.
called_function <- function(call, env) {
  head <- call[[1]]
  if (is.symbol(head)) {
    get0(as.character(head), env, mode = "function")
  } else if (rlang::is_call(head, "::")) {
    eval(head, baseenv())
  }
}

operator_function <- function(name) getExportedValue(operators[[name]]$package, name)

# The name of a call's function if it is one of the operators, and not another of the same name.
operator_of <- function(call, env) {
  name <- rlang::call_name(call) %||% "?"
  package <- operators[[name]]$package
  if (is.null(package) || !isNamespaceLoaded(package) || "collapse" %in% names(call)) {
    return(NULL)
  }
  called <- called_function(call, env)
  # Matrix, which survey attaches, makes S4 generics of rowSums() and others.
  is_generic <- isS4(called) && identical(c(attr(called, "generic")), name)
  if (is_generic || identical(called, operator_function(name))) name
}

# A call with its arguments in their formal order, and which of them have a value for each row.
operands <- function(call, operator) {
  definition <- if (operator == "cut") cut.default else operator_function(operator)
  if (!is.primitive(definition) && (!is.null(names(call)) || operator %in% basis_operators)) {
    call <- match.call(definition, call)
  }
  by_row <- if (operators[[operator]]$first) {
    seq_along(call[-1]) == 1
  } else {
    !rlang::names2(call)[-1] %in% setting_arguments
  }
  list(call = call, by_row = by_row)
}
