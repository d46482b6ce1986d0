# Checking an imputed object, and migrating those that an earlier release saved.

as_svyimputed <- function(design) {
  if (inherits(design, "svyimputed")) {
    return(checked(design))
  }
  check_design(design)
  new_svyimputed(with_design_data(design, as.list(design_data(design))))
}

# Every exported function passes its object through here, and goes on with the result, which has no
# class.
checked <- function(imp) {
  if (!inherits(imp, "svyimputed")) {
    fail("argument", "This needs the result of an imputation function, such as svyimpute_mc().")
  }
  imp <- unclass(imp)
  if (isTRUE(imp$format_version == 1)) {
    return(migrate_format_1(imp))
  }
  # Format 3 only adds the fields of flexible chains.
  if (isTRUE(imp$format_version == 2)) {
    imp$format_version <- format_version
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

# Format 1 called fills "parts" and restrictions "conditions", kept inputs by position and
# predictors by name, and did not keep what a step would need to impute a row again.
migrate_format_1 <- function(old) {
  imp <- new_svyimputed(
    old$design,
    fills = lapply(old$parts, migrate_fill),
    recipes = lapply(old$recipes, migrate_recipe),
    restrictions = lapply(old$conditions, migrate_recipe),
    scope = old[["scope"]]
  )
  replace(imp, "steps", list(lapply(old$steps, migrate_step, imp)))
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
  recipe <- rebuilt(new_recipe, recipe)
  recipe$obstacle <- inherited_obstacle(recipe$inputs) %||%
    if (!still_computes(recipe)) label_of(recipe$expression)
  recipe
}

# Format 1 kept an analyst's functions as they were, and the variables that they read may have
# changed since.
still_computes <- function(recipe) {
  if (length(recipe$fills) == 0 || !any(vapply(recipe$functions, is_analysts_function, NA))) {
    return(TRUE)
  }
  rows <- which(!has_missing(recipe$values))
  again <- unless_it_fails(recompute_rows(recipe, rows, NULL))
  same_values(again, take(recipe$values, rows))
}

migrate_fill <- function(fill) {
  if (!is.null(fill$mixed)) {
    fill$mixed <- renamed(fill$mixed, "share", "fraction")
  }
  if (fill_kinds[[fill$kind]]$matched) {
    fill$rule <- new_donor_rule(weighted = FALSE, local = FALSE)
  }
  rebuilt(new_fill, fill)
}

# The earlier fills whose variance a step of format 1 left out. Its only record of them is the
# warning that it gave, whose words are fixed in those saved objects.
warned_fills <- function(step, imp) {
  warned <- step$notes[startsWith(step$notes, "Standard errors leave out")]
  is_named <- function(fill) any(grepl(tick(fill$item), warned, fixed = TRUE))
  which(vapply(imp$fills[seq_len(step$fills[1] - 1)], is_named, NA))
}

migrate_step <- function(step, imp) {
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
  columns <- intersect(step$predictors, names(design_data(imp$design)))
  step$predictors <- lapply(columns, variable_recipe, imp = imp)

  is_stepped <- function(id) !all(vapply(step$input_recipes, is_continuous_in, NA, id))
  step$uncarried <- union(warned_fills(step, imp), Filter(is_stepped, step$upstream))
  rebuilt(new_step, c(step, list(redrawn = integer(), redraws = FALSE)))
}
