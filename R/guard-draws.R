# The associations of a fill with joint draws. A variable that its model lacks is left to the check
# of the models.

# Fewer rows than this that report two items say nothing of their association.
fewest_pairs <- 5

# Whether a fill has draws, and no other step imputed its `partner` on the same rows.
is_left_to_check <- function(imp, fill, partner) {
  overlaps <- function(other) {
    other$step != fill$step && any(other$rows %in% step_of(imp, fill)$rows)
  }
  has_draws(fill) && !any(vapply(imp$fills[partner$leaf$fills], overlaps, NA))
}

# As breaches(), for such a fill. `knows` says whether its step conditioned on the `partner`.
draw_breaches <- function(imp, fill, partner, knows) {
  step <- step_of(imp, fill)
  breach <- function(kind, exposure = 1, ...) {
    list(list(kind = kind, culprit = fill, partner = partner, exposure = exposure, ...))
  }
  other <- imp$fills[intersect(partner$leaf$fills, step$fills)]
  if (length(other) > 0) {
    both <- length(step$rows) - length(union(fill$at, other[[1]]$at))
    if (both < fewest_pairs) {
      return(breach("apart"))
    }
  }
  name <- partner$leaf$name %||% NA
  if (!holds_partner(step, fill, name, length(other) > 0, knows)) {
    candidates <- step$model$reads[step$model$items[[fill$item]]$optional]
    breach("omitted", screened = name %in% unlist(candidates))
  } else if (name %in% step$model$binned) {
    breach("binned", !fill$rows %in% unlist(pluck(other, "rows")))
  }
}

# Whether a fill's model holds the variable `name`, which may be an item of the same step.
holds_partner <- function(step, fill, name, is_item, knows) {
  is_joined <- function(joined) fill$item %in% joined$items && name %in% joined$reads
  if (is_fractional_step(step)) {
    is_item || knows
  } else if (any(vapply(step$model$groups, is_joined, NA))) {
    TRUE
  } else if (name %in% unlist(step$model$reads) && (is_item || knows)) {
    all(vapply(fill$fits, fit_holds, NA, step, name))
  } else {
    knows
  }
}

fit_holds <- function(fit, step, name) {
  length(fit$tops) < 2 || name %in% unlist(step$model$reads[c(fit$columns, fit$redundant)])
}

# The k donors of an imputation cell show only (k - 1) / k of the variance of its recipients, so
# this warns where k is small. `shares` are the parts of the estimates' variances that the
# imputation adds, with a row for each of any `groups`.
check_sparse_cells <- function(imp, sets, inside, shares, groups = NULL) {
  for (fills in Filter(function(fills) is_fractional_step(step_of(imp, fills[[1]])), sets)) {
    step <- step_of(imp, fills[[1]])
    at <- lacking_places(imp, fills, inside)
    weights <- abs(present_weights(imp, step)) * inside[step$rows]
    total <- function(at, factor = 1) {
      sum_by(weights[at] * factor, groups[step$rows[at]], max(groups, 1))[, 1]
    }
    unseen <- total(at, unseen_uncertainty(step$model, at))
    matters <- function(hidden) any(hidden > sparse_beyond, na.rm = TRUE)
    lost <- unseen / (total(at) - unseen)
    # The shares may take long to find, and are at most 1.
    if (matters(2 * unseen / total(TRUE)) || matters(lost) && matters(shares * lost)) {
      caution(
        "sparse",
        "Many recipients of ",
        fills_label(fills),
        " have only a few donors, or none that agrees with them, so this standard error is too ",
        "small. ",
        sparse_mend
      )
    }
  }
}
