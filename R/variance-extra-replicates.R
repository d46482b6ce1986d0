# The nonresponse variance that a finite population correction removes, put back as extra
# replicates. They keep every unit's weight in the estimate, and refit the imputation with weights
# that are moved up or down at random.

# With so many, a census's standard error has about 4% of simulation error, and others have less.
most_extra_replicates <- 256

# The size of their moves, as a proportion of the largest that keeps every weight positive.
extra_move_size <- 0.5

# The plan's replicates, and the extra ones if there are `term_sets` to correct. They also have
# `extra`, which marks those, and each row's `sampling_fractions`.
with_extra_replicates <- function(imp, plan, term_sets) {
  own <- plan$replicates
  weights <- list(
    present = design_weights(imp$design),
    original = design_weights(original_design(imp))
  )
  fractions <- rep_len(plan$sampling_fractions, row_count(imp))
  signs <- if (length(term_sets) > 0 && any(fractions > 0)) {
    extra_signs(imp, fractions, weights$present)
  }
  if (is.null(signs) && !is.null(own)) {
    return(c(own, list(extra = logical(own$count))))
  }
  # A census without imputed values has no variance, so it gets two replicates that change nothing.
  signs <- signs %||% matrix(0, length(fractions), 2)
  count <- (own$count %||% 0) + ncol(signs)
  check_replicate_file_limit(length(fractions), count)
  table_of <- function(replicates, extra) {
    table <- if (!is.null(own)) replicate_table(replicates, seq_along(fractions))
    list(table = list(cbind(table, extra)))
  }
  scale <- own$scale %||% 1
  moved <- weights$original * (1 + extra_move_size * sqrt(fractions) * signs)
  labels <- c(own$label, paste(ncol(signs), "replicates of the nonresponse"))
  replicates <- new_replicates(
    weights = table_of(own, array(weights$present, dim(signs))),
    original_weights = table_of(original_replicates(own), moved),
    count = count,
    type = "other",
    label = paste(labels, collapse = " and "),
    key = paste(own$key, "extra", rlang::hash(weights$present)),
    scale = scale,
    rscales = c(own$rscales, rep(1 / (ncol(signs) * extra_move_size^2 * scale), ncol(signs))),
    mse = own$mse %||% TRUE,
    sampling_fractions = fractions
  )
  c(replicates, list(extra = seq_len(count) > count - ncol(signs)))
}

# Each unit's sign in each extra replicate. They are rows of a Hadamard matrix, so the variance is
# exact while each unit has its own row. Beyond that, the units that count most get different rows.
extra_signs <- function(imp, fractions, weights) {
  # A household's members are moved together.
  households <- imputed_households(imp) %||% seq_along(fractions)
  members <- which(fractions > 0 & weights != 0)
  units <- members[!duplicated(households[members])]
  wanted <- min(length(units) + 1, most_extra_replicates * min(2 * max(fractions)^2, 1))
  patterns <- 2 * (survey::hadamard(2^ceiling(log2(max(wanted, 8))) - 1) > 0) - 1
  # Without the constant pattern, the replicates centre on the estimate.
  patterns <- (patterns * rep(patterns[1, ], each = nrow(patterns)))[-1, ]
  signs <- matrix(0, length(fractions), ncol(patterns))
  signs[units, ] <- with_seed(imp$steps[[1]]$seed, {
    ranks <- order(order(-fractions[units] * weights[units]^2, stats::runif(length(units))))
    patterns[(ranks - 1) %% nrow(patterns) + 1, , drop = FALSE] *
      sample(c(-1, 1), length(units), TRUE)
  })
  signs[members, ] <- signs[units[match(households[members], households[units])], ]
  signs
}

# A unit's true value varies as its fractional values do. To add that variance, each extra replicate
# moves weight towards one of them, drawn by their fractions.
with_own_noise <- function(imp, stacked, fractions, replicates) {
  split <- which(stacked$fraction < 1)
  if (!any(replicates$extra) || length(split) == 0 || is.null(replicates$original_weights)) {
    return(fractions)
  }
  rows <- stacked$rows[split]
  sizes <- rle(rows)$lengths
  households <- (imputed_households(imp) %||% seq_len(row_count(imp)))[rle(rows)$values]
  first_members <- match(households, households)
  inflation <- rep(1, length(split))
  for (set in Filter(function(set) is_chain(imp$steps[[set$step]]), stacked$draws)) {
    # The mean of a few draws is noisy too, and they spread less than what they are drawn from.
    copies <- imp$steps[[set$step]]$model$copies
    inflation[!is.na(set$draw[split])] <- (copies + 1) / (copies - 1)
  }
  part <- extra_move_size * sqrt(replicates$sampling_fractions[rows] * inflation)
  with_seed(imp$steps[[1]]$seed + 1, {
    for (replicate in which(replicates$extra)) {
      moved <- fractions[split, replicate]
      picked <- position_at(
        sizes,
        moved,
        seq_along(sizes),
        stats::runif(length(sizes))[first_members]
      )
      fractions[split, replicate] <- (1 - part) * moved + part * (seq_along(split) %in% picked)
    }
  })
  fractions
}
