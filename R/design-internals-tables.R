# survey's replicate designs, made from tables of weights.

# A replicate design with a `table` of whole replicate weights, and the scales of `replicates`.
table_design <- function(data, weights, table, replicates, degf) {
  structure(
    list(
      type = replicates$type,
      scale = replicates$scale,
      rscales = replicates$rscales,
      rho = if (replicates$type == "Fay") {
        1 - 1 / sqrt(replicates$scale * length(replicates$rscales))
      },
      call = quote(as.svrepdesign(imp)),
      combined.weights = TRUE,
      variables = data,
      pweights = weights,
      repweights = table,
      # survey would take this from the rank of the weights, which replicated fractions raise. A
      # subset or a calibration deletes `degf`, and survey's `design$degf` then partially matches
      # the second name.
      degf = as.vector(degf),
      degf_of_sample = as.vector(degf),
      mse = replicates$mse
    ),
    class = "svyrep.design"
  )
}

# Such a design, with each row that is `halved` as two rows of half the weight.
split_design <- function(design, halved) {
  source <- rep.int(seq_along(halved), 1L + halved)
  design$variables <- take_frame(design$variables, source)
  design$pweights <- (design$pweights / (1 + halved))[source]
  design$repweights <- take(design$repweights / (1 + halved), source)
  design
}

# Such a design, with two replicates that change no weight. Their scales add up to `factor` times
# those of its own.
idle_design <- function(design, factor) {
  design$repweights <- cbind(design$pweights, design$pweights)
  design$scale <- factor * design$scale * sum(design$rscales) / 2
  design$rscales <- c(1, 1)
  design$mse <- TRUE
  design
}

# Such a design, with every replicate changing the weights half as much, and a scale to match.
halved_design <- function(design) {
  design$repweights <- (design$repweights + design$pweights) / 2
  design$scale <- 4 * design$scale
  design
}
