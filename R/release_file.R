#' Release an imputed file, with weights that carry the imputation
#'
#' After [svyimpute_chained()] or [svyimpute_fractional()], `as.svrepdesign()` gives a plain
#' replicate design whose standard errors include the imputation, in whatever takes one.
#' `release_file()` gives the same as a data frame, for people who use Stata, SAS or SPSS, or R
#' without svyimpute.
#'
#' @section The rows:
#' A complete unit has one row. An incomplete one has a row for each distinct draw, with its
#' fraction of the weight. In each replicate those fractions move as the imputation's models do. The
#' replicates are the design's own, or are built from it. If a finite population correction removes
#' some of the nonresponse variance, up to 256 more put it back. A hot deck with few `donors` may
#' have its replicates shrunk towards the full weights, so that none is negative; the scale makes up
#' for that.
#'
#' The design's data add `.unit`, the unit's position in the design, and `.fraction`. Those names
#' are not legal elsewhere, so the file has `impunit` and `impfrac`, with the weights `impwt` and
#' `imprepwt1`, `imprepwt2` and so on. Other names are changed only where Stata, SAS or SPSS would
#' refuse them, with a warning. The design's old weights may still be among the columns, and must
#' not be used.
#'
#' @section What its users must be told:
#' * **A count of rows is wrong.** That goes for `nrow()`, `unwtd.count()`, srvyr's
#'   `unweighted(n())`, the unweighted counts of tables, and the `n` of a model. Add up `.fraction`
#'   instead, as in `xtabs(.fraction ~ group, data)`. Design effects, AIC, bandwidths, `scale()`
#'   and the knots of splines count rows too.
#' * **Its weights must not be trimmed,** since a row has only a part of its unit's weight. Call
#'   `trimWeights()` on the imputed design, before releasing.
#' * A unit's rows are tied. Use `ties = "breslow"` in a Cox model whose times are not.
#' * Nothing is refused or checked. A variable that was not in the imputation's models has its
#'   association with the items weakened, so put every likely domain and regressor in them.
#' * The degrees of freedom are the whole design's. In a subset of the release they can be too high,
#'   so give `df` for a domain that lacks some PSUs, or take the subset before releasing.
#' * The jackknife is unreliable for a statistic that rests on a quantile, such as a poverty line.
#'   Release with the bootstrap or BRR for those.
#' * A function's own faults under replicates remain. In survey these are `svynls()`; `svyolr()`
#'   with a link other than the logit, or with a column called `w`; and `svyglm()` with `weights`,
#'   or with a `cbind(successes, failures)` outcome, whose trials its replicates ignore. It also
#'   stops early on a tiny deviance, so give an inverse Gaussian outcome units near 1. A column
#'   called `g` stops its models with an error.
#'
#' The design can be calibrated, even on imputed variables. survey's `calibrate()` then needs
#' `compress = FALSE`, as it does for any table of replicate weights.
#'
#' @section The set-up lines:
#' The attribute `"setup"` has lines for `R`, `Stata` and `SAS`, and the `notes` of any warning.
#' Those for R expect the file as `file`. Those for Stata and SAS were written from their manuals,
#' and have not been run. Both declare a jackknife with a multiplier for each replicate, which is
#' the same formula whatever the replicates are. SAS always centres on the estimate, as `mse = TRUE`
#' does. `haven::write_xpt()` keeps no value labels, so make factors text for it.
#'
#' @param design,imp An object from [svyimpute_chained()] or [svyimpute_fractional()]. It must have
#'   had its replicates before any calibration.
#' @param type survey's name for the replicates, in place of `variance`. As there, `"BRR"` has no
#'   Fay factor unless one is given. Every bootstrap is rescaled within strata.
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
  design <- release$design
  data <- design_data(design)
  replicates <- own_replicates(design)
  added <- c(
    list(impunit = data$.unit, impfrac = data$.fraction, impwt = design_weights(design)),
    stats::setNames(
      lapply(asplit(stats::weights(design, "analysis"), 2), as.vector),
      paste0("imprepwt", seq_len(replicates$count))
    )
  )
  columns <- portable_columns(data[!names(data) %in% c(".unit", ".fraction")], names(added))
  inform_of_counts(design, "`impfrac`")
  setup <- setup_lines(replicates, as.vector(survey::degf(design)))
  structure(as_frame(c(columns, added), nrow(data)), setup = c(setup, list(notes = release$notes)))
}

setup_lines <- function(replicates, degf) {
  # Enough digits to give the standard errors to 1e-10.
  multipliers <- as.character(signif(replicates$scale * replicates$rscales, 12))
  if (length(unique(multipliers)) == 1) {
    multipliers <- multipliers[1]
  }
  columns <- paste0("imprepwt1-imprepwt", replicates$count)
  wrapped <- function(text, ...) strwrap(paste0(text, ...), 90, exdent = 2)
  counts <- "A unit can have several rows. For an unweighted count, add up impfrac."
  stata <- wrapped(
    "svyset [pweight=impwt], jkrweight(",
    columns,
    ", multiplier(",
    paste(multipliers, collapse = " "),
    ")) vce(jackknife) dof(",
    degf,
    ")",
    if (replicates$mse) " mse"
  )
  list(
    R = c(
      paste("#", counts),
      wrapped(
        "design <- survey::svrepdesign(data = as.data.frame(file), weights = ~impwt, ",
        "repweights = \"^imprepwt[0-9]+$\", combined.weights = TRUE, type = \"other\", scale = 1, ",
        "rscales = rep_len(c(",
        toString(multipliers),
        "), ",
        replicates$count,
        "), mse = ",
        replicates$mse,
        ")"
      ),
      paste0("design$degf <- structure(", degf, ", `set-by-user` = TRUE)")
    ),
    Stata = c(
      "* Written from Stata's manual, and not run. Run these lines from a do-file.",
      paste("*", counts),
      paste0(stata, ifelse(seq_along(stata) < length(stata), " ///", ""))
    ),
    SAS = c(
      "/* Written from SAS's manual, and not run. It serves any SURVEY procedure. */",
      paste("/*", counts, "*/"),
      "proc surveymeans data=file varmethod=jackknife;",
      "weight impwt;",
      wrapped(
        "repweights ",
        columns,
        " / df=",
        degf,
        " jkcoefs=",
        paste(multipliers, collapse = " "),
        ";"
      ),
      "run;"
    )
  )
}
