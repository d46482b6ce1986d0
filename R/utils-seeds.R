# Seeds, and the random streams that are made from them.

resolve_seed <- function(seed) {
  if (is.null(seed)) {
    return(as.double(sample.int(.Machine$integer.max, 1L)))
  }
  check_number(seed, "seed", low = -2^53, high = 2^53, whole = TRUE)
  as.double(seed %% 2^32)
}

# Steps that were given one seed must not share their random numbers. The first keeps it.
step_seed <- function(seed, earlier_steps) (seed + earlier_steps * 2654435769) %% 2^32

# Each item of a step, and each use within an item, draws from a stream of its own.
stream_seed <- function(seed, item, use = 0) seed + 2^32 * (4 * item + use)

# A sample of at most `most` of `positions`, in their order, for a quick check. It is random, since
# evenly spaced ones could all lie in one wave of a panel, but it is the same each time.
probed_positions <- function(positions, most) {
  if (length(positions) <= most) {
    return(positions)
  }
  positions[sort(with_seed(1, sample.int(length(positions), most)))]
}

# Runs `code` with R's generator seeded, and then puts the generator back as it was.
with_seed <- function(seed, code) {
  saved <- globalenv()$.Random.seed
  kinds <- RNGkind()
  on.exit(
    if (is.null(saved)) {
      RNGkind(kinds[1], kinds[2], kinds[3])
      rm(".Random.seed", envir = globalenv())
    } else {
      assign(".Random.seed", saved, envir = globalenv())
    }
  )
  set.seed(seed %% .Machine$integer.max, "Mersenne-Twister", "Inversion", "Rejection")
  code
}
