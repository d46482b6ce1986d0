# A released file's replicate weights, and the lines that declare them in R, Stata and SAS.
#
# Each program adds up the replicates' squared departures, times a multiplier for each. Stata is
# the one with limits, and they decide the form of the weights.

# Stata takes no longer list of multipliers.
most_stata_multipliers <- 2500

# Stata stores the replicates' names in 67,784 bytes, which so many fill.
most_stata_replicates <- 5299

# Stata's smallest edition holds 2,048 variables, and needs some for its own work.
most_basic_stata_columns <- 2000

# Returns the `weights` of the full sample, the `table` of replicate weights, their `multipliers`,
# `mse` and `degf`, and whether Stata must take them `as_fay` weights, and not as a jackknife.
file_replicates <- function(design) {
  own <- own_replicates(design)
  multipliers <- own$scale * own$rscales
  if (any(multipliers < 0)) {
    fail("design", "Stata and SAS refuse negative `rscales`. For R, use as.svrepdesign(imp).")
  }
  # Stata refuses a multiplier of 0, and such a replicate adds nothing.
  kept <- if (sum(multipliers != 0) > 1) multipliers != 0 else TRUE
  replicates <- list(
    weights = design_weights(design),
    table = stats::weights(design, "analysis")[, kept, drop = FALSE],
    multipliers = multipliers[kept],
    mse = own$mse,
    degf = file_degf(design)
  )
  count <- ncol(replicates$table)
  listed <- length(multiplier_text(replicates))
  # Stata's jackknife keeps each replicate's multiplier in a row of the data.
  is_too_many <- count > nrow(replicates$table) || listed > most_stata_multipliers
  replicates$as_fay <- count <= most_stata_replicates &&
    (is_too_many || any(replicates$multipliers == 0))
  if (replicates$as_fay) with_one_multiplier(replicates) else replicates
}

file_degf <- function(design) {
  degf <- as.vector(survey::degf(design))
  if (degf <= 0) {
    caution(
      "degf",
      "This design has no degrees of freedom, which Stata and SAS refuse, so the set-up lines ",
      "give it 1. Rely on its standard errors, and not on its intervals or tests."
    )
  }
  if (degf > 0) degf else 1
}

# Fay's formula has one multiplier, of at least 1 over the number of replicates. A replicate that
# had a smaller one is shrunk towards the full weights, which leaves a total's variance as it was.
with_one_multiplier <- function(replicates) {
  common <- max(replicates$multipliers, 1 / ncol(replicates$table))
  factors <- sqrt(replicates$multipliers / common)
  if (min(factors) > 1 - 1e-12) {
    return(replicates)
  }
  caution(
    "rescaled",
    "Stata cannot take these replicates with their own multipliers, so the file's are rescaled to ",
    "share one, and are centred on the estimate. Standard errors of totals are unchanged by the ",
    "rescaling, and those of means, ratios and models are close. For a quantile, use Woodruff's ",
    "interval."
  )
  departures <- replicates$table - replicates$weights
  replicates$table <- replicates$weights + sweep(departures, 2, factors, "*")
  replicates$multipliers[] <- common
  replicates$mse <- TRUE
  replicates
}

# Enough digits to give the standard errors to 1e-10.
number_text <- function(numbers) sprintf("%.12g", numbers)

# One for all replicates if they are equal, and otherwise one for each.
multiplier_text <- function(replicates) {
  text <- number_text(replicates$multipliers)
  if (all(text == text[1])) text[1] else text
}

weight_range <- function(replicates) paste0("imprepwt1-imprepwt", ncol(replicates$table))

wrapped <- function(...) strwrap(paste0(...), 90, exdent = 2)

counting_note <- "A unit can have several rows. For an unweighted count, add up impfrac."

centring_note <- "This centres on the estimate, where R centres on the replicates' mean."

r_lines <- function(replicates) {
  c(
    paste("#", counting_note),
    wrapped(
      "design <- survey::svrepdesign(data = as.data.frame(file), weights = ~impwt, ",
      "repweights = \"^imprepwt[0-9]+$\", combined.weights = TRUE, type = \"other\", scale = 1, ",
      paste0("rscales = rep_len(c(", toString(multiplier_text(replicates)), "), "),
      paste0(ncol(replicates$table), "), mse = ", replicates$mse, ")")
    ),
    "# A subset or a calibration deletes `degf`. survey then reads the longer name.",
    paste("design$degf <- design$degf_of_sample <-", number_text(replicates$degf))
  )
}

# `width` is the file's number of columns.
stata_lines <- function(replicates, width) {
  count <- ncol(replicates$table)
  if (count > most_stata_replicates) {
    cause <- paste0("Stata takes at most ", big(most_stata_replicates), " replicate weights")
    caution(
      "stata",
      cause,
      ", so this file has no lines for it. Release with variance = \"bootstrap\" and fewer ",
      "`replicates`. A design with its own replicates must be made with fewer."
    )
    return(paste0("* ", cause, ", so it cannot use this file."))
  }
  multipliers <- multiplier_text(replicates)
  # Stata ignores multipliers that differ within a stratum. With mse, the strata do nothing else.
  is_stratified <- !replicates$as_fay && length(multipliers) > 1
  method <- if (replicates$as_fay) {
    fay <- round(1 - 1 / sqrt(count * replicates$multipliers[1]), 12)
    paste0("brrweight(", weight_range(replicates), ") fay(", number_text(abs(fay)), ") vce(brr)")
  } else {
    strata <- paste(match(multipliers, unique(multipliers)), collapse = " ")
    paste0(
      paste0("jkrweight(", weight_range(replicates), ", "),
      paste0("multiplier(", paste(multipliers, collapse = " "), ")"),
      if (is_stratified) paste0(" stratum(", strata, ")"),
      ") vce(jackknife)"
    )
  }
  command <- wrapped(
    # A pweight cannot be negative.
    if (any(replicates$weights < 0)) "svyset [iweight=impwt], " else "svyset [pweight=impwt], ",
    method,
    paste0(" dof(", number_text(replicates$degf), ")"),
    if (replicates$mse || is_stratified) " mse"
  )
  notes <- c(
    "Written from Stata's manual and code, and not run. Run these lines from a do-file.",
    counting_note,
    if (is_stratified && !replicates$mse) centring_note,
    if (width > most_basic_stata_columns) {
      "So many variables need Stata/SE or MP. Before opening the file, type: set maxvar 32767"
    }
  )
  c(paste("*", notes), paste0(command, ifelse(seq_along(command) < length(command), " ///", "")))
}

sas_lines <- function(replicates) {
  omitted <- sum(replicates$weights < 0)
  problem <- paste0("SAS omits a row with a negative weight, and this file has ", big(omitted), ".")
  if (omitted > 0) {
    caution("sas", problem, " Its estimates would be wrong. Calibrate with `bounds` above 0.")
  }
  is_negative <- min(replicates$table) < 0
  notes <- c(
    "Written from SAS's manual, and not run. It serves any SURVEY procedure.",
    counting_note,
    if (!replicates$mse) centring_note,
    if (is_negative) "Older releases of SAS lack the NEGATIVE option, and cannot use this file."
  )
  c(
    paste("/*", notes, "*/"),
    if (omitted > 0) paste("%put ERROR:", problem, "These estimates are wrong.;"),
    "proc surveymeans data=file varmethod=jackknife;",
    "weight impwt;",
    wrapped(
      paste("repweights", weight_range(replicates), "/"),
      if (is_negative) " negative",
      paste0(" df=", number_text(replicates$degf)),
      paste0(" jkcoefs=", paste(multiplier_text(replicates), collapse = " "), ";")
    ),
    "run;"
  )
}
