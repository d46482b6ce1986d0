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
      # Moved fractions raise the rank of the weights, from which survey would take this. A subset
      # or a calibration deletes `degf`, and survey's `design$degf` then matches the longer name.
      degf = as.vector(degf),
      degf_of_sample = as.vector(degf),
      mse = replicates$mse
    ),
    class = "svyrep.design"
  )
}

# Such a design, with each of the rows `halved` as two of half the weight.
split_design <- function(design, halved) {
  source <- rep.int(seq_along(halved), 1L + halved)
  design$variables <- take_frame(design$variables, source)
  design$pweights <- (design$pweights / (1 + halved))[source]
  design$repweights <- take(design$repweights / (1 + halved), source)
  design
}

# The same with two replicates that change no weight, and count `factor` times as much as all its
# own.
idle_design <- function(design, factor) {
  design$repweights <- cbind(design$pweights, design$pweights)
  design$scale <- factor * design$scale * sum(design$rscales) / 2
  design$rscales <- c(1, 1)
  design$mse <- TRUE
  design
}

# The same with every replicate moving half as far.
halved_design <- function(design) {
  design$repweights <- (design$repweights + design$pweights) / 2
  design$scale <- 4 * design$scale
  design
}
