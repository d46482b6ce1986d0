#' Chained fractional imputation of a whole file
#'
#' @description
#' Imputes many items of any type at once, each from the other items and the covariates, by chained
#' equations that use the design weights. Each incomplete unit gets `m` sets of imputed values,
#' called *draws*, and each draw has a fraction of the unit's weight. You analyse the result once,
#' with survey's own functions, and the standard errors include the imputation. Do not apply Rubin's
#' rules to the draws: they share one set of parameters, so that would understate the variance.
#'
#' `vignette("svyimpute")` works through an example. `vignette("chained-methods")` describes the
#' algorithm and the variance.
#'
#' @section When to use it:
#' Use it when several variables have missing values and you will study how they are related, or
#' when you will release the file. It can also obey edit rules and skip patterns, and impute
#' households. Put every variable of your analyses in `formula`, including the outcomes, domains and
#' interactions.
#'
#' Do not use it for an item with under about 50 respondents, or where the missing values are likely
#' to lie beyond all reported ones. If one total is all that matters, [svyimpute_balanced()] or
#' [svyimpute_mr()] is quicker, and its total does not depend on random draws.
#'
#' @section What to look at afterwards:
#' * `summary(imp)` shows how much was imputed, each item's model, and every warning. `plot(imp)`
#'   compares the imputed values with the reported ones.
#' * Convergence. A *sweep* imputes every item once. An item's `drift` in the summary is how far its
#'   imputed mean or its coefficients still moved in a sweep, in Monte Carlo standard errors. A
#'   drift of up to 1 shows convergence. If you are warned of more, look at
#'   `plot(imp, "diagnostic")` and raise `sweeps`.
#' * `summary()` of an estimate gives `simulation_share`, the share of its variance that a larger
#'   `m` would remove.
#' * The bias check. For every estimate, the reported values are imputed as if they were missing, to
#'   estimate the bias from a wrong model. That is `bias` in the estimate's `summary()`, and a clear
#'   bias of over half a standard error gives a warning. Then add the variable, curve or interaction
#'   that the model lacks.
#'
#' @section Models:
#' | Item | Model |
#' |---|---|
#' | Two values | Logistic regression |
#' | Unordered factor, text, or a column with a label for every value | Multinomial logit |
#' | Number, count, date or ordered factor | Cumulative logit or probit, whichever fits better |
#'
#' The cumulative model groups a number's values into bins, and each draw takes a value that
#' somebody reported. So the item may have any distribution, and need not be transformed. The model
#' assumes that on some scale the item is linear in its predictors, with symmetric errors of
#' constant variance.
#'
#' A complete covariate enters as you write it, so take the logarithm of a skewed one. A skewed item
#' predicts the others by both its value and its normal score. Other curves and interactions enter
#' only if you write them. Terms in imputed items, such as `log(income)` or `income:sex`, are
#' computed again for each draw.
#'
#' Where an item has too few respondents for its predictors, or the other items make over 50
#' columns, those that predict it are chosen by forward selection, and a ridge penalty may shrink
#' the coefficients. Selection never removes a term that you wrote on the right. Redundant columns
#' are dropped, and an item that is constant in a class is imputed as that constant. One warning
#' reports all this.
#'
#' @section Flexible models:
#' With `flexible = TRUE`, you need not write curves, products or logarithms. Each model adds what
#' its respondents show that it lacks:
#' * Curves in its predictors, and products of two of them. The design weight may enter too, and so
#'   may up to 20 strata.
#' * A spread that varies with the predictors, and errors that are skewed or heavy-tailed.
#' * A second model for whether an amount is 0.
#'
#' A long-tailed predictor enters by its logarithm, and a wild value is pulled in. An amount that
#' other variables nearly determine is modelled as its difference from them, or as its ratio to one.
#' That suits a panel's second wave, a near sum, and a cost that grows with a firm's size. Its draws
#' are then not reported values, and may lie beyond them. An amount that is never 0 or negative
#' stays so.
#'
#' `summary(imp)` says what was chosen, and `summary(imp)$terms` has formulas that you can edit and
#' pass as `models`. A formula there without a `.` is fitted as written, and a variable that you
#' take out of one stays out of all its terms. A model with under ten respondents for each column
#' adds nothing. Up to 100 columns from other items are taken without selection.
#'
#' Imputing takes about three times as long. The standard errors hold the choices fixed.
#'
#' @section Rules and brackets:
#' With `rules`, the missing values that the rules determine are deduced first. The others are drawn
#' so that the row passes the rules in every draw, and need not be values that somebody reported.
#' [check_rules()] says how to write rules.
#'
#' With `~ bracket(pay, low, high)`, a row that gave only a range enters the model of `pay` as an
#' interval-censored observation. That allows for nonresponse that depends on the bracket. Draws
#' within a bracket follow the values reported there, so a wide bracket with hardly any gives a
#' warning.
#'
#' @section Skip patterns:
#' `eligible = list(now = ~ ever == "yes", cigarettes = ~ now)` says who was asked each follow-up
#' question. The filter questions may be missing themselves, and may be nested. A condition is false
#' where its filter was not asked. If a follow-up was answered, its missing filter is deduced from
#' that. Otherwise the two are drawn together, and the follow-up is `NA` in the draws where it is
#' not asked. So analyse it with `na.rm = TRUE`, in a `subset()`, or through `ifelse()`.
#'
#' A missing filter that cannot be deduced is imputed from those who reported it. That is right if
#' people who did not answer the filter were asked no follow-up. It is wrong if the filter's values
#' were lost later: the rows that cannot be deduced then mostly said no, and too many are imputed as
#' yes. With a quarter of a filter lost at random, a proportion of 87% came out as over 89%. A
#' warning says when many values were deduced. Then add a logical column, say `answered`, that is
#' true where any follow-up has a value, and give `models = list(filter ~ . + answered)`. Expect a
#' warning that this model needs a ridge penalty.
#'
#' A likely skip pattern that you did not declare gives a warning; see [svyimpute-package]. If
#' everyone was asked an item, give `~ TRUE` as its condition.
#'
#' @section Households and panels:
#' With `household`, a member's item is also predicted by the other members' values of that item,
#' and by their covariates. Each draw covers the whole household, so a derived variable may use all
#' of its rows, as in `update(imp, together = ave(income, id, FUN = sum))`.
#'
#' An item that is constant within households wherever it is reported, such as rent, belongs to the
#' household. It is copied to the members who lack it, or drawn once if they all do. A household
#' must lie in one class of `by`, and one rule cannot use both a household's item and a member's.
#'
#' For a panel in long form, give the person as the household. The model then treats all other waves
#' alike, however far apart they are.
#'
#' @section Limits:
#' * Values must be missing at random, which the bias check cannot test. It also misses many biases
#'   of under one standard error, and can miss a mean's bias where response depends on another
#'   incomplete item, or on a variable that is in no model. For a follow-up question, it can miss a
#'   bias of over two standard errors. An item with brackets is not checked, and its results say so.
#' * Without rules, no draw lies beyond the reported values. If nearly everyone at one end of the
#'   distribution failed to answer, estimates are pulled inwards. A clear case gives a warning.
#' * Standard errors are too small for an item with under about 50 respondents. In much smaller
#'   classes of `by`, the estimates are biased too.
#' * Errors that are skewed but have constant variance do not suit the model, although a spread that
#'   grows with the mean does. The logistic slope for passing a threshold can then be biased by a
#'   standard error before the check warns, and a mean by less. Plot the respondents' residuals from
#'   a linear model to see such errors. `flexible = TRUE` fits them.
#' * If an item's correlation with its prediction is over about 0.985, as between two waves of a
#'   panel, the variance of its difference from a predictor is a tenth to a quarter too small, and
#'   that of its slope by up to about half. Its mean is not affected. Imputing warns of this, and
#'   `flexible = TRUE` avoids it.
#' * Where strongly related items go missing together, and some are skewed, standard errors can be
#'   twice too large, with no warning. `flexible = TRUE` avoids that.
#' * Flexible models still miss the shape of a far tail, and part of a curve or product in a
#'   predictor that is itself imputed. In a take-all stratum of a few very large units, give the
#'   strata as `by`.
#' * Items that determine each other through a covariate or a long sum, and are missing together,
#'   can have biased estimates and far too large standard errors. This gives a warning. State their
#'   relation in `rules`.
#' * Impute related items in one call. If this method uses values that another call imputed (deduced
#'   ones aside), or another call uses its values, statistics of the later items are refused. So is
#'   the association of two items that fewer than five rows reported together.
#' * An unordered item may have 50 categories, the predictors 2,000 columns, and the file 300
#'   million drawn values.
#'
#' @inheritParams svyimpute_mc
#' @inheritParams svyimpute_regression
#' @param formula The items on the left, as names or tidyselect terms, or `.` for every column with
#'   missing values. On the right, the covariates, which should include every domain and regressor
#'   of your analyses. A variable on the right that has missing values is imputed too, with a
#'   warning.
#' @param m The number of draws, from 2 to 1,000. `summary()` of an estimate shows what more draws
#'   would gain.
#' @param models A list of formulas that replace single items' predictors. A `.` stands for the
#'   default ones, as in `bmi ~ . - weight`.
#' @param eligible The skip pattern. Either a one-sided formula in complete variables: rows where it
#'   is false are neither imputed nor used in the models. Or a list with such a formula for each
#'   follow-up item, by name, which may use items that are being imputed. One unnamed formula in the
#'   list applies to all items.
#' @param rules A list of one-sided formulas that each completed row must pass. [check_rules()] says
#'   how to write them, and what the method then does.
#' @param rule_tolerance How far reported values may miss a rule, in the items' units.
#' @param household A one-sided formula for the household's identifier.
#' @param flexible Whether each model chooses its own curves, products, spread, errors and scale.
#'   See Flexible models.
#' @param sweeps The number of sweeps, or `NULL` to run from 6 to 50, until the chain converges.
#' @inherit svyimpute_mc return
#' @references Brook, D. (1964). On the distinction between the conditional probability and the
#'   joint probability approaches in the specification of nearest-neighbour systems. *Biometrika*,
#'   51, 481-483.
#'
#'   Kim, J. K. (2011). Parametric fractional imputation for missing data analysis. *Biometrika*,
#'   98, 119-132.
#'
#'   Robins, J. M. and Wang, N. (2000). Inference for imputation estimators. *Biometrika*, 87,
#'   113-124.
#' @family imputation functions
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_chained(avg.ed + target ~ api00 + meals + stype, design, seed = 1)
#' summary(imp)
#' summary(svyglm(avg.ed ~ target + meals, imp))
#' head(as.data.frame(imp, draw = 2)[c("avg.ed", "target")])
#' @export
svyimpute_chained <- function(
  formula,
  design,
  by = NULL,
  m = 20,
  models = NULL,
  sweeps = NULL,
  eligible = NULL,
  seed = NULL,
  rules = NULL,
  rule_tolerance = 1e-8,
  household = NULL,
  flexible = FALSE
) {
  check_flag(flexible, "flexible")
  check_number(m, "m", low = 2, high = 1000, whole = TRUE)
  if (!is.null(sweeps)) {
    check_number(sweeps, "sweeps", low = 1, high = 1000, whole = TRUE)
  }
  task <- start_task("chained", formula, design, eligible, seed, all_types, by)
  equations <- settled_equations(task, formula, models, rules, rule_tolerance, household, flexible)
  check_category_counts(task, equations)
  respondents <- lapply(rlang::set_names(task$items), count_respondents, task = task)
  check_covariate_levels(task, equations)
  model <- chained_model(task, equations, m, flexible)
  if (!is.null(household)) {
    model <- with_household_columns(task, model)
    model <- with_ineligible_members(task, model)
    model$hosts <- task$reference_person
  }
  fitted <- fit_chain(task, model, if (!is.null(sweeps)) as.integer(sweeps))
  note_chain(task, model, fitted)
  # A ridge that was tuned to the data pools the levels, and so fits no respondent exactly.
  is_pooled <- function(item) all(unlist(pluck(fitted[[item]]$fits, "crowded")))
  task$lone[Filter(is_pooled, task$items)] <- NULL
  fills <- unname(Map(chain_fill, list(task), task$items, fitted, respondents))
  description <- paste("chained fractional imputation with", count_of(m, "draw"))
  remark <- c(bracket_remark(model), note_remarks(task, "unseen_bound"))
  add_step(task, fills, description, redraws = FALSE, remark = remark, model = model)
}

# The equations, once all that is certain has been filled in.
settled_equations <- function(task, formula, models, rules, tolerance, household, flexible) {
  # An item that was asked of everyone needs no skip condition.
  is_open <- function(condition, item) isTRUE(condition[[2]]) && item %in% task$items
  skips <- task$skip_conditions[
    !as.logical(Map(is_open, task$skip_conditions, rlang::names2(task$skip_conditions)))
  ]
  sources <- task$sources
  # This makes items of the predictors that have missing values.
  equations <- read_equations(task, formula, models)
  is_plain <- is.null(c(skips, rules, household))
  if (!is_plain) {
    task$sources <- sources
  }
  if (!is.null(household)) {
    read_households(task, household)
    check_household_classes(task)
    lapply(task$household_recipes, add_source, task = task, role = "fixed", predictor = TRUE)
  }
  ties <- function(task, asked, rule_variables) {
    read_by <- function(labels) unlist(pluck(equations$variables[labels], "reads"))
    offered <- if (flexible) lapply(equations$offered, read_by)
    baselines <- if (flexible) find_baselines(task, offered, rule_variables)
    joinable_baselines(baselines, tied_pairs(task, asked), task$items)
  }
  settle_task(task, rules, tolerance, skips, ties)
  equations <- if (is_plain) equations else read_equations(task, formula, models)
  accept_answer_marks(task, equations)
  equations
}

chain_fill <- function(task, item, fitted, respondents) {
  at <- recipient_places(task, item)
  column <- item_column(task, item)
  levels <- do.call(c, pluck(task$joined_sets, "levels"))[[item]]
  column <- if (is.null(fitted$drawn)) {
    copy_cells(column, task$rows[at], donor_rows(task, at, fitted$draws[1, ]))
  } else {
    write_decoded(column, task$rows[at], fitted$drawn, levels, fitted$drawn[1, ])
  }
  task_fill(
    task,
    item,
    "draws",
    at,
    column,
    draws = fitted$draws,
    drawn = fitted$drawn,
    levels = levels,
    members = if (!is.null(task$reference_person)) {
      task$rows[task$reference_person %in% task$reference_person[at]]
    },
    fits = fitted$fits,
    thin = task$rows[at][respondents[task$class[at]] < 2]
  )
}

check_category_counts <- function(task, equations) {
  most_levels <- bin_limits()$most_levels
  check_count <- function(item) {
    values <- task$values[[item]]
    count <- if (equations$variables[[item]]$nominal && anyNA(values)) length(unique(values)) - 1
    if (isTRUE(count > most_levels)) {
      fail_with_mend(
        "limit",
        paste0(tick(item), " has ", big(count), " categories."),
        c(
          paste0("The limit for an item without an order is ", most_levels, "."),
          text_mend(values, item) %||%
            paste(
              "Leave out an identifier. Otherwise merge the levels, make it an ordered factor, or",
              "impute it with svyimpute_hotdeck()."
            )
        )
      )
    }
  }
  check_all(task$items, check_count)
}

# A level that only a few recipients have is dropped from that model, and reported.
check_covariate_levels <- function(task, equations) {
  is_factor <- function(predictor) is.null(predictor$item) && is_categorical(predictor$values)
  factors <- pluck(Filter(is_factor, equations$variables), "values")
  items <- lapply(names(factors), function(label) {
    task$items[vapply(equations$required, `%in%`, NA, x = label)]
  })
  check_levels_respond(task, factors, items, fewest_skipped_rows, fitted = TRUE)
}
