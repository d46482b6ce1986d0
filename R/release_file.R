#' Release an imputed file, with replicate weights that include the imputation
#'
#' After [svyimpute_chained()] or [svyimpute_fractional()], `as.svrepdesign()` gives a plain
#' replicate design whose standard errors include the imputation, in any package that accepts such a
#' design. `release_file()` gives the same as a data frame, for people who use Stata, SAS, or R
#' without svyimpute.
#'
#' @section The rows:
#' A complete unit has one row. An incomplete one has a row for each distinct draw, with its
#' fraction of the weight. Those fractions differ between replicates, to reflect how the imputation
#' models would change under each replicate's weights. The replicates are the design's own, or are
#' built from it. If a finite population correction removes some of the nonresponse variance, up to
#' 256 extra replicates restore it. After a fractional hot deck with few `donors`, the replicate
#' weights may be shrunk towards the full-sample weights so that none is negative; the variance
#' multiplier compensates for that.
#'
#' The design's data add `.unit`, the unit's position in the design, and `.fraction`. Those names
#' are not legal in Stata or SAS, so the file has `impunit` and `impfrac`, with the weights `impwt`
#' and `imprepwt1`, `imprepwt2` and so on. The design's old weights may still be among the columns,
#' and must not be used.
#'
#' @section The columns:
#' The file can be written by haven's `write_dta()`, `write_xpt()` and `write_sav()`. A column is
#' changed only where one of them would refuse it or spoil it. A warning names the columns for each
#' of these changes:
#' * An illegal name is replaced.
#' * An `integer64` column becomes text if an ordinary number would round it.
#' * A factor becomes text if it has a level of over 120 bytes, or over 65,536 levels.
#' * An infinite number, or one beyond 1e74, becomes missing.
#' * A time with fractions of a second keeps its clock time, but in UTC. haven does the same to
#'   other times as it writes them.
#' * Value labels are dropped from text, and from codes that are not whole numbers in Stata's range.
#' * A column's label is cut to 80 characters.
#'
#' Every kind of missing value becomes a plain one. A duration becomes a number, with its units in
#' its label. `write_xpt()` keeps no value labels, so make factors text for it. SAS holds at most
#' 32,767 bytes of a text.
#'
#' @section What its users must be told:
#' * **A count of rows is wrong.** That goes for `nrow()`, `unwtd.count()`, srvyr's
#'   `unweighted(n())`, the unweighted counts of tables, and the `n` of a model. Add up `.fraction`
#'   instead, as in `xtabs(.fraction ~ group, data)`. Design effects, AIC, bandwidths, `scale()`
#'   and the knots of splines count rows too.
#' * **Its weights must not be trimmed,** since a row has only a part of its unit's weight. Call
#'   `trimWeights()` on the imputed design, before releasing.
#' * A unit's rows share its event time, and so look like ties to a Cox model. If the units' own
#'   times have no ties, use `ties = "breslow"`.
#' * No analysis is refused or checked for bias. A variable that was not in the imputation's models
#'   has its association with the items weakened, so put every likely domain and regressor in them.
#' * The degrees of freedom are the whole design's, also after a subset or a calibration. So give
#'   `df` for a domain that lacks some PSUs, or take the subset before releasing.
#' * The jackknife is unreliable for a statistic that rests on a quantile, such as a poverty line.
#'   Release with the bootstrap or BRR for those.
#' * survey's own problems with replicate designs remain. They affect `svynls()`; `svyolr()` with a
#'   link other than the logit, or with a column called `w`; and `svyglm()` with `weights`, or with
#'   a `cbind(successes, failures)` outcome, whose denominators its replicates ignore. `svyglm()`
#'   also stops iterating too early if the deviance is tiny, so rescale an inverse Gaussian outcome
#'   to values near 1. A column called `g` makes survey's models fail.
#'
#' The design can be calibrated, even on imputed variables. survey's `calibrate()` then needs
#' `compress = FALSE`, as it does for any table of replicate weights.
#'
#' @section The set-up lines:
#' The attribute `"setup"` has lines for `R`, `Stata` and `SAS`, and the `notes` of any warning.
#' Those for R expect a data frame called `file`. Those for Stata and SAS were written from their
#' manuals and Stata's code, and have not been run. Both declare the replicates as a jackknife with
#' a multiplier for each, because that formula covers every kind of replicate. A replicate whose
#' multiplier is 0 is left out of the file. In Stata's lines, `stratum()` groups the replicates with
#' equal multipliers, and is not the design's strata; it needs the `mse` option. All three programs
#' then give the standard errors of `as.svrepdesign()`, except as follows.
#'
#' * **With `mse = FALSE`,** survey centres on the replicates' mean. SAS centres on the estimate,
#'   and so does Stata if the multipliers differ. That makes a bootstrap standard error larger by
#'   about one part in `2 * replicates`, and others usually by less.
#' * **With more replicates than rows,** or over 2,500 with unequal multipliers, Stata's jackknife
#'   fails. Its lines then declare Fay's BRR, which has one multiplier. If need be the replicates
#'   are shrunk towards the full weights so that they share it, and centred on the estimate, with a
#'   warning. Shrinking is exact for totals. It is approximate for means, ratios and models, and
#'   unreliable for a quantile that is computed again in each replicate, so use Woodruff's interval.
#' * **With over 5,299 replicates** there are no lines for Stata.
#' * **With negative weights,** Stata gets `iweight`, and SAS its `NEGATIVE` option. That covers
#'   only the replicates: SAS omits a row whose full weight is negative, so calibrate with `bounds`.
#' * **With no degrees of freedom,** the lines give 1.
#'
#' @param design,imp An object from [svyimpute_chained()] or [svyimpute_fractional()]. If it is
#'   calibrated, it must have been given its replicates first.
#' @param type The kind of replicates by survey's name for it, as an alternative to `variance`. As
#'   in survey, `"BRR"` has no Fay factor unless one is given. Every bootstrap is rescaled within
#'   strata.
#' @param ... `fay.rho`, `replicates` and `mse`, as in [svyimpute_estimators].
#' @param variance `"auto"`, `"BRR"`, `"jackknife"` or `"bootstrap"`, as in [svyapply()].
#' @return A `svyrep.design`, or a data frame.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, data = apiclus1[c("dnum", "pw", "avg.ed", "meals")])
#' imp <- svyimpute_chained(avg.ed ~ meals, design, seed = 1)
#' svymean(~avg.ed, as.svrepdesign(imp))
#' file <- suppressWarnings(release_file(imp))
#' writeLines(attr(file, "setup")$Stata)
#' @name svyimputed_release
#' @importFrom survey as.svrepdesign
NULL

#' @rdname svyimputed_release
#' @export
as.svrepdesign.svyimputed <- function(design, type = "auto", ..., variance = "auto") {
  imp <- checked(design)
  is_untouched <- length(unlist(pluck(imputed_fills(imp), "rows"))) == 0 &&
    !any(vapply(imp$steps, has_joint_draws, NA))
  if (is_untouched && missing(variance)) {
    return(survey::as.svrepdesign(domain_design(imp), type = type, ...))
  }
  design <- released(imp, release_request(imp, variance, type, list(...)))$design
  inform_of_counts(design, "`.fraction`")
  with_call(design, sys.call(-1))
}

#' @rdname svyimputed_release
#' @export
release_file <- function(imp, type = "auto", ..., variance = "auto") {
  imp <- checked(imp)
  release <- released(imp, release_request(imp, variance, type, list(...)))
  file <- gather_cautions(portable_file(release$design))
  inform_of_counts(release$design, "`impfrac`")
  notes <- c(release$notes, file$notes)
  structure(file$value$data, setup = c(file$value$setup, list(notes = notes)))
}

# Returns the file's `data`, and its `setup` lines.
portable_file <- function(design) {
  data <- design_data(design)
  added <- list(impunit = data$.unit, impfrac = data$.fraction, impwt = design_weights(design))
  columns <- portable_columns(data[!names(data) %in% c(".unit", ".fraction")], names(added))
  replicates <- file_replicates(design)
  weights <- lapply(asplit(replicates$table, 2), as.vector)
  names(weights) <- paste0("imprepwt", seq_along(weights))
  file <- as_frame(c(columns, added, weights), nrow(data))
  setup <- list(
    R = r_lines(replicates),
    Stata = stata_lines(replicates, ncol(file)),
    SAS = sas_lines(replicates)
  )
  list(data = file, setup = setup)
}
