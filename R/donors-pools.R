# Donor pools. Positions are places among a task's rows.

# A pool of `donors` and `recipients` for each class that has recipients.
class_pools <- function(donors, recipients, class, classes) {
  own_donors <- split_by(donors, class[donors], classes)
  own_recipients <- split_by(recipients, class[recipients], classes)
  lapply(which(lengths(own_recipients) > 0), function(one) {
    list(donors = own_donors[[one]], recipients = own_recipients[[one]])
  })
}

# A pool for each class and each pattern of `lacks`, a list with a logical vector for each item.
# `can_donate(items)` says which rows can serve a recipient that lacks those items.
pattern_pools <- function(
  lacks,
  class,
  classes,
  can_donate = function(items) !Reduce(`|`, lacks[items])
) {
  recipients <- which(Reduce(`|`, lacks))
  if (length(recipients) == 0) {
    return(list())
  }
  pattern <- if (length(lacks) > 1) {
    combine_codes(lapply(lacks, function(lack) lack[recipients] + 1L))
  } else {
    1L
  }
  pools <- lapply(split_by(recipients, pattern, max(pattern)), function(own) {
    items <- which(vapply(lacks, `[`, NA, own[1]))
    lapply(class_pools(which(can_donate(items)), own, class, classes), c, list(items = items))
  })
  unlist(pools, recursive = FALSE)
}

pool_recipients <- function(pools) as.integer(unlist(pluck(pools, "recipients"), use.names = FALSE))

# Places values that come pool after pool over the task's rows.
by_row <- function(values, pools, size) scatter_rows(values, pool_recipients(pools), size)

# Stops if a pool has no donor. The message says what a donor would `need`, and ends with the
# `mend`.
check_pools <- function(
  task,
  pools,
  items,
  class = task$class,
  labels = task$class_labels,
  need = "all of",
  mend = paste("Use joint = FALSE, or merge the class with another.", task_advice(task))
) {
  problem <- function(pool) {
    paste0(
      "No donor in ",
      class_text(labels, class[pool$recipients[1]]),
      " has ",
      need,
      " ",
      listing(tick(items[pool$items])),
      " to give to ",
      rows_text(task$rows[pool$recipients]),
      "."
    )
  }
  empty <- Filter(function(pool) length(pool$donors) == 0, pools)
  if (length(empty) > 0) {
    problems <- vapply(utils::head(empty, 6), problem, "")
    more <- if (length(empty) > 6) {
      paste("So it is for", count_of(length(empty) - 6, "more pattern"), "of holes.")
    }
    fail_unasked(task, "no_donor", c(problems, more), mend)
  }
}

# The recipients whose pool has one donor: nothing shows how far off that donor may be.
single_donor_rows <- function(task, pools) {
  task$rows[pool_recipients(Filter(function(pool) length(pool$donors) == 1, pools))]
}

# The sets of items that draw their donors together.
donor_sets <- function(task, joint) {
  if (joint) {
    return(list(task$items))
  }
  unname(split(task$items, connected_components(task$items, pluck(task$joined_sets, "items"))))
}

# The fills of several sets, in the task's order of items.
in_item_order <- function(task, fills) {
  fills <- unlist(fills, recursive = FALSE)
  fills[match(task$items, unlist(pluck(fills, "item")))]
}

# Fills for items whose missing cells are copied from `donor`, which has an entry for each row.
donated_fills <- function(task, items, kind, donor, pools, ...) {
  places <- lapply(task$values[items], function(values) which(is.na(values)))
  thin <- single_donor_rows(task, pools)
  fill_of <- function(item, at) {
    sources <- task$rows[donor[at]]
    # Items with the same recipients always share a donor, and so keep their association.
    twin <- items[Position(function(other) identical(other, at), places)]
    task_fill(
      task,
      item,
      kind,
      at,
      copy_cells(item_column(task, item), task$rows[at], sources),
      donor = sources,
      thin = intersect(thin, task$rows[at]),
      bundle = match(twin, task$items),
      ...
    )
  }
  unname(Map(fill_of, items, places))
}

# The respondents' weighted proportion of each level, with a row for each class.
level_proportions <- function(codes, weights, class, classes) {
  known <- which(!is.na(codes))
  levels <- as.double(max(codes[known]))
  table_cells <- class[known] + classes * (codes[known] - 1)
  totals <- matrix(sum_by(weights[known], table_cells, classes * levels), classes)
  ratio_or_zero(totals, rowSums(totals))
}
