#' svyimpute: imputation on survey designs, with standard errors that include it
#'
#' Impute on a design with [svyimpute_chained()] or another imputation function, and then use
#' survey's own estimators on the result. Start with `vignette("svyimpute")`. Use [svyapply()] for
#' any other statistic, and [release_file()] for other software. [svyimputed_ecosystem] lists the
#' packages that work. Weights can be [calibrated afterwards][svyimputed_weights].
#'
#' @section Terms:
#' An *item* is a variable that is imputed. For each item, a *respondent* reported it, a *recipient*
#' gets an imputed value, and a *donor* is a respondent whose value or residual is used. A *class*
#' is an imputation class. A *step* is one call of an imputation function; its result can be the
#' design of the next. Chained and fractional imputation give a recipient several *draws* of its
#' missing items, each with a *fraction* of its weight. A *naive* standard error treats imputed
#' values as observed.
#'
#' @section Promises:
#' 1. An observed value never changes, unless `partial = "replace"` asks for it.
#' 2. A point estimate is what survey gives on the completed file, or on all the draws with their
#'    fractions.
#' 3. No standard error is naive unless it was asked for.
#' 4. A dropped column, a truncated probability or a fit that did not converge gives a warning, and
#'    stays in `summary()`.
#' 5. `set.seed()` or `seed =` fixes the result, for any number of threads. An object saved with
#'    `saveRDS()` works in a new process, and in later releases.
#' 6. In a doubtful case the package stops with an error. No argument is silently ignored, and a
#'    result names the variance that was really used.
#'
#' @section Input:
#' `NA`, `NaN`, haven's tagged `NA` and SPSS's user-defined missing values are all missing. Items
#' come back with their class, levels and labels; an integer item turns double only if the method
#' imputes values that are not whole. Rows with zero weight are neither imputed nor used to impute.
#' Only [svyimpute_nn()] takes negative weights. A covariate must be complete, or imputed by an
#' earlier step; only [svyimpute_chained()] imputes incomplete covariates.
#'
#' Blank text, text in the wrong encoding and infinite values are errors. Values that differ only in
#' case, spaces, punctuation or Unicode form, numbers or dates stored as text, answers such as
#' "Refused", and likely refusal codes such as 99 give warnings. So does an item whose reported
#' values are all the same, such as a tick box, and a missing value that is imputed although it is
#' labelled "not applicable".
#'
#' @section Skip patterns that were not declared:
#' An item that was not asked must not be imputed. So every method searches the design's other
#' columns, apart from the weights, for a *filter*: a column with some levels, or a range of values,
#' at which almost nobody reported the item. That means a response rate of at most a fiftieth of the
#' other rows'. The search finds nested skips, and items that are asked if either of two filters
#' holds. A missing value counts as a level of the filter if it is labelled "not applicable" or the
#' like, or if the column has only one other value. One warning, of class `svyimpute_warning_skip`,
#' gives an `eligible` argument to paste, and stays in `summary()`. The imputation itself is not
#' changed.
#'
#' A skip must cover ten rows, and pass Fisher's exact test at the 0.1% level, corrected for the
#' number of items, columns and cut points searched. Response must also drop abruptly, and not along
#' a logistic curve. Where whole clusters gave no answer, the test counts clusters in place of rows.
#'
#' Check the suggestion against the questionnaire. The data cannot tell a filter from a column that
#' copies it, or from a flag for nonresponse. If everyone was asked, say `eligible = ~ TRUE`.
#'
#' Where the filter itself is missing, the answers to the follow-up question show whether those rows
#' were asked it. If only some were, impute the filter and the follow-up in one call of
#' [svyimpute_chained()]. If all were, the filter was probably not asked there, and must not be
#' imputed. Where no `eligible` would be right, the warning says in words what to do.
#'
#' The search misses a skip that depends on a sum or a difference of columns, on a factor of over
#' 100 levels, or on the unlabelled missing values of a column with several values. It can miss one
#' that accounts for under 1% of an item's missing values. With under about 300 rows, it can miss a
#' cut point in a number, or a skip with two filters.
#'
#' @section Conditions:
#' Errors have the class `svyimpute_error`, and warnings `svyimpute_warning`. Each also has a
#' subclass, such as `svyimpute_error_refused`, `svyimpute_error_no_respondent`,
#' `svyimpute_error_limit`, `svyimpute_warning_omitted` or `svyimpute_warning_codes`.
#'
#' @section Limits:
#' More than 2,000 model columns, 20,000 refits, 50 million fractional rows or 200 million replicate
#' weights in a release are refused before they are allocated. Two-phase and database-backed designs
#' are not supported, but a second phase can be imputed on the design of the first.
#'
#' @section Threads and clusters:
#' `options(svyimpute.threads =)` sets the number of threads, which is 2 by default. Long work shows
#' a progress bar and stops on Ctrl-C or at a `setTimeLimit()`. When a future plan with several
#' workers is set, and future.apply is installed, replicate refits are spread over it, with
#' identical results. So are the classes of `svyimpute_chained(by =)`, and each worker gets only the
#' rows of its classes. The workers need svyimpute installed.
#'
#' @examplesIf requireNamespace("future.apply", quietly = TRUE)
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_mr(avg.ed ~ api00 + meals, design, response = ~api00)
#' \donttest{
#' future::plan(future::multisession, workers = 2)
#' svymean(~avg.ed, imp, variance = "bootstrap")
#' future::plan(future::sequential)
#' }
#' @useDynLib svyimpute, .registration = TRUE
#' @importFrom stats coef gaussian na.exclude na.fail na.omit update weights
#' @importFrom survey degf svyby svychisq svycontrast svyglm svymean svyquantile svyratio svytable
#' @importFrom survey svytotal svyttest withReplicates
#' @keywords internal
"_PACKAGE"
