#' Random and balanced hot-deck imputation
#'
#' Gives each recipient the values of a donor drawn from its class. Items may be of any type.
#'
#' @section When to use it:
#' Use it when a few categorical variables explain both the item and who answers it, and every class
#' has some twenty donors or more. Do not use it when a number predicts the item strongly, or when
#' your analyses have more domains than the classes can hold: within a class, imputed values are
#' unrelated to every other variable. Use [svyimpute_pmm()] there.
#'
#' @section Method:
#' A donor is drawn with replacement, with probability proportional to its imputation weight. With
#' `response`, each class is cut into `classes` groups of equal size by the response probability of
#' a weighted logistic model. With `joint = TRUE`, that is the probability of answering every item.
#'
#' `balanced = TRUE` draws so that the item's weighted total in each class is close to its
#' expectation. A number or date is drawn as in [svyimpute_balanced()], and the one recipient that
#' is left with two donors then gets one of them at random. A category is drawn by the cube method,
#' so that each level's weighted count misses its expectation by at most the weights of as many
#' recipients as there are levels. One donor cannot be balanced on several items, so balanced items
#' are drawn separately.
#'
#' @section Variance:
#' See [svyimpute_variance]. Propensity classes are held fixed although they are estimated, which
#' makes standard errors conservative; results say so.
#'
#' @inheritParams svyimpute_pmm
#' @inheritParams svyimpute_regression
#' @param formula The items on the left, as in [svyimpute_mc()]. On the right, the variables that
#'   form the classes, or `1` for one class.
#' @param response A formula whose right side is a response model, for propensity classes.
#' @param classes The number of propensity classes.
#' @param balanced Whether to balance the draw.
#' @param joint Whether one donor supplies all of a recipient's missing items.
#' @inherit svyimpute_mc return
#' @references Andridge, R. R. and Little, R. J. A. (2010). A review of hot deck imputation for
#'   survey non-response. *International Statistical Review*, 78, 40-64.
#'
#'   Deville, J.-C. and Tillé, Y. (2004). Efficient balanced sampling: the cube method.
#'   *Biometrika*, 91, 893-912.
#' @family imputation functions
#' @examples
#' library(survey)
#' data(nhanes)
#' design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE,
#'                     data = nhanes)
#' imp <- svyimpute_hotdeck(HI_CHOL ~ agecat + RIAGENDR, design, balanced = TRUE, seed = 1)
#' svymean(~HI_CHOL, imp)
#' @export
svyimpute_hotdeck <- function(
  formula,
  design,
  response = NULL,
  classes = 6,
  balanced = FALSE,
  imputation_weights = NULL,
  joint = TRUE,
  eligible = NULL,
  seed = NULL,
  rules = NULL,
  rule_tolerance = 1e-8,
  household = NULL
) {
  check_flag(balanced, "balanced")
  check_flag(joint, "joint")
  check_number(classes, "classes", low = 1, high = 1e6, whole = TRUE)
  task <- start_task("hotdeck", formula, design, eligible, seed, all_types, formula, "formula")
  if (!is.null(response)) {
    check_formula(response, "response", 1:2)
  } else if (classes != 6) {
    warn_idle("classes", "`response`")
  }
  if (balanced && joint) {
    note_separate_draws(task, insisted = !missing(joint))
  }
  settings <- list(balanced = balanced, joint = joint, classes = classes)
  with_rules(task, rules, rule_tolerance, household, function(task) {
    hotdeck_step(task, response, imputation_weights, settings)
  })
}

hotdeck_step <- function(task, response, imputation_weights, settings) {
  balanced <- settings$balanced
  if (balanced && isTRUE(task$is_constrained)) {
    fail(
      "argument",
      "A draw cannot be balanced under `rules`, or for a household's item. Use balanced = FALSE."
    )
  }
  chances <- read_positive(task, imputation_weights, "imputation_weights", use = "fixed")$matrix
  if (is.null(imputation_weights)) {
    chances <- task$weights
  }
  propensity <- if (!is.null(response)) {
    read_covariates(task, response, "response", use = "fixed")
  }

  fills <- check_all(donor_sets(task, settings$joint && !balanced), function(items) {
    own_classes <- if (!is.null(response)) {
      propensity_classes(task, items, propensity, settings$classes)
    }
    hotdeck_fills(task, items, own_classes, chances, balanced)
  })
  add_step(
    task,
    in_item_order(task, fills),
    paste0(if (balanced) "balanced ", "hot deck", if (!is.null(response)) " in propensity classes"),
    redraws = is.null(response),
    remark = if (!is.null(response)) {
      "Propensity classes are held fixed, so standard errors are conservative."
    }
  )
}

# `own_classes` are the items' propensity classes, or NULL for the task's classes.
hotdeck_fills <- function(task, items, own_classes, chances, balanced) {
  class <- own_classes$codes %||% task$class
  labels <- own_classes$labels %||% task$class_labels
  for (item in items) {
    count_respondents(task, item, class, labels)
  }
  if (isTRUE(task$is_constrained)) {
    set <- new_passing(
      task,
      items,
      matrix(0, length(class)),
      new_donor_rule(),
      chances,
      own_classes
    )
    return(passing_fills(task, set, classes = own_classes))
  }
  pools <- pattern_pools(lapply(task$values[items], is.na), class, length(labels))
  check_pools(task, pools, items, class, labels)
  seed <- stream_seed(task$seed, match(items[1], task$items))
  drawn <- if (balanced) {
    draw_balanced_donors(task, task$values[[items]], pools, chances, class, seed)
  } else {
    list(donor = draw_random(task, pools, chances, seed))
  }
  donated_fills(
    task,
    items,
    "hotdeck",
    drawn$donor,
    pools,
    chances = chances,
    cell = drawn$cell,
    class = own_classes$codes,
    class_labels = labels
  )
}

note_separate_draws <- function(task, insisted) {
  if (!any(Reduce(`+`, lapply(task$values, is.na)) > 1)) {
    return(invisible())
  }
  if (insisted) {
    fail(
      "argument",
      "One donor cannot be balanced on several items. Use joint = FALSE or balanced = FALSE."
    )
  }
  note(
    task,
    "separate",
    "One donor cannot be balanced on several items, so these were drawn separately",
    tick(task$items),
    "Set joint = FALSE to say so, or balanced = FALSE for joint donors."
  )
}

propensity_classes <- function(task, items, covariates, count) {
  responded <- as.double(!missing_in_any(task$values[items]))
  propensities <- call_rust(
    wrap__response_probabilities,
    covariates$matrix,
    responded,
    task$weights,
    tabulate(task$class),
    work = length(covariates$matrix)
  )
  note_dropped(task, colnames(covariates$matrix)[propensities$dropped])
  if (!propensities$converged) {
    note_unconverged(task, paste("the response model of", listing(tick(items))))
  }
  # Rounding keeps rows with equal probabilities together.
  group <- stats::ave(round(propensities$values, 9), task$class, FUN = function(values) {
    floor((rank(values, ties.method = "min") - 1) * count / length(values)) + 1
  })
  codes <- combine_codes(list(task$class, group))
  first <- match(seq_len(max(codes)), codes)
  outer <- if (!is.na(task$class_labels[1])) paste0(task$class_labels[task$class[first]], ".")
  list(codes = codes, labels = paste0(outer, "propensity ", group[first]))
}

# Returns each row's `donor`, and each recipient's balancing `cell`: its class, or NA if it was
# drawn without balance in the landing phase.
draw_balanced_donors <- function(task, values, pools, chances, class, seed) {
  at <- which(is.na(values))
  if (length(at) == 0) {
    return(list(donor = integer()))
  }
  if (is_categorical(values)) {
    return(draw_balanced_levels(task, category_codes(values)$codes, at, chances, class, seed))
  }
  drawn <- draw_balanced(pools, chances, as_numbers(values), task$weights, class, seed)
  mixed <- which(drawn$fraction < 1)
  lost <- mixed[with_seed(seed, stats::runif(length(mixed))) >= drawn$fraction[mixed]]
  drawn$donor[lost] <- drawn$partner[lost]
  landed <- pool_recipients(pools)[mixed]
  list(donor = by_row(drawn$donor, pools, length(values)), cell = replace(class, landed, NA)[at])
}

draw_balanced_levels <- function(task, codes, at, chances, class, seed) {
  check_column_limit(max(codes, na.rm = TRUE), "a balanced item")
  proportions <- level_proportions(codes, chances, class, max(class))
  rounded <- round_levels(proportions[class[at], , drop = FALSE], task$weights[at], class[at], seed)
  codes[at] <- rounded$level
  cell <- combine_codes(list(class, codes))
  pools <- class_pools(seq_along(codes)[-at], at, cell, max(cell))
  list(
    donor = draw_random(task, pools, chances, seed + 2^32),
    cell = replace(class[at], rounded$landed, NA)
  )
}
