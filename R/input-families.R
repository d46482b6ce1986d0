# The outcome families and links that the core fits.

family_links <- list(
  gaussian = c("identity", "log", "inverse"),
  binomial = c("logit", "probit", "cloglog"),
  poisson = c("log", "identity", "sqrt"),
  Gamma = c("inverse", "log", "identity")
)

# One for each of `count` models, from a family or a list of them.
outcome_families <- function(family, count) {
  families <- if (is.list(family) && !inherits(family, "family")) family else list(family)
  if (!length(families) %in% c(1, count)) {
    fail("argument", "`family` must be one family, or a list with one for each formula.")
  }
  rep_len(lapply(families, describe_family), count)
}

describe_family <- function(family) {
  if (rlang::is_string(family)) {
    family <- get0(family, asNamespace("stats"), mode = "function")
  }
  if (is.function(family)) {
    family <- family()
  }
  distribution <- if (inherits(family, "family")) sub("^quasi", "", family$family) else "none"
  if (!distribution %in% names(family_links) || !family$link %in% family_links[[distribution]]) {
    offered <- paste0(names(family_links), " (", vapply(family_links, toString, ""), ")")
    fail(
      "argument",
      "`family` must be one of these, with one of its links: ",
      toString(offered),
      "."
    )
  }
  list(distribution = distribution, link = family$link)
}

# The same for a fit's family, or NULL unless it is one of R's own that the core has.
core_family <- function(family) {
  links <- if (inherits(family, "family")) family_links[[sub("^quasi", "", family$family)]]
  if (!isTRUE(family$link %in% links)) {
    return(NULL)
  }
  own <- getExportedValue("stats", family$family)(family$link)
  parts <- c("linkinv", "mu.eta", "variance")
  if (identical(own[parts], family[parts], ignore.environment = TRUE)) describe_family(own)
}

response_families <- function(link, count) {
  if (length(link) == 0 || length(link) > max(count, 1)) {
    fail("argument", "`link` must be one link, or one for each response model.")
  }
  lapply(rep_len(link, count), function(one) {
    list(distribution = "binomial", link = check_choice(one, "link", family_links$binomial))
  })
}

check_outcome_range <- function(y, item, families) {
  for (distribution in unique(unlist(pluck(families, "distribution")))) {
    rule <- switch(
      distribution,
      gaussian = next,
      binomial = list(text = "from 0 to 1", broken = y < 0 | y > 1),
      poisson = list(text = "of at least 0", broken = y < 0),
      Gamma = list(text = "above 0", broken = y <= 0)
    )
    if (any(rule$broken, na.rm = TRUE)) {
      fail(
        "family",
        "The ",
        distribution,
        " family needs values ",
        rule$text,
        ", but ",
        tick(item),
        " has ",
        listing(unique(signif(y[which(rule$broken)], 4))),
        ". Choose another `family`."
      )
    }
  }
}
