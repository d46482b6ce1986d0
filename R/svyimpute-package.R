#' svyimpute: imputation on survey designs, with standard errors that include it
#'
#' Impute on a design with [svyimpute_chained()] or another imputation function, and then use
#' survey's own estimators on the result. Start with `vignette("svyimpute")`. [svyapply()] serves
#' any other statistic, [release_file()] any other software, and [svyimputed_ecosystem] lists the
#' packages that work. Weights can be [calibrated afterwards][svyimputed_weights].
#'
#' @section Promises:
#' 1. An observed value never changes, unless `partial = "replace"` asks for it.
#' 2. A point estimate is what survey gives on the completed file, or on its fractions.
#' 3. No standard error is naive unless it was asked for.
#' 4. Whatever was dropped, floored or did not converge gives a warning, and stays in `summary()`.
#' 5. `set.seed()` or `seed =` fixes the result, for any number of threads. An object saved with
#'    `saveRDS()` works in a new process, and in later releases.
#' 6. When in doubt, it stops. An argument is honoured or refused, and a printed label is true.
#'
#' @section Input:
#' `NA`, `NaN`, haven's tagged `NA` and SPSS's user-defined missing values are all missing. Items
#' come back with their class, levels and labels; an integer item turns double only where the method
#' makes fractions. Rows with zero weight neither give nor receive. Only [svyimpute_nn()] takes
#' negative weights. A covariate must be complete, or imputed by an earlier step; only
#' [svyimpute_chained()] imputes its own.
#'
#' Blank text, text in the wrong encoding and infinite values are errors. Values that differ only in
#' case, spaces, punctuation or Unicode form, numbers or dates stored as text, answers such as
#' "Refused", and likely refusal codes such as 99 give warnings. So do an item that has only one
#' value, as a box to tick has, and one that is imputed where it is labelled "not applicable".
#'
#' @section Skip patterns that were not declared:
#' An item that was not asked must not be imputed. So every method looks through the design's other
#' columns, apart from the weights, for levels or a range of values at which next to nobody reported
#' an item. Next to nobody is at most one answer for every 50 that those rows would have given, had
#' they answered as often as the others. Skips may be nested, or have two filters of which either
#' leads to the item. A blank counts as a level in a column that has only one value, and so does a
#' missing value that is labelled "not applicable" or the like. One warning, of class
#' `svyimpute_warning_skip`, gives the `eligible` to paste, and stays in `summary()`. The imputation
#' itself is not changed.
#'
#' A skip needs ten rows, and must pass Fisher's test at the 0.1% level over all items, columns and
#' cuts. Response must also drop at once, and not along a logistic curve. Where whole clusters gave
#' no answer, the test counts clusters.
#'
#' Check the code against the questionnaire. The data cannot tell a filter from a column that copies
#' it, or from a flag for nonresponse. If everyone was asked, say `eligible = ~ TRUE`.
#'
#' Where a filter is blank, the answers to its follow-up tell whether those rows were asked. If some
#' were and some were not, the filter must be imputed with it, in one call of [svyimpute_chained()].
#' If all were, the filter was probably not asked itself, and must not be imputed there. Where no
#' condition would be right, the warning says what to do in words.
#'
#' The search misses a skip that depends on a sum or a difference of columns, on a category of over
#' 100 levels, or on the unlabelled blanks of a column with several values. It can miss one that
#' holds under 1% of an item's holes. In under about 300 rows it can miss a cut in a number, or two
#' filters.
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
#' a progress bar and stops on Ctrl-C or at a `setTimeLimit()`.
#' When a future plan with several workers is set, and
#' future.apply is installed, replicate refits are spread over it, with identical results. So are
#' the classes of `svyimpute_chained(by =)`, of which each worker gets only its own rows. The
#' workers need svyimpute installed.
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
