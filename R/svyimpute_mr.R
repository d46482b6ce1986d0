#' Multiply robust imputation by calibration
#'
#' Takes several response models and several outcome models. The imputed total is consistent if any
#' one of them is right.
#'
#' @section When to use it:
#' Use it for the total or mean of one important item, when you have several plausible models and
#' cannot tell which is right. The protection is for that total: a domain or a regression still
#' needs a right outcome model. Do not use it in small classes, or where some units are very
#' unlikely to answer, since a few calibrated weights then decide the result.
#'
#' @section Method:
#' Each model is fitted with the design weights. The respondents' weights are then calibrated, as
#' \eqn{w F(\lambda' h)}, to the whole sample's totals of \eqn{h}: an intercept, each outcome
#' model's prediction, and a function of each response model's probability \eqn{p}.
#'
#' | `distance` | \eqn{F(u)} | Function of \eqn{p} |
#' |---|---|---|
#' | `"empirical"` | \eqn{1 / (1 - u)} | \eqn{p} |
#' | `"linear"` | \eqn{1 + u} | \eqn{1 / p} |
#' | `"raking"` | \eqn{\exp(u)} | \eqn{\log p} |
#' | `"logit"` | Logistic, between `bounds` | The inverse of \eqn{F} at \eqn{1 / p} |
#'
#' For `"logit"`, a \eqn{1 / p} outside `bounds` is first moved just inside them.
#'
#' The prediction \eqn{h' \gamma} comes from a regression of the item on \eqn{h}, and the imputed
#' total equals the respondents' \eqn{\sum w F y}. The `type` says what is added to the prediction:
#' nothing; a random residual; a residual balanced as in [svyimpute_balanced()]; or every residual,
#' each with a fraction of the weight. The fractional type's completed file holds the predictions,
#' and its estimates use the fractions.
#'
#' An item that is 0/1, logical or has two levels gets the probability
#' \eqn{q = \min(\max(h' \gamma + d, 0), 1)}, with \eqn{d} chosen to give that total. The random
#' type draws 0 or 1 with probability \eqn{q}. The balanced type does so too, but keeps the total
#' within one recipient's weight of its target. The other two types impute \eqn{q} itself. A logical
#' or factor column of the completed file then shows a level, drawn so that its weighted count stays
#' close to the estimate.
#'
#' @section Departures from the paper:
#' The paper weights the regression and the donors by \eqn{w (F - 1)}. But \eqn{F} often falls below
#' 1, which gives negative probabilities and can leave the regression without a minimum. Here the
#' weight is \eqn{w \max(F - 1, 0)}, and the intercept is shifted to keep the total. Where every
#' \eqn{F \ge 1} the two agree. Outcome models solve their own GLM score equations, of which the
#' paper's least squares is the gaussian case. Berger's jackknife uses the factor \eqn{1 - w / N}
#' where the paper misprints \eqn{1 - w}.
#'
#' @section Variance:
#' The default differentiates the estimate through every model and the calibration. Replicates fit
#' them all again. See [svyimpute_variance].
#'
#' @inheritParams svyimpute_regression
#' @param formula A formula, or a list of them with the same left side: the outcome models. Use
#'   `y ~ 1` for none.
#' @param response A formula, or a list of them: the response models.
#' @param family A family, or a list with one for each outcome model: `gaussian`, `binomial`,
#'   `poisson` or `Gamma`, with their usual links.
#' @param link `"logit"`, `"probit"` or `"cloglog"`, recycled over the response models.
#' @param distance The calibration distance.
#' @param bounds For `distance = "logit"`, the least and the greatest \eqn{F}.
#' @param type What is added to the predictions.
#' @inherit svyimpute_mc return
#' @references Chen, S. and Haziza, D. (2017). Multiply robust imputation procedures for the
#'   treatment of item nonresponse in surveys. *Biometrika*, 104, 439-453.
#' @family imputation functions
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_mr(
#'   list(avg.ed ~ api00 + meals, avg.ed ~ ell + stype), design,
#'   response = ~ api00 + mobility
#' )
#' svymean(~avg.ed, imp)
#' summary(imp)
#' @export
svyimpute_mr <- function(
  formula,
  design,
  response = NULL,
  by = NULL,
  family = gaussian(),
  link = "logit",
  distance = c("empirical", "linear", "raking", "logit"),
  bounds = NULL,
  type = c("deterministic", "random", "balanced", "fractional"),
  eligible = NULL,
  seed = NULL,
  rules = NULL,
  rule_tolerance = NULL,
  household = NULL
) {
  refuse_constraints("mr", c(rules, rule_tolerance), household)
  distance <- choice_of(distance)
  type <- choice_of(type)
  check_bounds(bounds, distance)
  formulas <- outcome_formulas(formula)
  responses <- as_formula_list(response, "response", 1:2)
  families <- outcome_families(family, length(formulas))
  links <- response_families(link, length(responses))
  if (length(responses) == 0 && !identical(link, "logit")) {
    warn_idle("link", "`response`")
  }
  task <- start_task("mr", formulas[[1]], design, eligible, seed, c("number", "binary"), by)

  inputs <- c(
    lapply(formulas, read_covariates, task = task, argument = "formula"),
    lapply(responses, read_covariates, task = task, argument = "response")
  )
  labels <- c(
    paste("outcome model", seq_along(formulas)),
    sprintf("response model %d", seq_along(responses))
  )
  # An intercept alone adds nothing to the constraint on the weights' sum.
  real <- !vapply(inputs, function(input) identical(colnames(input$matrix), "(Intercept)"), NA)
  inputs <- inputs[real]
  model <- list(
    method = "multiply_robust",
    outcomes = families[real[seq_along(formulas)]],
    responses = links[real[-seq_along(formulas)]],
    distance = distance,
    bounds = as.double(bounds),
    labels = labels[real]
  )
  names(inputs) <- model_input_names(model)
  fills <- check_all(task$items, robust_fill, task, model, inputs, type)
  description <- paste0("multiply robust calibration (", distance, ", ", type, ")")
  add_step(task, fills, description, inputs, model = model)
}

check_bounds <- function(bounds, distance) {
  if (distance != "logit") {
    if (!is.null(bounds)) {
      fail("argument", "`bounds` applies only to distance = \"logit\". Set that, or drop `bounds`.")
    }
  } else if (
    !is.numeric(bounds) ||
      length(bounds) != 2 ||
      !all(is.finite(bounds), diff(bounds) > 0, bounds[2] > 1)
  ) {
    fail(
      "argument",
      "distance = \"logit\" needs `bounds`: the least and the greatest ratio of a ",
      "calibrated weight to its design weight, the greatest above 1, as in c(0.5, 10)."
    )
  }
}

robust_fill <- function(item, task, model, inputs, type) {
  y <- as_numbers(task$values[[item]])
  check_outcome_range(y, item, model$outcomes)
  binary <- max(y, na.rm = TRUE) <= 1 && is_zero_one(y)
  fit <- fit_smooth(task, item, model, inputs, y, binary)
  for (class in fit$classes) {
    note_calibration(task, item, class, model)
  }
  if (binary) {
    return(binary_fill(task, item, fit, type))
  }
  residual_fill(task, item, fit, if (type == "deterministic") "none" else type)
}

note_calibration <- function(task, item, class, model) {
  calibration <- class$calibration
  subject <- item_in_class(task, item, class$class)
  note(
    task,
    "constraint",
    "These constraints follow from the others, and were dropped",
    sprintf("%s of %s", model$labels[calibration$dropped], subject)
  )
  ends <- range(calibration$factors)
  if (ends[1] < 0 || ends[2] > 20 * mean(calibration$factors)) {
    note(
      task,
      "extreme_weights",
      "Some calibrated weights are negative or extreme",
      paste0(
        subject,
        " (",
        signif(ends[1], 3),
        " to ",
        signif(ends[2], 3),
        " times the design weight)"
      ),
      paste(
        "The estimate may be unstable: simplify the response models, or",
        if (model$distance == "logit") {
          "narrow `bounds`."
        } else {
          "use distance = \"logit\" with `bounds`."
        }
      )
    )
  }
  if (!calibration$reached) {
    note(
      task,
      "range",
      "No probabilities between 0 and 1 give the calibrated total of",
      subject,
      "The nearest total is used."
    )
  }
}

binary_fill <- function(task, item, fit, type) {
  at <- fit$at
  values <- task$values[[item]]
  q <- fit$values[at]
  seed <- stream_seed(task$seed, match(item, task$items))
  # With one category observed, the second has probability 0 and only needs a value.
  first <- rep_len(category_codes(values)$first, 2)
  levels <- if (is_categorical(values)) values[first] else 0:1
  fractions <- cbind(1 - q, q, deparse.level = 0)
  drawn <- switch(
    type,
    random = list(level = 1L + (with_seed(seed, stats::runif(length(at))) < q)),
    round_levels(fractions, task$weights[at], task$class[at], seed)
  )
  is_drawn <- type %in% c("random", "balanced")
  column <- if (is_categorical(values)) {
    copy_cells(item_column(task, item), task$rows[at], task$rows[first[drawn$level]])
  } else {
    write_numbers(item_column(task, item), task$rows[at], if (is_drawn) drawn$level - 1 else q)
  }
  kind <- if (is_drawn) {
    "coin"
  } else if (type == "deterministic" && !is_categorical(values)) {
    "value"
  } else {
    "levels"
  }
  cell <- if (type == "balanced") replace(task$class[at], drawn$landed, NA)
  task_fill(
    task,
    item,
    kind,
    at,
    column,
    fractions = fractions,
    levels = levels,
    variance = q * (1 - q),
    cell = cell,
    binary = TRUE,
    fits = fit$classes,
    residuals = fit$residuals,
    thin = task$rows[at][fit$thin[task$class[at]]]
  )
}
