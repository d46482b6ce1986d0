# A fit's call only names its design and its arguments, and those names may since have been given to
# something else. So a fit keeps what they held, and is made again from that.

# The fields of an imputed design that say which rows a model is fitted on.
row_fields <- c("restrictions", "scope", "order", "stacked")

# The formula, with copies of the analyst's objects that it or the `other` expressions read.
frozen_formula <- function(formula, imp, other = list()) {
  if (!inherits(formula, "formula")) {
    return(formula)
  }
  env <- environment(formula) %||% baseenv()
  code <- as.call(c(quote(list), as.list(formula)[-1], other))
  # What cannot be copied is left to the formula's own environment, and to the fit's own errors.
  objects <- unless_it_fails(frozen_objects(code, env), list())
  is_own <- function(value) !is.null(value) && (!is.function(value) || is_analysts_function(value))
  objects <- Filter(is_own, objects)
  is_column <- names(objects) %in% readable_names(imp) & !vapply(objects, is.function, NA)
  if (!all(is_column)) {
    environment(formula) <- structure(list2env(objects[!is_column], parent = env), frozen = TRUE)
  }
  formula
}

# A formula that reads the present values of `names`, and not its copies.
thawed_formula <- function(formula, names) {
  env <- environment(formula)
  if (isTRUE(attr(env, "frozen"))) {
    copies <- as.list(env, all.names = TRUE)
    environment(formula) <- list2env(copies[!names(copies) %in% names], parent = parent.env(env))
  }
  formula
}

# `values` are the arguments' own. `given` is the design as it came, and `selected` the same after
# the `subset` argument.
with_origin <- function(fit, values, given, selected) {
  rows <- function(imp) lapply(rlang::set_names(row_fields), function(field) imp[[field]])
  structure(fit, origin = list(values = values, given = rows(given), selected = rows(selected)))
}

# The fit's call, after update()'s new `formula` and its `changes` to other arguments.
changed_call <- function(fit, formula = NULL, changes = list()) {
  if (!rlang::is_named2(changes)) {
    fail("argument", "update() of a fit needs a formula, or name = value pairs.")
  }
  call <- fit$call
  if (!is.null(formula)) {
    old <- attr(fit, "origin")$values$formula %||% stats::formula(fit)
    call$formula <- thawed_formula(stats::update(old, formula), added_names(formula))
  }
  for (name in names(changes)) {
    if (!is.null(changes[[name]]) || name %in% names(call)) call[[name]] <- changes[[name]]
  }
  call
}

# What a new formula names, apart from the terms that it takes out.
added_names <- function(formula) {
  if (!is.null(formula)) all.names(stats::update(1 ~ 1, stats::as.formula(formula)))
}

# The same call with the fit's own values in it, wherever nothing was changed. `env` is the
# caller's.
own_call <- function(fit, formula = NULL, changes = list(), env = emptyenv()) {
  call <- changed_call(fit, formula, changes)
  values <- attr(fit, "origin")$values
  changed <- c(names(changes), if (!is.null(formula)) "formula")
  kept <- setdiff(intersect(names(values), names(call)), changed)
  call[kept] <- values[kept]
  call[[1]] <- call("::", quote(survey), call[[1]])
  imp <- checked(fit[[design_field(fit)]])
  if ("design" %in% changed) {
    return(call)
  }
  needed <- c(added_names(formula), unlist(lapply(changes, all.vars)))
  imp <- with_newer_columns(imp, fit, env, setdiff(needed, readable_names(imp)))
  origin <- attr(fit, "origin")
  if (!is.null(origin) && !is_ratio_test(fit)) {
    imp[row_fields] <- origin[[if ("subset" %in% changed) "given" else "selected"]]
  }
  if (!"subset" %in% changed) {
    call$subset <- NULL
  }
  replace(call, "design", list(with_class(imp)))
}

# Whether regTermTest() is making the smaller model of a likelihood ratio. That needs the rows and
# weights of the larger, and survey 4.1 sees to neither where the larger dropped incomplete rows. A
# naive fit gives survey's own figure.
is_ratio_test <- function(fit) !about_of(fit)$naive && !is.null(frame_of(survey::regTermTest))

# The fit's design `imp`, with the columns `needed` if update() has added them under its name since.
with_newer_columns <- function(imp, fit, env, needed) {
  name <- fit$call$design
  current <- if (length(needed) > 0 && is.symbol(name)) get0(as.character(name), env)
  is_design <- inherits(current, c("svyimputed", "survey.design", "svyrep.design"))
  if (!is_design || !any(needed %in% colnames(current))) {
    return(imp)
  }
  needed <- intersect(needed, colnames(current))
  current <- as_svyimputed(current)
  own <- as.list(design_data(imp$design))
  is_same <- identical(as.list(design_data(current$design))[names(own)], own) &&
    identical(design_weights(current$design), design_weights(imp$design)) &&
    identical(current$fills, imp$fills) &&
    identical(current$restrictions, attr(fit, "origin")$given$restrictions %||% list())
  if (!is_same) {
    fail(
      "argument",
      "This fit's design has no ",
      listing(tick(needed)),
      ", and ",
      tick(label_of(name)),
      " has changed in other ways since. To fit on it, give update() design = ",
      label_of(name, backtick = TRUE),
      "."
    )
  }
  replace(imp, c("design", "recipes"), current[c("design", "recipes")])
}

# The design that a fit was given, after its `subset` argument and before incomplete rows were
# dropped.
selected_design <- function(fit) {
  imp <- checked(fit[[design_field(fit)]])
  rows <- attr(fit, "origin")$selected
  replace(imp, names(rows), rows)
}

with_model_call <- function(fit, call) {
  fit$call <- call
  fit$printcall <- if (!is.null(fit[["printcall"]])) call
  fit
}
