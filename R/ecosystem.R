#' Other packages on an imputed design
#'
#' Most packages take either one of our fits, or the [released design][svyimputed_release]. None of
#' them is needed to use svyimpute.
#'
#' * **broom**: `tidy()` takes any result or fit.
#' * **convey** takes the imputed design itself, as in `svygini(~income, imp)`, also in `svyby()`.
#'   It needs no `convey_prep()`. The variance is that of [svyapply()], but with the bootstrap where
#'   that would build a jackknife. A subset is a domain, so its poverty rate uses the whole sample's
#'   poverty line. `svylorenz()` needs the released design.
#' * **emmeans** takes a fit, and holds covariates at their means in the completed file.
#' * **marginaleffects** takes a fit from `svyglm()`. Give it `newdata = as.data.frame(imp)`, and
#'   the weights as `wts`.
#' * **gtsummary**: `tbl_regression()` takes a fit. `tbl_svysummary()` takes the released design, if
#'   your version accepts replicate designs. If its `by` fails there, use `tbl_strata()`.
#' * **srvyr**: `as_survey(imp)` is the released design.
#' * **tableone** takes the released design.
#'
#' **On the released design, every unweighted count is wrong**, since a unit has several rows:
#' srvyr's `unweighted(n())`, and gtsummary's `{n_unweighted}` and `{N_unweighted}`. Add up
#' `.fraction`, as in `summarise(n = unweighted(sum(.fraction)))`, or take counts from
#' `as.data.frame(imp)`. tableone's `Missing` counts rows too, and so do emmeans' and
#' marginaleffects' means of covariates for a model that was fitted to the released design.
#'
#' marginaleffects averages over one completed file, and holds its covariates fixed. Its standard
#' errors then include the imputation only through the coefficients.
#'
#' @name svyimputed_ecosystem
NULL
