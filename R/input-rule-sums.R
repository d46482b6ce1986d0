# The two sides of a comparison, as sums.

# `code` as a linear form: `coefficients`, by key, and a `constant`. A key is a variable's, or else
# that of one of the reader's `terms`, whose `kind` is:
#
# product   a `variable` times a reported `factor`
# largest   the largest of some `forms`
# choice    the first of two `forms` where a `condition` holds, and elsewhere the second
# quotient  a `form` over a reported `divisor`
linear_form <- function(reader, code) {
  if (length(columns_in(reader, code)) == 0) {
    value <- evaluate_in_rule(reader, code)
    if (length(value) == 1) {
      check_time_unit(reader, value)
      return(constant_form(rule_number(reader, value)))
    }
  }
  form <- if (is.call(code)) combined_form(reader, code)
  if (!is.null(form)) {
    return(form)
  }
  if (is.call(code) && reads_items(reader, code)) {
    form <- called_form(reader, code)
    if (!is.null(form)) {
      return(form)
    }
    if (!is_reported(reader, code)) {
      fail_not_linear(reader, code)
    }
  }
  check_time_unit(reader, variable_of(reader, code)$recipe$values)
  single_form(number_variable(reader, code))
}

fail_not_linear <- function(reader, code) {
  fail_rule(
    reader,
    tick(label_of(code)),
    " is not linear in ",
    listing(tick(intersect(all.vars(code), reader$items))),
    ". Add and subtract items, and multiply or divide them only by what is not imputed. Where b ",
    "is positive, write a / b <= 2 as a <= 2 * b."
  )
}

# Whether the code reads no item that has missing values.
is_reported <- function(reader, code) {
  items <- intersect(all.vars(code), reader$items)
  length(items) == 0 || reader$imputes && !any(vapply(reader$task$values[items], anyNA, NA))
}

number_variable <- function(reader, code) {
  if (!is.null(variable_of(reader, code)$levels)) {
    code <- call("as.double", checked_flag(reader, code))
  }
  rule_variable(reader, code)
}

constant_form <- function(constant) list(coefficients = numeric(), constant = constant)

single_form <- function(key) list(coefficients = rlang::set_names(1, key), constant = 0)

term_form <- function(reader, kind, ...) {
  term <- list(kind = kind, ...)
  key <- paste0("<term ", length(reader$terms) + 1, ">")
  reader$terms[[key]] <- term
  single_form(key)
}

scaled_form <- function(form, factor) lapply(form, `*`, factor)

added_forms <- function(first, second) {
  all <- c(first$coefficients, second$coefficients)
  keys <- as.character(unique(names(all)))
  list(
    coefficients = vapply(split(unname(all), factor(names(all), keys)), sum, 0),
    constant = first$constant + second$constant
  )
}

# NULL unless the call is a sum, or a multiple by a constant.
combined_form <- function(reader, call) {
  if (!rlang::is_call(call, c("(", "I", "+", "-", "*", "/"))) {
    return(NULL)
  }
  if (length(call) == 3 && rlang::is_call(call, c("+", "-"))) {
    return(Reduce(added_forms, lapply(summands(call), linear_form, reader = reader)))
  }
  forms <- lapply(as.list(call)[-1], linear_form, reader = reader)
  if (length(forms) == 1) {
    return(scaled_form(forms[[1]], if (rlang::is_call(call, "-")) -1 else 1))
  }
  constant_of <- function(form) if (any(form$coefficients != 0)) NA_real_ else form$constant
  constants <- vapply(forms, constant_of, 0)
  factors <- if (rlang::is_call(call, "*")) rev(constants) else c(1 / constants[2], NA)
  scaled <- which(is.finite(factors))[1]
  if (!is.na(scaled)) scaled_form(forms[[scaled]], factors[scaled])
}

# For a call that reads an item. NULL unless it is linear, at least piece by piece.
called_form <- function(reader, call) {
  parts <- as.list(call)[-1]
  is_plain_triple <- all(length(parts) == 3, !nzchar(names(parts)))
  forms <- function(parts) lapply(parts, linear_form, reader = reader)
  largest <- function(forms) term_form(reader, "largest", forms = forms)
  name <- rlang::call_name(call) %||% ""
  if (name %in% c("rowSums", "rowMeans", "pmax", "pmin")) {
    parts <- without_na_rm(reader, parts)
  }
  switch(
    name,
    rowSums = ,
    rowMeans = if (length(parts) == 1 && rlang::is_call(parts[[1]], c("cbind", "data.frame"))) {
      each <- forms(as.list(parts[[1]])[-1])
      scaled_form(Reduce(added_forms, each), if (name == "rowSums") 1 else 1 / length(each))
    },
    as.numeric = ,
    as.double = if (length(parts) == 1) {
      form <- linear_form(reader, parts[[1]])
      # A difference of times, unlike one of dates, has no fixed unit.
      if (all(reader$time_units == "days")) form
    },
    abs = largest(lapply(c(1, -1), scaled_form, form = linear_form(reader, parts[[1]]))),
    pmax = largest(forms(parts)),
    pmin = scaled_form(largest(lapply(forms(parts), scaled_form, -1)), -1),
    `if` = ,
    ifelse = ,
    if_else = if (is_plain_triple) {
      term_form(reader, "choice", condition = parts[[1]], forms = forms(parts[2:3]))
    },
    `*` = product_form(reader, parts),
    `/` = if (is_reported(reader, parts[[2]]) || !reader$imputes) {
      number_variable(reader, parts[[2]])
      term_form(reader, "quotient", form = linear_form(reader, parts[[1]]), divisor = parts[[2]])
    }
  )
}

without_na_rm <- function(reader, parts) {
  if (!isFALSE(evaluate_in_rule(reader, parts[["na.rm"]] %||% FALSE))) {
    fail_rule(
      reader,
      "it has `na.rm`, but a completed row has all its items. Leave that out, and write ",
      "another column x that is to count as 0 where missing as ifelse(is.na(x), 0, x)."
    )
  }
  parts[["na.rm"]] <- NULL
  parts
}

# NULL unless one of the two `parts` may multiply an item.
product_form <- function(reader, parts) {
  factor <- Position(function(part) is_factor_code(reader, part), parts)
  if (!is.na(factor)) {
    multiplied(reader, linear_form(reader, parts[[3 - factor]]), parts[[factor]])
  }
}

# Whether `code` may multiply an item. check_rules() takes every incomplete column for an item, but
# after an imputation those that it left alone may.
is_factor_code <- function(reader, code) {
  imputed <- unlist(pluck(reader$task$imp$fills, "item"))
  is_reported(reader, code) ||
    !reader$imputes && length(imputed) > 0 && !any(all.vars(code) %in% imputed)
}

# The form times the reported values of `code`.
multiplied <- function(reader, form, code) {
  factor <- number_variable(reader, code)
  values <- reader$variables[[factor]]$values
  if (any(is.infinite(values))) {
    fail_rule(reader, tick(label_of(code)), " is infinite in some rows. Set those values to NA.")
  }
  if (isTRUE(all(values == values[1]))) {
    return(scaled_form(form, values[1]))
  }
  times <- function(key) {
    bquote((.(reader$variables[[key]]$code)) * (.(reader$variables[[factor]]$code)))
  }
  inside <- function(forms) lapply(forms, multiplied, reader = reader, code = code)
  of_key <- function(key) {
    term <- reader$terms[[key]]
    kind <- term$kind %||% if (key %in% reader$items) "item" else "reported"
    switch(
      kind,
      reported = single_form(rule_variable(reader, times(key))),
      item = term_form(reader, "product", variable = key, factor = factor),
      product = multiplied(reader, single_form(term$variable), times(term$factor)),
      choice = term_form(reader, "choice", condition = term$condition, forms = inside(term$forms)),
      quotient = {
        numerator <- multiplied(reader, term$form, code)
        term_form(reader, "quotient", form = numerator, divisor = term$divisor)
      },
      # A negative factor makes the largest the smallest.
      largest = term_form(
        reader,
        "choice",
        condition = bquote(base::as.double(.(code)) >= 0),
        forms = lapply(c(1, -1), function(sign) {
          forms <- lapply(inside(term$forms), scaled_form, sign)
          scaled_form(term_form(reader, "largest", forms = forms), sign)
        })
      )
    )
  }
  kept <- form$coefficients[form$coefficients != 0]
  each <- Map(scaled_form, lapply(names(kept), of_key), kept)
  Reduce(added_forms, each, scaled_form(single_form(factor), form$constant))
}
