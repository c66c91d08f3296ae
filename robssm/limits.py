"""Upper limits on input, far above real use, so that a typo is refused before it fills memory."""

MAX_FILE_BYTES = 100_000_000
MAX_YEARS = 10_000
MAX_AGES = 200
MAX_FLEETS = 200
MAX_TIMES = 1_000_000
MAX_REPLICATES = 1_000_000
MAX_ITERATIONS = 10_100  # the times of a Gaussian field
