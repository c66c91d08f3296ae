"""The values of one entry of model.cfg as numbers, in the shape that its key needs."""

from collections.abc import Collection, Sequence

import numpy as np

from robssm.readers.numerals import NumberStyle, is_missing, is_number
from robssm.readers.sam.cfg_file import Entry
from robssm.readers.text import excerpt

_LARGEST_WHOLE_NUMBER = 2**31 - 1


def numbers_of(entry: Entry) -> np.ndarray:
    numbers = []
    for place, text in entry.cells:
        style = NumberStyle("," if "," in text else ".")
        if not is_number(text) and not is_missing(text):
            raise place.error(f"${entry.key} has the value {excerpt(text)}, which is not a number.")
        numbers.append(style.parse(text, place))
    return np.array(numbers)


def whole_numbers(entry: Entry) -> np.ndarray:
    """All values of the entry, with -1 for NA."""
    numbers = np.nan_to_num(numbers_of(entry), nan=-1)
    for (place, text), number in zip(entry.cells, numbers, strict=True):
        if "," in text or not number.is_integer() or abs(number) > _LARGEST_WHOLE_NUMBER:
            raise place.error(f"${entry.key} takes whole numbers with spaces between, not {excerpt(text)}.")
    return numbers.astype(int)


def one_each(entry: Entry, values: np.ndarray, length: int, unit: str) -> np.ndarray:
    if len(values) != length:
        raise entry.error(f"has {len(values)} values, but needs {length}: one for each {unit}.")
    return values


def shared_or_one_each(entry: Entry, values: np.ndarray, length: int, unit: str) -> np.ndarray:
    return np.repeat(values, length) if len(values) == 1 else one_each(entry, values, length, unit)


def one_whole_number(entries: dict[str, Entry], key: str, absent: int) -> int:
    if key not in entries:
        return absent
    values = whole_numbers(entries[key])
    if len(values) != 1:
        raise entries[key].error(f"has {len(values)} values, but takes one.")
    return int(values[0])


def require_among(entry: Entry, values: Sequence[object], allowed: Collection[object]) -> None:
    for value in values:
        if value not in allowed:
            choices = ", ".join(map(str, allowed))
            raise entry.error(f"is {value!r}, which is not supported. The choices are {choices}.")


def one_code(entries: dict[str, Entry], key: str, absent: int, allowed: Collection[int]) -> int:
    code = one_whole_number(entries, key, absent)
    if key in entries:
        require_among(entries[key], [code], allowed)
    return code


def matrix_of(entry: Entry, shape: tuple[int, ...], row_unit: str, column_unit: str) -> np.ndarray:
    values = whole_numbers(entry)
    for row, (_, cells) in enumerate(entry.rows):
        if len(cells) != shape[1]:
            raise entry.error(
                f"has {len(cells)} values in this row, but needs {shape[1]}: one for each {column_unit}.", row
            )
    if len(entry.rows) != shape[0] and shape[1] > 0:
        raise entry.error(f"has {len(entry.rows)} rows, but needs {shape[0]}: one for each {row_unit}.")
    return values.reshape(shape)


def key_matrix(entry: Entry, shape: tuple[int, ...], row_unit: str, column_unit: str) -> np.ndarray:
    """SAM never looks to the right of the last age, so rows may all be wider than the ages."""
    widths = {len(cells) for _, cells in entry.rows}
    width = max(shape[1], *widths) if len(widths) == 1 else shape[1]
    return np.maximum(matrix_of(entry, (shape[0], width), row_unit, column_unit)[:, : shape[1]], -1)


def key_vector(entry: Entry | None, absent: np.ndarray, unit: str) -> np.ndarray:
    if entry is None:
        return absent
    return np.maximum(one_each(entry, whole_numbers(entry), len(absent), unit), -1)


def fractions_of(entry: Entry, length: int, unit: str) -> np.ndarray:
    values = shared_or_one_each(entry, numbers_of(entry), length, unit)
    if not np.all((values >= 0) & (values <= 1)):
        raise entry.error("must hold fractions from 0 to 1.")
    return values
