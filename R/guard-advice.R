# The messages for an association that the imputation did not keep, with the steps that would keep
# it.

breach_violation <- function(breach, imp, fill, live) {
  item <- tick(breach$culprit$item)
  partner <- breach$partner
  other <- tick(recipe_label(partner$leaf))
  unreported <- paste("Hardly any row reported both", item, "and", other)
  texts <- switch(
    breach$kind,
    omitted = c(paste(item, "was imputed without", tick(recipe_label(partner$recipe))), ""),
    outcome = c(
      paste0(
        item,
        " was imputed without the outcome ",
        other,
        ", so its groups or coefficients are pulled towards no difference"
      ),
      paste0(
        "Impute it again with ",
        other,
        " in its model, by svyimpute_pmm() or svyimpute_nn(). ",
        chained_advice(imp, list(partner$leaf))
      )
    ),
    apart = c(
      paste0(unreported, ", so the data say nothing of their association"),
      "No imputation can supply it."
    ),
    binned = c(
      paste(item, "is related to", other, "only through its bins, which weakens their association"),
      "Use svyimpute_chained(), or raise `bins` to its number of values."
    ),
    order = order_texts(imp, breach$culprit, partner$leaf)
  )
  new_violation(
    switch(breach$kind, omitted = "omitted", binned = "warning", "bias"),
    fill,
    breach$exposure * live,
    texts[1],
    texts[2],
    suspect = if (breach$kind == "omitted") {
      list(fill = breach$culprit, recipe = partner$recipe, screened = isTRUE(breach$screened))
    }
  )
}

order_texts <- function(imp, fill, leaf) {
  pair <- c(fill$item, imp$fills[[leaf$fills[1]]]$item)[order(c(fill$id, leaf$fills[1]))]
  names <- names_as_code(pair)
  step <- function(item, known, eligible = NULL) {
    paste0("\n  imp <- svyimpute_nn(", item, " ~ ", known, "x, ", eligible, ")")
  }
  c(
    paste0(
      "This statistic depends on the association of ",
      paste(tick(pair), collapse = " and "),
      ", and some rows had one imputed without the other in view"
    ),
    paste0(
      chained_advice(imp),
      "\nWith x for your covariates, these steps keep it (svyimpute_pmm() serves too). Leave out ",
      "the first if whoever lacks ",
      tick(pair[1]),
      " also lacks ",
      tick(pair[2]),
      ", and the second's `eligible` with it.",
      step(names[1], paste(names[2], "+ "), paste0("design, eligible = ~ !is.na(", names[2], ")")),
      step(names[1], "", paste0("imp, eligible = ~ is.na(", names[2], ")")),
      step(names[2], paste(names[1], "+ "), "imp"),
      "\n"
    )
  )
}
