# What donors under rules, and a household's donor, add to the linearized values. It is the drawn
# recipe, on the values that other passing donors would have given.

# For the rows `inside` that lack any of a block's fills: their `rows`; each one's `donor`;
# `values`, a matrix for each fill with a column for each alternative; the `others` who would have
# given them; the `inflation`; and each one's `host`, which its household's rows share.
passing_alternatives <- function(imp, block) {
  step <- step_of(imp, block$fills[[1]])
  set <- passing_set(imp, block$fills[[1]])
  at <- sort(lacking_any(block$fills))
  at <- at[block$inside[step$rows[at]]]
  hosts <- (set$hosts %||% seq_along(step$rows))[at]
  pools <- lapply(set$pools, function(pool) {
    replace(pool, "recipients", list(intersect(pool$recipients, hosts)))
  })
  pools <- Filter(function(pool) length(pool$recipients) > 0, pools)
  set$rule$spans <- neighbour_spans(pools, set$rule)
  set$seed <- set$seed + 2^32
  gifts <- passing_gifts(set, pools, unlist(pluck(block$fills, "item")), alternative_count)
  own <- match(hosts, pool_recipients(pools))
  others <- t(gifts$donors[, own, drop = FALSE])
  levels <- do.call(c, pluck(set$groups, "levels"))
  donor <- integer(length(at))
  values <- list()
  for (fill in block$fills) {
    lacks <- at %in% fill$at
    donor[lacks] <- fill$donor[match(at[lacks], fill$at)]
    given <- gifts$values[[fill$item]]
    values[[fill$item]] <- if (is.null(given)) {
      fill$column[step$rows[replace(others, !lacks, at[!lacks])]]
    } else {
      # Other donors' values need not be whole.
      column <- if (is.null(levels[[fill$item]])) as_double_column(fill$column[0])
      decoded(t(given[, own, drop = FALSE]), column, levels[[fill$item]])
    }
  }
  list(
    at = at,
    rows = step$rows[at],
    donor = donor,
    values = unname(values),
    others = others,
    inflation = if (any(set$points != 0)) span_inflation(pools, hosts, set$rule) else 1,
    host = match(hosts, hosts)
  )
}

# A slope on an item that hardly varies among a row's donors would be mostly noise, and can be
# enormous. So it must vary this much as the row's widest item does, each against its usual spread.
least_spread <- 0.05

# For each fill of the set that has a model, the moves of weight between each row's alternatives
# that raise the mean of its donors' values by 1, and leave the others' as they are.
donor_tilts <- function(imp, fills, draw) {
  step <- step_of(imp, fills[[1]])
  lacks <- lapply(fills, function(fill) draw$at %in% fill$at)
  given <- lapply(fills, function(fill) {
    values <- matrix(as_numbers(fill$column[step$rows])[draw$others], length(draw$at))
    values - rowMeans(values)
  })
  tilts <- lapply(given, `*`, 0)
  spreads <- lapply(given, function(values) rowMeans(values^2))
  usual <- vapply(spreads, mean, 0)
  for (rows in split(seq_along(draw$at), combine_codes(lapply(lacks, `+`, 1L)))) {
    own <- which(vapply(lacks, `[`, NA, rows[1]))
    widest <- do.call(pmax, Map(ratio_or_zero, lapply(spreads[own], `[`, rows), usual[own]))
    # A few rows that lack many items are repeated for each, which saves calls.
    for (moved in in_chunks(seq_along(own), max(1, 1000 %/% length(rows)))) {
      turn <- rep(seq_along(moved), each = length(rows))
      values <- lapply(given[own], take, rep(rows, length(moved)))
      chances <- array(1 / alternative_count, dim(values[[1]]))
      floors <- lapply(usual[own], function(variance) least_spread * widest * variance)
      found <- least_tilts(values, chances, indicators(moved[turn], length(own)), floors)
      for (one in seq_along(moved)) {
        tilts[[own[moved[one]]]][rows, ] <- found[turn == one, ]
      }
    }
  }
  tilts
}

# The fills whose models chose a block's donors.
modelled_fills <- function(imp, block) {
  fill <- block$fills[[1]]
  is_modelled <- function(other) other$bundle == fill$bundle && length(other$score) > 0
  Filter(is_modelled, imp$fills[step_of(imp, fill)$fills])
}

correct_passing <- function(block, context) {
  imp <- context$imp
  if (!any(block$inside[unlist(pluck(block$fills, "rows"))])) {
    return(list())
  }
  draw <- passing_alternatives(imp, block)
  is_alone <- length(passing_set(imp, block$fills[[1]])$items) == 1 &&
    !is_categorical(block$fills[[1]]$column)
  sloped <- if (is_alone) block$fills else modelled_fills(imp, block)
  tilts <- if (length(sloped) > 0) donor_tilts(imp, sloped, draw)
  width <- length(block$columns)
  chunks <- in_chunks(unique(draw$host), chunk_cells / (alternative_count * width))
  moments <- lapply(chunks, function(hosts) {
    passing_moments(block, draw, which(draw$host %in% hosts), tilts, context)
  })
  noise <- do.call(rbind, pluck(moments, "noise"))
  slopes <- Map(
    function(fill, position) {
      slope <- do.call(rbind, pluck(pluck(moments, "slopes"), position))
      aliased_to_zero(take(slope, match(fill$rows, draw$rows)))
    },
    sloped,
    seq_along(sloped)
  )
  list(
    entries = list(entry(draw$rows, -noise), hand_back(draw, noise, context)),
    nonresponse = Reduce(add_squares, pluck(moments, "nonresponse")),
    models = if (length(modelled_fills(imp, block)) > 0) {
      Map(drawn_slopes, sloped, slopes, list(context))
    },
    loading = if (is_alone && !anyDuplicated(draw$host)) {
      spreads <- sqrt(ratio_or_zero(1, alternative_count * rowSums(tilts[[1]]^2)))
      -slopes[[1]] * aliased_to_zero(spreads[match(sloped[[1]]$rows, draw$rows)])
    }
  )
}

passing_moments <- function(block, draw, which, tilts, context) {
  rows <- draw$rows[which]
  own <- rep.int(seq_along(rows), alternative_count)
  alternative <- rep(seq_len(alternative_count) - 1L, each = length(rows))
  values <- lapply(draw$values, `[`, which[own] + alternative * length(draw$rows))
  changes <- defined_changes(
    block,
    block$evaluate(rows[own], values) - take(block$evaluate(rows), own)
  )
  total <- function(values) sum_by(values, own, length(rows))
  shift <- total(changes) / alternative_count
  inflation <- rep_len(draw$inflation, length(draw$rows))[which]
  deviations <- (changes - take(shift, own)) * inflation
  together <- if (anyDuplicated(draw$host) > 0) {
    draw$host[which][own] + alternative * length(draw$host)
  }
  list(
    noise = -shift * inflation,
    slopes = lapply(tilts, function(tilt) total(changes * as.vector(take(tilt, which)))),
    nonresponse = squares(deviations, rows[own], context, 1 / alternative_count, together)
  )
}
