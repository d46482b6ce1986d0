# Whether the imputation kept the associations that a statistic rests on, judged row by row.
#
# Where a statistic relates a to b, a row with a imputed and b reported needs b in a's model. A row
# with both imputed needs one donor, or one value drawn from the other. And that model must not have
# been fitted on rows that break these rules themselves.

association_violations <- function(imp, term) {
  context <- list(imp = imp, touched = touched_fills(list(term)))
  flat_map(term$products(), function(product) {
    sides <- product_sides(product)
    related <- if (length(sides) > 1) {
      flat_map(sides, side_violations, sides, product, term, context)
    }
    c(related, crossing_violations(imp, term, product))
  })
}

# The violations of the fills behind one side of a product, against each of its `sides`.
side_violations <- function(own, sides, product, term, context) {
  imp <- context$imp
  flat_map(imp$fills[intersect(own$leaf$fills, context$touched)], function(fill) {
    live <- term$inside[fill$rows] & live_rows(imp, product, fill$rows)
    flat_map(if (any(live)) sides, function(partner) {
      partner$strict <- own$explains && !partner$explains
      lapply(breaches(context, fill, own, partner), breach_violation, imp, fill, live)
    })
  })
}

# A model can hold two variables and lack their interaction, which a crossed domain needs. The
# term's `crossings` are those of a regression.
crossing_violations <- function(imp, term, product) {
  is_margin <- function(one) {
    one$zero_excludes && length(one$recipe$fills) == 0 && is_categorical(one$variable$values)
  }
  margins <- pluck(Filter(is_margin, product), "variable")
  labels <- unique(unlist(lapply(margins, recipe_label)))
  crossings <- term$crossings
  if (length(labels) > 1) {
    cells <- interaction(pluck(margins, "values"), drop = TRUE)
    crossings <- c(crossings, list(new_recipe(cells, label = paste(labels, collapse = " by "))))
  }
  read <- intersect(recipe_fills(pluck(product, "recipe")), term$fills)
  has_model <- function(fill) !is.null(step_of(imp, fill)$model) && !has_draws(fill)
  flat_map(if (length(crossings) > 0) Filter(has_model, imp$fills[read]), function(fill) {
    live <- term$inside[fill$rows] & live_rows(imp, product, fill$rows)
    lapply(crossings, function(crossing) {
      breach <- list(kind = "omitted", culprit = fill, partner = side_of(crossing), exposure = 1)
      breach_violation(breach, imp, fill, live)
    })
  })
}

# The variables that a product relates to each other. Each such side has its column (`leaf`), the
# form that the product has it in (`recipe`), and whether it `explains` the others. A condition that
# multiplies a number is a domain, and so explains.
product_sides <- function(product) {
  is_amount <- function(one) !one$explains && !is_categorical(one$recipe$values)
  is_number <- vapply(product, is_amount, NA)
  flat_map(seq_along(product), function(index) {
    recipe <- product[[index]]$variable
    explains <- product[[index]]$explains || !is_number[index] && any(is_number)
    side <- function(leaf, form) list(leaf = leaf, recipe = form, explains = explains)
    leaves <- recipe_leaves(recipe)
    # Variables that meet inside one function are related in their own right.
    if (length(leaves) > 1 && length(recipe$fills) > 0) {
      Map(side, leaves, leaves)
    } else {
      lapply(leaves, side, recipe)
    }
  })
}

side_of <- function(recipe) list(leaf = recipe, recipe = recipe, strict = FALSE)

fill_side <- function(fill) side_of(new_recipe(fill$column, fill$item, fills = fill$id))

# The ways in which `fill`, behind the side `own`, failed to keep its association with `partner`.
# Each such breach has a `kind`, the `culprit` fill that was imputed without its `partner`, and the
# `exposure` of each of `fill`'s recipients to that, from 0 to 1. A `strict` partner is the outcome,
# which the model of an imputed regressor must hold.
breaches <- function(context, fill, own, partner) {
  imp <- context$imp
  if (is_item_or_flag(partner$leaf, fill, own$leaf)) {
    return(list())
  }
  step <- step_of(imp, fill)
  delayedAssign("knows", step_knows(step, partner))
  if (is_left_to_check(imp, fill, partner)) {
    return(draw_breaches(imp, fill, partner, knows))
  }
  breach <- function(kind, exposure) {
    if (any(exposure)) {
      list(list(kind = kind, culprit = fill, partner = partner, exposure = exposure))
    }
  }
  reported <- !has_missing(take(partner$leaf$values, fill$rows))
  # The rows in which this fill's model has to keep the association.
  answerable <- reported
  broken <- FALSE
  for (other in imp$fills[partner$leaf$fills]) {
    both <- fill$rows %in% other$rows
    reported <- reported & !both
    answerable <- answerable & !(both & other$step >= fill$step)
    broken <- broken | both & !kept_together(imp, fill, other, own, knows)
  }
  is_earlier <- function(other) knows && other$step < fill$step
  inherited <- c(
    # The model learnt the association from its respondents, some of whom had the partner imputed.
    flat_map(Filter(is_earlier, imp$fills[partner$leaf$fills]), function(other) {
      inherit(context, fill, other, partner, replace(own, "strict", TRUE), through_rows = FALSE)
    }),
    # A fill that this one was drawn from must keep the association too.
    flat_map(imp$fills[setdiff(fills_read(step), partner$leaf$fills)], function(earlier) {
      inherit(context, fill, earlier, fill_side(earlier), partner)
    })
  )
  is_imputed <- any(partner$leaf$fills %in% context$touched)
  c(
    breach("order", broken | is_imputed & !knows & reported),
    if (!knows && !is_imputed) breach(if (partner$strict) "outcome" else "omitted", reported),
    lapply(inherited, function(one) replace(one, "exposure", list(one$exposure * answerable)))
  )
}

# Whether a variable is the fill's item again, as `own` is, or that item's flag. No model can hold
# either, and to be missing at random is to need no flag.
is_item_or_flag <- function(recipe, fill, own) {
  if (length(recipe$fills) > 0) {
    identical(recipe$name, fill$item) && any(own$fills %in% recipe$fills)
  } else {
    is.logical(recipe$values) && setequal(which(recipe$values), fill$rows)
  }
}

# The breaches of an `earlier` fill, as they affect `fill`: through its fitted model, and through
# the rows that both imputed.
inherit <- function(context, fill, earlier, own, partner, through_rows = TRUE) {
  step <- step_of(context$imp, fill)
  lapply(breaches(context, earlier, own, partner), function(breach) {
    breach$exposure <- passed_exposure(step, fill, earlier, breach$exposure, through_rows)
    breach
  })
}

# For each recipient of `fill`, whether its value agrees with that of `other`, if both were imputed.
kept_together <- function(imp, fill, other, own, knows) {
  if (other$step < fill$step) {
    knows && kind_of(other)$drawn
  } else if (other$step > fill$step) {
    kind_of(fill)$drawn && step_knows(step_of(imp, other), own)
  } else if (kind_of(fill)$joint) {
    TRUE
  } else {
    shares_donor(imp, fill, other)
  }
}

# Whether a step conditioned on the variable of a `side`. This goes by values: a name may have been
# given to something else since, and classes cut from a variable are not that variable.
step_knows <- function(step, side) {
  is_same <- function(first, second) identical(first$values, second$values)
  # A basis such as poly(x, 2) holds its variable.
  held <- lapply(step$predictors, function(predictor) {
    leaves <- if (is.matrix(predictor$values)) recipe_leaves(predictor)
    if (length(leaves) == 1) leaves[[1]] else predictor
  })
  is_part <- step$method == "nnri" & any(side$leaf$fills %in% step$fills)
  if (is_part || any(vapply(held, is_same, NA, side$leaf))) {
    return(TRUE)
  }
  known <- c(list(factor(step$class)), lapply(pluck(step$predictors, "values"), take, step$rows))
  follows <- function(recipe) {
    values <- take(recipe$values, step$rows)
    any(vapply(known, is_function_of, NA, values = values))
  }
  follows(side$recipe) || !is_same(side$leaf, side$recipe) && follows(side$leaf)
}
