"""Upper limits on input, far above real use, so that a typo is refused before it fills memory."""

from typing import Any

MAX_FILE_BYTES = 100_000_000
MAX_SHEET_CELLS = 20_000_000
MAX_YEARS = 10_000
MAX_AGES = 200
MAX_FLEETS = 200
MAX_TIMES = 1_000_000
MAX_REPLICATES = 1_000_000
MAX_ITERATIONS = 10_100  # the times of a Gaussian field
MAX_R_UNPACKED_BYTES = 1_000_000_000
MAX_R_KEPT_BYTES = 250_000_000
MAX_R_ITEMS = 3_000_000
MAX_R_TEXTS = 30_000_000
MAX_R_DEPTH = 40_000
MAX_R_VECTOR = 100_000  # longer ones are stepped over
MAX_SAVED_BYTES = 4_000_000_000  # of memory, to open a saved fit
SAVED_BYTES_FOR_ANY_FILE, SAVED_BYTES_PER_BYTE = 200_000_000, 50  # real fits need about 15
MAX_TAG_SERIES = 1_000

# For the garbage collector of our own processes: imports and figures make many objects and little garbage.
OBJECTS_BETWEEN_COLLECTIONS = 200_000


def as_count(value: Any) -> Any:
    """1.0 as 1, since R's numbers arrive through reticulate as floats. Anything else stays as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
