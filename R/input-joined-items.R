# The items that rules, skip conditions or near-exact relations join, as the core reads them.

# Splits the items into sets that are joined, and gives each set's record. `pairs` are items to join
# although no rule does. For `donors` the totals come last, and otherwise first. The core's System
# describes the fields, which saved objects hold:
#
# items, count  the joined items in the order of their draws, and their number
# variables     the items, and then all else that their rules and baselines read; see
# new_joined_items() levels        for each item that is a category, the values that its codes stand
# for atoms         the distinct comparisons rules         trees whose leaves are positions among
# those, with their `labels` links         the `pairs`, as positions among the items tolerance
# how far reported values may miss a rule reads         the data's columns behind the variables
# prunes        whether the core may leave out redundant cases; absent in objects of release 0.2.0
# common        TRUE if, in a chain, recipients who lack different cells share their equations
join_items <- function(reader, rules, skip_conditions, pairs = list(), donors = FALSE) {
  measured <- names(reader$task$baselines)
  for (name in c(unlist(pairs), measured, baseline_variables(reader, measured))) {
    rule_variable(reader, as.symbol(name))
  }
  read_by <- function(tree) intersect(reader$items, tree_variables(tree))
  filter_pairs <- function(item) lapply(read_by(skip_conditions[[item]]), c, item)
  pairs <- c(pairs, flat_map(names(skip_conditions), filter_pairs))
  sets <- lapply(pluck(rules, "tree"), read_by)
  joined <- c(unlist(sets), unlist(pairs), names(skip_conditions), measured)
  items <- reader$items[reader$items %in% joined]
  lapply(unname(split(items, connected_components(items, c(sets, pairs)))), function(own) {
    is_own <- function(set) any(set %in% own)
    own_rules <- rules[vapply(sets, is_own, NA)]
    # Where they cannot all hold, those with the fewest variables do.
    own_rules <- own_rules[order(lengths(lapply(pluck(own_rules, "tree"), tree_variables)))]
    own_conditions <- skip_conditions[intersect(names(skip_conditions), own)]
    in_order <- function(items) {
      new_joined_items(reader, items, own_rules, own_conditions, Filter(is_own, pairs))
    }
    if (donors) {
      return(in_order(donor_order(reader, own, own_rules)))
    }
    chained <- function(common) {
      in_order(chain_order(reader, own, own_rules, own_conditions, common))
    }
    joined <- chained(common = FALSE)
    if (needs_common(joined)) c(chained(common = TRUE), common = TRUE) else joined
  })
}

baseline_variables <- function(reader, items) {
  baselines <- unlist(unname(reader$task$baselines[items]), recursive = FALSE)
  unlist(lapply(pluck(baselines, "coefficients"), names))
}

# Each pattern of missing cells has equations of its own, up to a limit: `always` this many, or so
# many for each item. That is lower for `summed` items, where common equations lose little. An
# equation is fitted to about 2,000 respondents, so a larger file can afford more, but never over
# `ever`.
most_equations <- c(always = 200, summed = 3, other = 10, ever = 5000)

needs_common <- function(joined) {
  each <- most_equations[[if (any(vapply(joined$atoms, is_sum, NA))) "summed" else "other"]]
  scale <- max(1, length(joined$variables[[1]]$values) / 2000)
  most <- min(
    scale * max(most_equations[["always"]], each * joined$count),
    most_equations[["ever"]]
  )
  2^joined$count > most && call_rules(wrap__rules_have_more_sets, joined, most)
}

# A common equation draws a part as a share of what is left of its total, which needs a lower bound.
# So where the rules allow, an item of a sum that nobody reported below 0 stays at or above 0.
with_floors <- function(joined) {
  adds_up <- function(one) is_sum(one) || length(one$coefficients) > 2 && !one$is_condition
  summed <- unique(unlist(pluck(Filter(adds_up, joined$atoms), "variables")))
  is_unsigned <- function(at) at <= joined$count && !is_signed(joined$variables[[at]]$values)
  is_floor <- function(comparison) {
    comparison$relation != "==" &&
      identical(sign(comparison$coefficients %||% 0), -1) &&
      comparison$constant >= 0
  }
  stated <- Filter(is_floor, joined$atoms[unlist(Filter(is.numeric, joined$rules))])
  unbounded <- setdiff(Filter(is_unsigned, summed), unlist(pluck(stated, "variables")))
  floors <- lapply(unbounded, function(at) {
    list(relation = "<=", variables = at, coefficients = -1, constant = 0, is_condition = FALSE)
  })
  joined$rules <- c(joined$rules, as.list(length(joined$atoms) + seq_along(floors)))
  joined$atoms <- c(joined$atoms, floors)
  joined
}

# Each variable has its `values`; its number of `levels`; whether it is `whole`; its skip condition,
# as `gate`; the position of its `total`; and whether it `absorbs` what a donor's values leave of an
# equality.
new_joined_items <- function(reader, items, rules, skip_conditions = list(), pairs = list()) {
  trees <- c(pluck(rules, "tree"), skip_conditions)
  keys <- union(items, c(unlist(lapply(trees, tree_variables)), baseline_variables(reader, items)))
  comparisons <- unique(flat_map(trees, comparisons_of))
  hashes <- vapply(comparisons, rlang::hash, "")
  numbered <- function(tree) {
    with_comparisons(tree, function(comparison) match(rlang::hash(comparison), hashes))
  }
  totals <- part_totals(rules)
  variables <- lapply(rlang::set_names(keys), function(key) {
    values <- reader$variables[[key]]$values
    list(
      values = values,
      levels = length(reader$variables[[key]]$levels),
      whole = key %in% items && all(values == round(values), na.rm = TRUE),
      gate = if (!is.null(skip_conditions[[key]])) numbered(skip_conditions[[key]]),
      total = if (key %in% names(totals)) match(totals[[key]], keys),
      absorbs = key %in% totals || is_signed(values)
    )
  })
  list(
    items = items,
    count = length(items),
    variables = variables,
    levels = pluck(reader$variables[items], "levels"),
    atoms = lapply(comparisons, function(comparison) {
      replace(comparison, "variables", list(match(comparison$variables, keys)))
    }),
    rules = lapply(pluck(rules, "tree"), numbered),
    labels = as.character(pluck(rules, "label")),
    links = match(unlist(pairs), items),
    tolerance = reader$tolerance,
    prunes = TRUE,
    reads = unique(unlist(lapply(pluck(reader$variables[keys], "recipe"), recipe_variables)))
  )
}

is_sum <- function(comparison) {
  comparison$relation == "==" &&
    !comparison$is_condition &&
    length(comparison$variables) > 1 &&
    is.null(comparison$factors)
}

sum_comparisons <- function(rules) Filter(is_sum, flat_map(pluck(rules, "tree"), comparisons_of))

# By part, its total: the variable that stands alone on its side of an equality.
part_totals <- function(rules) {
  totals <- unlist(lapply(sum_comparisons(rules), function(comparison) {
    sides <- split(comparison$variables, comparison$coefficients > 0)
    if (sum(lengths(sides) == 1) == 1 && length(sides) == 2 && comparison$constant == 0) {
      sides <- sides[order(lengths(sides))]
      rlang::rep_named(sides[[2]], sides[[1]])
    }
  }))
  totals[!duplicated(names(totals))]
}

# How many totals stand above each item.
total_depths <- function(items, rules) {
  totals <- part_totals(rules) %||% character()
  depths <- numeric(length(items))
  for (round in seq_along(totals)) {
    items <- totals[items]
    depths <- depths + !is.na(items)
  }
  depths
}

# An item with a larger coefficient comes first, so that the one which follows from it stays whole.
largest_coefficients <- function(items, rules) {
  sizes <- unlist(lapply(sum_comparisons(rules), function(comparison) {
    sizes <- abs(comparison$coefficients)
    rlang::set_names(sizes / min(sizes), comparison$variables)
  }))
  vapply(items, function(item) max(sizes[names(sizes) == item], 1), 0)
}

# Filters come before their follow-ups, totals before their parts, and an item that can be negative
# after the other parts. Otherwise the most complete come first. With `common` equations the
# smallest parts do, so that the last, which follows from the others, is large beside their errors.
chain_order <- function(reader, items, rules, skip_conditions, common) {
  summed <- if (common) unlist(pluck(sum_comparisons(rules), "variables"))
  values <- pluck(reader$variables[items], "values")
  items[order(
    match(items, names(skip_conditions), 0),
    -largest_coefficients(items, rules),
    total_depths(items, rules),
    vapply(items, function(item) baseline_rank(reader$task$baselines[[item]]), 0),
    vapply(values, is_signed, NA) & length(rules) > 0,
    ifelse(items %in% summed, vapply(values, function(own) mean(abs(own), na.rm = TRUE), 0), 0),
    vapply(values, function(own) sum(is.na(own)), 0)
  )]
}

# Among items with `baselines`, one with many zeros comes first, since a difference from other draws
# would seldom be exactly 0. A near sum of other items comes last.
baseline_rank <- function(baselines) {
  is_total <- function(own) length(own$coefficients) > 1 && all(own$coefficients > 0)
  any(vapply(baselines, is_total, NA)) - any(lengths(pluck(baselines, "least_amount")) > 0)
}

# Parts come first, then those that can be negative, then subtotals, and last the totals.
donor_order <- function(reader, items, rules) {
  items[order(
    items %in% part_totals(rules),
    vapply(pluck(reader$variables[items], "values"), is_signed, NA),
    -total_depths(items, rules),
    -largest_coefficients(items, rules)
  )]
}

# Each rule's truth in each row. Stops if no row could pass them all.
judge_rules <- function(reader, rules) {
  values <- pluck(reader$variables, "values")
  trees <- pluck(rules, "tree")
  truths <- lapply(trees, truth_of, values, length(reader$task$rows), reader$tolerance)
  # A product of two unknowns is not linear, so such a rule is left out of the search.
  has_no_product <- function(tree) is.null(unlist(pluck(comparisons_of(tree), "factors")))
  is_linear <- vapply(trees, has_no_product, NA)
  if (any(is_linear) && !any(Reduce(`&`, truths), na.rm = TRUE)) {
    variables <- unique(unlist(lapply(trees[is_linear], tree_variables)))
    joined <- new_joined_items(reader, variables, rules[is_linear])
    clash <- if (joined$count > 0) call_rules(wrap__rules_contradiction, joined) else 1
    if (length(clash) > 0) {
      fail(
        "contradiction",
        if (length(clash) == 1) {
          "No row can pass the rule "
        } else {
          "These rules contradict each other: "
        },
        listing(tick(joined$labels[clash]), 12),
        ". Correct or remove ",
        if (length(clash) == 1) "it." else "one of them."
      )
    }
  }
  truths
}

call_rules <- function(routine, joined, ...) {
  call_rust(
    routine,
    joined,
    ...,
    work = max(length(joined$variables[[1]]$values), threaded_work * (joined$count > 8)),
    task = "Applying the rules",
    explain = function(failure) explain_rules(failure, list(joined))
  )
}
