# The violations that a fill inherits from the earlier steps that it was imputed from.

lineage_violations <- function(imp, term, is_quantile) {
  flat_map(imp$fills[term$fills], function(fill) {
    if (length(fills_read(step_of(imp, fill))) == 0) {
      return(list())
    }
    products <- term$products()
    live <- term$inside[fill$rows] & rows_reading(imp, products, fill$id, fill$rows)
    # Any function of a category is linear in its levels' chances.
    curved <- !is_categorical(fill$column) &&
      !isTRUE(fill$binary) &&
      !is_linear_in(products, fill$id)
    context <- list(imp = imp, touched = touched_fills(list(term)))
    lapply(inherited_violations(context, fill, curved), function(violation) {
      if (violation$kind == "spread") {
        violation$kind <- if (is_quantile) "warning" else "bias"
      }
      replace(violation, c("fill", "exposure"), list(fill, violation$exposure * live))
    })
  })
}

# `curved` says that the statistic is not linear in the fill's value.
inherited_violations <- function(context, fill, curved) {
  imp <- context$imp
  step <- step_of(imp, fill)
  flat_map(imp$fills[fills_read(step)], function(earlier) {
    is_curved <- curved || !is_straight(step, earlier)
    own <- if (earlier$id %in% step$uncarried) {
      list(unpropagated_violation(imp, fill, earlier))
    } else if (is_curved && kind_of(earlier)$numeric_mean) {
      list(prediction_violation(imp, fill, earlier))
    }
    # With more than a sum of effects, the earlier item's association with the others counts too.
    beside <- if (is_curved || !is_additive(step)) covariate_violations(context, fill, earlier)
    behind <- inherited_violations(context, earlier, is_curved && !is_categorical(earlier$column))
    behind <- lapply(behind, function(violation) {
      violation$exposure <- passed_exposure(step, fill, earlier, violation$exposure)
      violation
    })
    c(own, beside, behind)
  })
}

# Whether a step's values are linear in an earlier fill's.
is_straight <- function(step, earlier) {
  # Matching follows any curve, where parts are in proportion to their total.
  if (is.null(step$model) && earlier$id %in% recipe_fills(step$sources$points$recipe$inputs)) {
    return(FALSE)
  }
  links <- unlist(pluck(step$model$outcomes, "link"))
  products <- flat_map(step$predictors, products_of)
  all(links == "identity") && (is_categorical(earlier$column) || is_linear_in(products, earlier$id))
}

is_additive <- function(step) {
  orders <- unlist(lapply(step$input_recipes, function(recipe) attr(recipe$terms, "order")))
  !is.null(step$model) && length(step$class_labels) == 1 && all(orders == 1)
}

covariate_violations <- function(context, fill, earlier) {
  predictors <- step_of(context$imp, fill)$predictors
  sides <- product_sides(lapply(predictors, new_multiplicand, explains = TRUE))
  flat_map(sides, function(partner) {
    partner$strict <- FALSE
    lapply(inherit(context, fill, earlier, fill_side(earlier), partner), function(breach) {
      # The statistic does not relate the two itself, so their association is tested, not assumed.
      breach_violation(replace(breach, "kind", "omitted"), context$imp, fill, TRUE)
    })
  })
}

unpropagated_violation <- function(imp, fill, earlier) {
  is_predicted <- kind_of(earlier)$numeric_mean
  new_violation(
    # The later step saw only the first of several draws.
    if (is_predicted || has_draws(earlier)) "bias" else "variance",
    fill,
    passed_exposure(step_of(imp, fill), fill, earlier, rep(1, length(earlier$rows))),
    paste0(
      "The variance of ",
      tick(earlier$item),
      " cannot be carried through the imputation of ",
      tick(fill$item),
      if (is_predicted) ", which does not vary smoothly with those predictions"
    ),
    paste(propagation_advice(length(step_of(imp, fill)$passing) > 0), chained_advice(imp))
  )
}

# Predicted covariates do no harm to the extent that the respondents have as many as the recipients:
# the fit then makes up for them.
prediction_violation <- function(imp, fill, earlier) {
  step <- step_of(imp, fill)
  predicted <- step$rows %in% earlier$rows
  receives <- seq_along(step$rows) %in% fill$at
  proportion <- function(rows) sum(step$weights[rows & predicted]) / sum(step$weights[rows])
  effective <- function(rows) sum(step$weights[rows])^2 / sum(step$weights[rows]^2)
  gap <- abs(proportion(receives) - proportion(!receives))
  chance_gap <- sqrt(
    proportion(TRUE) * (1 - proportion(TRUE)) * (1 / effective(receives) + 1 / effective(!receives))
  )
  effect <- paste0("what is not linear in it, through ", tick(fill$item), ", is biased")
  mend <- paste("Impute", tick(earlier$item), "with svyimpute_pmm() or svyimpute_balanced().")
  new_violation(
    "spread",
    fill,
    rep(if (isTRUE(gap > 2.5 * chance_gap)) gap else 0, length(fill$at)),
    paste0(lacks_spread_text(imp, earlier), effect),
    paste(mend, chained_advice(imp))
  )
}
