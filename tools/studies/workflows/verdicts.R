# Runs one workflow on samples until each of its statistics has a verdict.

most_bias <- 0.5
most_variance_error <- 0.25

# The samples after which a clear case is dropped.
checkpoints <- c(6, 20, 50, 100, 150, 250, 400, 700)

last_estimate <- function(call, design) {
  result <- eval(call, list(design = design))
  c(tail(as.vector(coef(result)), 1), tail(as.vector(as.matrix(SE(result))), 1))
}

# survey fails on an NA outside the domain of a calibrated design, and `pay` has those by rule.
with_full_response <- function(call, design) {
  if (!"na.rm" %in% names(call)) {
    design$variables$pay[!design$variables$work] <- 0
  }
  suppressWarnings(last_estimate(call, design))
}

# A statistic on one sample. Any error that is not the package's own stops the study.
observe <- function(call, imp, sample) {
  row <- c(
    refused = 1,
    warned = 0,
    noted = 0,
    conservative = 0,
    estimate = NA,
    se = NA,
    full = NA,
    full_se = NA,
    truth = 0
  )
  if (is.null(imp)) {
    return(row)
  }
  notes <- character()
  answer <- unless_refused(
    withCallingHandlers(
      last_estimate(call, imp),
      svyimpute_analysis = function(analysis) notes <<- c(notes, analysis$about$notes),
      svyimpute_warning = function(condition) {
        row[["warned"]] <<- 1
        invokeRestart("muffleWarning")
      }
    )
  )
  if (is.null(answer)) {
    return(row)
  }
  row[c("refused", "estimate", "se")] <- c(0, answer)
  row[c("noted", "conservative")] <- c(
    any(startsWith(notes, "This assumes")),
    any(grepl("conservative", notes))
  )
  if (!row[["warned"]]) {
    row[c("full", "full_se")] <- with_full_response(call, sample$design)
    if (!is.null(sample$census)) {
      row[["truth"]] <- with_full_response(call, sample$census)[1]
    }
  }
  row
}

# Bias and variance are measured against the same sample with full response. That takes out the
# complete-data estimator's own faults, and most of the Monte Carlo error.
measure <- function(rows) {
  change <- rows$estimate - rows$full
  sampling <- rows$full - rows$truth
  added <- (change - mean(change)) * (change - mean(change) + 2 * (sampling - mean(sampling)))
  # In a census, full response has no error.
  if (isTRUE(all(rows$full_se < 1e-9 * abs(rows$full), na.rm = TRUE))) {
    added <- (change - mean(change))^2
  }
  actual <- added + ifelse(is.na(rows$full_se), 0, rows$full_se^2)
  ratio <- mean(rows$se^2) / mean(actual)
  size <- sqrt(max(mean(rows$se^2), 1e-24 * mean(rows$full^2)))
  exact <- all(abs(change) <= 1e-9 * abs(rows$full))
  c(
    bias = if (exact) 0 else mean(change) / size,
    bias_error = if (exact) 0 else sd(change) / size / sqrt(nrow(rows)),
    ratio = if (exact && mean(actual) <= 1e-18 * mean(rows$full^2)) 1 else ratio,
    ratio_error = if (exact) {
      0
    } else {
      sd(rows$se^2 / ratio - actual) / abs(mean(actual)) / sqrt(nrow(rows))
    }
  )
}

# `verdict` is NA while more samples are needed.
judge <- function(rows, is_last) {
  rows <- as.data.frame(rows)
  silent <- rows[rows$refused + rows$warned == 0 & is.finite(rows$se), ]
  verdict <- function(text, figures = c(bias = NA, bias_error = NA, ratio = NA, ratio_error = NA)) {
    data.frame(
      verdict = text,
      samples = nrow(rows),
      silent = nrow(silent),
      noted = mean(silent$noted),
      as.list(figures)
    )
  }
  if (nrow(silent) == 0 || nrow(silent) < nrow(rows) / 2 && nrow(rows) >= 20) {
    return(verdict(if (sum(rows$refused) >= sum(rows$warned)) "refused" else "warned"))
  }
  if (nrow(silent) < 40) {
    return(verdict(NA))
  }
  figures <- measure(silent)
  high <- if (all(silent$conservative == 1)) Inf else 1 + most_variance_error
  # How far the worse figure lies beyond its limit, in Monte Carlo errors.
  excess <- max(
    (abs(figures[["bias"]]) - most_bias) / figures[["bias_error"]],
    log(max(figures[["ratio"]], 1e-9) / high) / figures[["ratio_error"]],
    log((1 - most_variance_error) / max(figures[["ratio"]], 1e-9)) / figures[["ratio_error"]]
  )
  verdict(decide(excess, is_last), figures)
}

# An early look needs a clearer failure, since there are many looks.
decide <- function(excess, is_last) {
  if (excess > if (is_last) 2 else 4) {
    "failed"
  } else if (excess < -1 || is_last) {
    "sound"
  } else {
    NA
  }
}

unless_refused <- function(code) {
  tryCatch(code, svyimpute_error = function(error) {
    if (inherits(error, "svyimpute_error_internal")) stop(error)
  })
}

# NULL if a step refuses the sample.
run_steps <- function(workflow, design) {
  run <- function(imp, step) quietly(eval(step, list(imp = imp)))
  unless_refused(Reduce(run, workflow$steps, with_holes(design, workflow$world, workflow$blocks)))
}

# A data frame with a row for each statistic.
run_workflow <- function(seed) {
  workflow <- draw_workflow(seed)
  open <- seq_along(workflow$statistics)
  rows <- verdicts <- vector("list", length(open))
  for (count in seq_len(max(checkpoints))) {
    set.seed(seed * 1000 + count)
    sample <- draw_sample(workflow$world)
    imp <- run_steps(workflow, sample$design)
    rows[open] <- Map(rbind, rows[open], lapply(workflow$statistics[open], observe, imp, sample))
    if (count %in% checkpoints) {
      verdicts[open] <- lapply(rows[open], judge, count == max(checkpoints))
      open <- open[is.na(vapply(verdicts[open], function(one) as.character(one$verdict), ""))]
    }
    if (length(open) == 0) break
  }
  text <- function(call) paste(deparse(call, 500), collapse = "")
  cbind(
    seed,
    design = workflow$world$design,
    pattern = workflow$world$pattern,
    steps = length(workflow$steps),
    chain = paste(vapply(workflow$steps, text, ""), collapse = "; "),
    statistic = vapply(workflow$statistics, text, ""),
    do.call(rbind, verdicts)
  )
}
