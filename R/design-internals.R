# What is inside survey's design objects. Only the files design-internals*.R know this.

design_data <- function(design) design$variables

# Whatever held the data before, a plain data frame holds it after, with no column copied.
with_design_data <- function(design, columns) {
  design$variables <- as_frame(columns, row_names = .row_names_info(design$variables, 0L))
  oldClass(design) <- setdiff(oldClass(design), c("grouped_svy", "tbl_svy", "convey.design"))
  # convey's copy of the design would keep the missing values.
  attr(design, "full_design") <- NULL
  design
}

design_call <- function(design) design$call

with_call <- function(design, call) {
  design$call <- call
  design
}

has_replicates <- function(design) inherits(design, "svyrep.design")

is_calibrated <- function(design) !is.null(design$postStrata)

# subset() drops rows from most designs, but only zeroes the weights of these.
keeps_rows <- function(design) {
  is_calibrated(design) || inherits(design, "pps") || isTRUE(design$pps)
}

design_weights <- function(design) {
  weights <- if (has_replicates(design)) design$pweights else 1 / design$prob
  if (is.data.frame(weights)) {
    weights <- weights[[1]]
  }
  # In place, where as.double() would copy the weights and their names.
  attributes(weights) <- NULL
  as.double(weights)
}

design_rows <- function(design, keep) {
  if (all(keep)) {
    return(design)
  }
  if (!inherits(design, "pps")) {
    return(design[keep, ])
  }
  # survey does not register `[` for these, and warns of lonely PSUs that their variance ignores.
  domain <- suppressWarnings(do.call(subset, list(design, keep)))
  domain$call <- design$call
  domain
}

# The design's rows in another order.
reordered_design <- function(design, positions) design[positions, ]

# The fields through which survey's functions would reach the completed data, or its weights.
design_fields <- c(
  "variables",
  "prob",
  "allprob",
  "cluster",
  "strata",
  "fpc",
  "postStrata",
  "phase1",
  "dcheck",
  "pweights",
  "repweights"
)

# A design of independent rows, for calling survey where only its point estimate is wanted. The rows
# are dealt into at most `clusters` PSUs, which makes survey's unwanted variance cheap.
independent_design <- function(data, weights, keeps_rows = FALSE, clusters = length(weights)) {
  size <- length(weights)
  clusters <- min(clusters, size)
  frame <- function(values) as_frame(list(id = values), size)
  structure(
    list(
      cluster = frame(rep_len(seq_len(clusters), size)),
      strata = frame(rep(1L, size)),
      has.strata = FALSE,
      prob = 1 / weights,
      allprob = frame(1 / weights),
      variables = data,
      pps = keeps_rows,
      fpc = list(popsize = NULL, sampsize = matrix(max(clusters, 2L), size, 1))
    ),
    class = c("survey.design2", "survey.design")
  )
}

# Each row's first-stage unit and stratum, or NULL for a replicate design.
first_stage <- function(design) {
  if (has_replicates(design)) {
    return(NULL)
  }
  populations <- design$fpc$popsize
  list(
    psu = design$cluster[[1]],
    stratum = design$strata[[1]],
    stratified = isTRUE(design$has.strata),
    sampled = as.matrix(design$fpc$sampsize)[, 1],
    population = if (!is.null(populations)) as.matrix(populations)[, 1],
    later_corrections = NCOL(populations) > 1
  )
}

# Whether the design is known to have no clusters.
samples_single_units <- function(design) {
  !has_replicates(design) && anyDuplicated(first_stage(design)$psu) == 0
}

has_fpc <- function(design) inherits(design, "pps") || !is.null(design$fpc$popsize)

# Whether survey's option gives a stratum of one PSU no variance of its own.
drops_lonely_psus <- function() {
  isTRUE(getOption("survey.lonely.psu") %in% c("certainty", "remove", "average"))
}

# The share of each row's variance that the design's own variance leaves out: by its finite
# population corrections, or because the row's PSU is alone in its stratum.
sampling_fractions <- function(design) {
  if (inherits(design, "pps")) {
    return(pmin(design$prob, 1))
  }
  sampled <- as.matrix(design$fpc$sampsize)
  is_dropped <- if (drops_lonely_psus()) sampled == 1
  if (!has_fpc(design)) {
    return(if (any(is_dropped[, 1])) as.double(is_dropped[, 1]) else 0)
  }
  populations <- as.matrix(design$fpc$popsize)
  # This option is TRUE, or the number of stages that count.
  counted <- as.integer(getOption("survey.ultimate.cluster", FALSE))
  # A later stage counts in proportion to the fractions of those before it.
  reached <- 1
  lost <- 0
  for (stage in seq_len(min(ncol(populations), counted[counted > 0]))) {
    fractions <- as.vector(sampled[, stage] / populations[, stage])
    lost <- lost + reached * (1 - fractions) * (is_dropped[, stage] %||% FALSE)
    reached <- reached * fractions
  }
  unname(reached + lost)
}

# The design's variance of the totals of `values`, which are weighted already. Rows outside `keep`
# hold zeros.
design_variance <- function(design, values, keep) {
  if (inherits(design, "pps")) {
    totals <- survey::svytotal(ratio_or_zero(values, design_weights(design)), design)
    return(as.matrix(attr(totals, "var")))
  }
  if (!all(keep) && !keeps_rows(design)) {
    # As in survey, the options for lonely PSUs then see only the domain's strata.
    design$variables <- NULL
    design <- design[keep, ]
    values <- values[keep, , drop = FALSE]
  }
  survey::svyrecvar(
    x = values,
    clusters = design$cluster,
    stratas = design$strata,
    fpcs = design$fpc,
    postStrata = design$postStrata
  )
}

# Replicate weights as the core reads them in place: `base * table[index, ]`.
weight_table <- function(repweights, base) {
  compressed <- inherits(repweights, "repweights_compressed")
  table <- if (compressed) repweights$weights else repweights
  table <- if (is.data.frame(table)) unname(as.list(table)) else list(table)
  as_double <- function(columns) if (is.double(columns)) columns else columns + 0
  list(
    table = lapply(table, as_double),
    index = if (compressed) as.integer(repweights$index),
    base = base
  )
}

own_replicates <- function(design) {
  weights <- weight_table(design$repweights, if (!design$combined.weights) design_weights(design))
  count <- sum(vapply(weights$table, NCOL, 0))
  new_replicates(
    label = paste0("the design's ", count, " ", design$type, " replicates"),
    key = "own",
    weights = weights,
    count = count,
    type = design$type,
    scale = design$scale,
    rscales = rep_len(design$rscales %||% 1, count),
    mse = isTRUE(design$mse),
    made_with_fpc = !is.null(design$selfrep)
  )
}

# A replicate design from the replicates that were built for `design`.
as_replicate_design <- function(design, replicates) {
  table <- list(weights = replicates$weights$table[[1]], index = replicates$weights$index)
  structure(
    list(
      repweights = structure(table, class = c("repweights_compressed", "repweights")),
      pweights = design_weights(design),
      type = replicates$type,
      scale = replicates$scale,
      rscales = replicates$rscales,
      mse = replicates$mse,
      combined.weights = FALSE,
      variables = design$variables,
      call = design$call
    ),
    class = "svyrep.design"
  )
}
