# The way in to an imputed object, and the migration of those that an earlier release saved.

as_svyimputed <- function(design) {
  if (inherits(design, "svyimputed")) {
    return(checked(design))
  }
  check_design(design)
  new_svyimputed(with_design_data(design, as.list(design_data(design))))
}

# Every entry point passes its object through here, and goes on with the result.
checked <- function(imp) {
  if (!inherits(imp, "svyimputed")) {
    fail("argument", "This needs the result of an imputation function, such as svyimpute_mc().")
  }
  if (isTRUE(imp$format_version == 1)) {
    return(migrate_format_1(unclass(imp)))
  }
  if (!isTRUE(imp$format_version == format_version)) {
    fail(
      "version",
      "This object has format version ",
      toString(imp$format_version %||% "unknown"),
      ", and this release of svyimpute reads versions up to ",
      format_version,
      ". Update svyimpute."
    )
  }
  imp
}

# Format 1 called fills "parts" and restrictions "conditions", and kept inputs by position.
migrate_format_1 <- function(imp) {
  new_svyimputed(
    imp$design,
    lapply(imp$steps, migrate_step),
    lapply(imp$parts, migrate_fill),
    lapply(imp$recipes, migrate_recipe),
    lapply(imp$conditions, migrate_recipe),
    imp[["scope"]]
  )
}

renamed <- function(fields, old, new) {
  names(fields)[names(fields) == old] <- new
  fields
}

# `quote` keeps a stored expression from being run.
rebuilt <- function(constructor, fields) do.call(constructor, fields, quote = TRUE)

migrate_recipe <- function(recipe) {
  if (is.null(recipe)) {
    return(NULL)
  }
  recipe <- renamed(recipe, "parts", "fills")
  recipe <- recipe[!duplicated(names(recipe), fromLast = TRUE)]
  if (!is.null(recipe[["inputs"]])) {
    recipe$inputs <- lapply(recipe$inputs, migrate_recipe)
  }
  rebuilt(new_recipe, recipe)
}

migrate_fill <- function(fill) {
  if (!is.null(fill$mixed)) {
    fill$mixed <- renamed(fill$mixed, "share", "fraction")
  }
  if (fill_kinds[[fill$kind]]$matched) {
    fill$rule <- new_rule(weighted = FALSE)
  }
  rebuilt(new_fill, fill)
}

migrate_step <- function(step) {
  step <- renamed(step, "parts", "fills")
  step$input_recipes <- lapply(step$input_recipes, migrate_recipe)
  if (length(step$inputs) > 0) {
    names(step$inputs) <- names(step$input_recipes) <- switch(
      step$method,
      mc = c("covariates", "response"),
      regression = ,
      balanced = c("covariates", "variance", "weight_ratio", "response")[seq_along(step$inputs)],
      model_input_names(step$model)
    )
  }
  rebuilt(new_step, step)
}
