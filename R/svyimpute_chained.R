#' Chained fractional imputation of a whole file
#'
#' Imputes many items at once, of any type, each from all the others and from the covariates. Every
#' incomplete unit gets `m` joint draws, each with a fraction of its weight. The estimators then
#' work on any function of the items, and on the associations between them. The draws can obey rules
#' and skip patterns, and hold households together.
#'
#' @section When to use it:
#' Use it for a file with holes in several columns, whenever items will be related to each other or
#' the file will be released. Do not use it for an item with under about 50 respondents, or where
#' recipients lie beyond all reported values. If one total is all that matters,
#' [svyimpute_balanced()] or [svyimpute_mr()] is quicker, and has no noise from draws.
#'
#' @section Models:
#' Every model is fitted with the design weights, and outside rules every imputed value is one
#' that somebody reported.
#' * A number, count, date or ordered factor gets a cumulative logit or probit model, whichever is
#'   likelier. Up to 12 distinct values are each a bin. More are cut at the weighted quantiles for
#'   the normal scores -3.6, -3.3, ... 3.6, and a value that over 5% hold, such as 0, has a bin of
#'   its own. A draw adds the link's noise to the prediction and finds the bin. It takes the
#'   respondent whose rank in that bin's weight is the draw's own rank among the respondents'
#'   predictions plus noise. So the item may have any distribution, and need not be transformed
#'   first. The model assumes that on some scale the noise is symmetric, and equally wide for
#'   all rows.
#' * An item of two values gets logistic regression.
#' * A factor, text, or a labelled column whose values all have labels gets a multinomial logit. So
#'   does an ordered factor of up to 50 levels if the rules bar some respondents from a level.
#'
#' As a predictor, an ordered item enters as it is, and also by its normal scores if it is skewed.
#' A complete covariate enters only as it is written, so take the logarithm of a skewed one. Other
#' curves, and interactions, are only there if you write them. A function of one item, such as
#' `log(income)`, and a product, such as `income:sex`, follow the item's draws. Numbers are centred
#' before they are multiplied.
#'
#' @section When the respondents cannot support a model:
#' The *effective* number of respondents is Kish's \eqn{(\sum w)^2 / \sum w^2}, less an allowance
#' for tied values. With under five for each coefficient, or over 50 columns from other items, those
#' columns are *screened*: they are chosen by forward selection. What you wrote on the right always
#' stays. With under ten, or where a coefficient's standard error exceeds 2.5 as a log odds ratio,
#' as under separation or collinearity, a ridge holds the coefficients. Redundant columns are
#' dropped, and an item that is constant in a class is imputed as that constant. One warning reports
#' all this, and `summary()` shows each model. Where a statistic relates two items that the screen
#' kept apart, its variance is that of models which hold them.
#'
#' @section The chain:
#' It starts with one pass from the most complete item to the least. Each sweep then updates every
#' model on all copies of the rows that reported its item, and draws the others again. No parameter
#' is drawn. An item's *drift* is how far its imputed mean, or any of its coefficients, moved in an
#' average one of the last four sweeps, in Monte Carlo errors. The chain runs from 6 to 50 sweeps,
#' and stops when no drift is over 1. `plot(imp, "diagnostic")` shows the traces.
#'
#' @section Rules and brackets:
#' With `rules`, the cells that they determine are deduced first; see [check_rules()]. The other
#' missing cells that a rule joins in a row are a *block*. They are drawn one after another, totals
#' before their parts, each from a model that leaves out the later ones, and each truncated to the
#' values that still let the row pass. The last cell of an equality follows from the others. So an
#' item has an *equation* for each set of cells that can come after it, fitted on the rows that
#' reported all that its rules read.
#'
#' An equation's outcome is whichever predicts those rows best: the value; its share of the way
#' between its bounds; its distance from its one bound; or a ratio. The ratio divides that distance,
#' or the value if it has no bound, by the row's size: the sum of the absolute values that are
#' already known in its equalities, as revenue is when profit is drawn. A ratio gives at most twice
#' the largest reported amount, or more in step with a size beyond all reported ones. A form whose
#' bins hide its noise (see the limits below) must predict clearly best. `summary()` shows the
#' choice.
#'
#' Where no reported outcome fits, the draw is spread evenly over the allowed interval, or
#' lies just beyond its one end. A row that gave only a `bracket()` enters the item's fit as an
#' interval, which allows for response that depends on the bracket. The values within a bracket are
#' spread as the reported ones there are, so a wide bracket in which hardly anyone gave a value is
#' warned of.
#'
#' Items that nearly determine each other, as weight, height and body mass index do, are found and
#' drawn as a block too. Their relation is then kept closely, but not exactly.
#'
#' @section Skip patterns:
#' `eligible = list(now = ~ ever == "yes", cigarettes = ~ now)` says where each follow-up is asked.
#' A condition may read items that are being imputed, to any depth, and a filter that was not asked
#' says no. A follow-up that was answered settles its missing filters. Otherwise filter and
#' follow-ups are a block, and a follow-up is `NA` in the draws that do not ask it. So analyse it
#' with `na.rm = TRUE`, in a `subset()`, or through `ifelse()`. As a predictor it is 0 there, beside
#' a mark that it was asked, and it never predicts its own filters.
#'
#' The holes of a filter that no answer settles are imputed like its respondents. That is right if
#' whoever skips a filter is asked no follow-up. But if its values were lost afterwards, the holes
#' that are left are mostly rows that said no, and too many are imputed as asked: with a quarter of
#' a filter lost at random, a share of 87% came out as over 89%. A warning says when answers settled
#' many holes. Then add a logical column, say `answered`, that is true where any of the filter's
#' follow-ups has a value, and give `models = list(filter ~ . + answered)`. That model needs a
#' ridge, which is reported.
#'
#' A likely skip that was not declared gives a warning with the list to paste; see
#' [svyimpute-package]. If everyone was asked an item, give `~ TRUE` as its condition.
#'
#' @section Households and panels:
#' With `household`, the members' draws go together and share their fractions. A member's item is
#' also predicted by the other members' values of it, and by their covariates. An item that is
#' constant within households wherever it is reported is copied to the members who lack it, and
#' otherwise drawn once for the household, from its members' means and by its first member's weight.
#' A household must lie in one class of `by`, and a rule cannot tie its items to a member's.
#'
#' Afterwards a variable may read the household's other rows, as in
#' `update(imp, together = ave(income, id, FUN = sum))`. The waves of a panel in long form are the
#' same case, with the person as the household. The model then treats all other waves alike, however
#' far apart they are.
#'
#' @section Variances:
#' Nothing is drawn again. When the weights change, the models' parameters move, and each draw's
#' fraction moves with its probability, as in Kim (2011). Replicates do this for each set of
#' weights, and linearization is its derivative, as in Robins and Wang (2000). Chained equations
#' have no joint probability, so its slope is taken from the items' own models by Brook's (1964)
#' lemma. That step is our own, as are the blocks and the household's models, and the evidence for
#' them is simulation. Do not apply Rubin's rules to the draws: they share their parameters, so that
#' would understate the variance.
#'
#' @section The check of every statistic:
#' Each item that a statistic reads is drawn again, five times, for the rows that reported it,
#' together with those of its predictors that a random recipient lacks. The
#' change that this makes, times the odds of a missing value, estimates the bias from a wrong model.
#' The odds follow any complete covariates that clearly predict who is missing. A filter is judged
#' on all who reported it, and a follow-up on those who were asked.
#' A warning is given if the bias exceeds 2.5 of its own standard errors and half of the estimate's.
#' `summary()` of a result shows it. The check finds a missing variable, curve or interaction. It
#' cannot find that values are missing not at random, and it misses many biases of under one
#' standard error. It can also miss the bias of a mean where response depends on another incomplete
#' item, or on a variable that no model holds.
#'
#' @section Limits:
#' Outside rules, no draw lies beyond the reported values. If recipients belong there, because
#' nearly everyone at one end failed to answer, estimates are pulled inwards; a warning says when
#' that is clear. Standard errors are too small where an item has under about 50 respondents, and
#' in much smaller classes of `by` the estimates are biased too.
#'
#' An amount whose spread grows with its level suits the model. Noise that is skewed but equally
#' wide at all levels does not, since no scale makes it both symmetric and even. A logistic slope
#' for passing a threshold can then be biased by a standard error before the check warns, and a mean
#' by less. Plot the respondents' residuals from a linear model to see such noise. Make the residual
#' the item, and add the prediction back with `update()`; or for one item, use [svyimpute_pmm()].
#'
#' The variance reads only the bin of each respondent. Where an item's correlation with its
#' prediction is over about 0.985, as that of one wave with the next can be, the bins hide much of
#' its noise. Its mean is not affected. But the variance of its difference from a predictor is then
#' a tenth to a quarter too small, and that of its slope by up to about half. Imputing warns of such
#' an item. Make the difference or the ratio the item, and derive the other with `update()`.
#'
#' Items that determine each other through a covariate or a long sum, and go missing together, are
#' not drawn as a block unless `rules` state their relation. Their estimates can then be biased, and
#' their standard errors many times too large. Imputing warns of such items, and a statistic warns
#' if nearly all its variance comes from their models.
#'
#' An item without an order may have 50 categories, the predictors 2,000 columns, and the file 300
#' million draws. Items that fewer than five rows reported together cannot be related. A variance
#' cannot be carried from another step into this one, or from this one into another, so impute
#' related items in one call. An item with brackets is not checked, since its respondents say
#' nothing of those who gave only a bracket; its results say so.
#'
#' @inheritParams svyimpute_mc
#' @inheritParams svyimpute_regression
#' @param formula The items on the left, as names or tidyselect terms, or `.` for every column with
#'   holes. On the right, the covariates, which should hold every domain and regressor of your
#'   analyses. A variable on the right that has holes is imputed too, with a warning.
#' @param m The number of draws, from 2 to 1,000. `summary()` of a result shows the share of its
#'   variance that more would remove.
#' @param models A list of formulas that replace single items' predictors. A `.` stands for the
#'   default ones, as in `bmi ~ . - weight`.
#' @param eligible A one-sided formula in complete variables: rows where it is false neither give
#'   nor receive. Or a list with such a formula for each follow-up item, by name, which may read
#'   items. One formula without a name beside those holds for all items.
#' @param rules A list of one-sided formulas that each completed row must pass. [check_rules()] says
#'   how to write them, and what the method then does.
#' @param rule_tolerance How far reported values may miss a rule, in the items' units.
#' @param household A one-sided formula of the rows that belong together.
#' @param sweeps The number of sweeps, or `NULL` to stop when nothing drifts.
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
  household = NULL
) {
  check_number(m, "m", low = 2, high = 1000, whole = TRUE)
  if (!is.null(sweeps)) {
    check_number(sweeps, "sweeps", low = 1, high = 1000, whole = TRUE)
  }
  task <- start_task("chained", formula, design, eligible, seed, all_types, by)
  equations <- settled_equations(task, formula, models, rules, rule_tolerance, household)
  check_category_counts(task, equations)
  respondents <- lapply(rlang::set_names(task$items), count_respondents, task = task)
  check_covariate_levels(task, equations)
  model <- chained_model(task, equations, m)
  if (!is.null(household)) {
    model <- with_household_columns(task, model)
    model <- with_bystanders(task, model)
    model$hosts <- task$hosts
  }
  fitted <- fit_chain(task, model, if (!is.null(sweeps)) as.integer(sweeps))
  note_chain(task, model, fitted)
  # A ridge that was tuned to the data pools the levels, and so fits no respondent exactly.
  is_pooled <- function(item) all(unlist(pluck(fitted[[item]]$fits, "crowded")))
  task$lone[Filter(is_pooled, task$items)] <- NULL
  fills <- unname(Map(chain_fill, list(task), task$items, fitted, respondents))
  description <- paste("chained fractional imputation with", count_of(m, "draw"))
  add_step(task, fills, description, redraws = FALSE, remark = bracket_remark(model), model = model)
}

# The equations, once all that is certain has been filled in.
settled_equations <- function(task, formula, models, rules, tolerance, household) {
  # An item that was asked of everyone needs no gate.
  is_open <- function(gate, item) isTRUE(gate[[2]]) && item %in% task$items
  skips <- task$gates[!as.logical(Map(is_open, task$gates, rlang::names2(task$gates)))]
  sources <- task$sources
  # This makes items of the predictors that have holes.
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
  settle_task(task, rules, tolerance, skips, tied_pairs)
  equations <- if (is_plain) equations else read_equations(task, formula, models)
  accept_answer_marks(task, equations)
  equations
}

chain_fill <- function(task, item, fitted, respondents) {
  at <- recipient_places(task, item)
  column <- item_column(task, item)
  levels <- do.call(c, pluck(task$groups, "levels"))[[item]]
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
    members = if (!is.null(task$hosts)) task$rows[task$hosts %in% task$hosts[at]],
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
