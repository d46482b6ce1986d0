# Fractional cells as rows of their own, for the point estimates that survey makes.

# The rows that survey would need to give the estimate on the fractions: `rows` with each recipient
# of `fills` repeated, once for each of its values.
stack_fractions <- function(imp, fills, rows) {
  fraction <- rep(1, length(rows))
  override <- list(fills = integer(), values = list())
  for (fill in fills) {
    recipient <- match(rows, fill$rows)
    table <- fraction_table(imp, fill, sort(unique(recipient)))
    sizes <- tabulate(table$recipient, length(fill$rows))
    repeats <- ifelse(is.na(recipient), 1L, sizes[recipient])
    check_fraction_limit(sum(as.double(repeats)), fill$item)
    source <- rep(seq_along(rows), repeats)
    entry <- c(0L, cumsum(sizes))[recipient[source]] + sequence(repeats)
    given <- which(!is.na(entry))
    rows <- rows[source]
    fraction <- fraction[source] * replace(table$fraction[entry], is.na(entry), 1)
    earlier <- lapply(override$values, take, source)
    values <- fill$column[rows]
    # Two fills of one item must agree on each other's rows.
    twins <- which(vapply(imp$fills[override$fills], function(other) other$item == fill$item, NA))
    if (length(twins) > 0) {
      values <- earlier[[twins[1]]]
    }
    values[given] <- table$value[entry[given]]
    earlier[twins] <- list(values)
    override <- list(fills = c(override$fills, fill$id), values = c(earlier, list(values)))
  }
  member <- rep(TRUE, length(rows))
  for (restriction in moving_restrictions(imp)) {
    member <- member & is_true(evaluate_recipe(restriction, rows, override))
  }
  list(
    rows = rows,
    fraction = fraction * member,
    override = override
  )
}
