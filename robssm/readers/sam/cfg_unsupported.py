"""Options of SAM that robssm does not fit. Each is accepted only while it is switched off."""

import difflib

from robssm.readers.numerals import is_missing
from robssm.readers.sam.cfg_file import Entry
from robssm.readers.sam.config import SAM_KEYS
from robssm.readers.text import excerpt

# Key: the values that leave it switched off, and what it would switch on.
_SWITCHES: dict[str, tuple[tuple[float | str, ...], str]] = {
    "obsLikelihoodFlag": (("LN",), "the additive logistic normal likelihood (ALN)"),
    "stockWeightModel": ((0,), "stock weight as a process"),
    "catchWeightModel": ((0,), "catch weight as a process"),
    "matureModel": ((0,), "maturity as a process"),
    "mortalityModel": ((0,), "natural mortality as a process"),
    "keyVarLogP": ((-1,), "a stock split into components"),
    "logNMeanAssumption": ((0,), "a process for the mean or mode of N"),
    "initState": ((0,), "a first state with its own parameters"),
    "recruitmentAutocorrelation": ((0,), "autocorrelated recruitment"),
    "keyLogFmu": ((-1,), "mean-reverting F"),
    "keyLogFrho": ((-1,), "mean-reverting F"),
    "keyLogFseason": ((-1,), "seasonal F"),
    "seasonTimes": ((0, 1), "seasonal F"),
    "isFishingSeason": ((1,), "seasonal F"),
    "seasonFixedEffect": ((0,), "seasonal F"),
}
# These matter only together with an option that is refused.
_DEPENDENT_KEYS = (
    "keyStockWeightMean",
    "keyStockWeightObsVar",
    "keyCatchWeightMean",
    "keyCatchWeightObsVar",
    "keyMatureMean",
    "keyMortalityMean",
    "keyMortalityObsVar",
    "hockeyStickCurve",
    "seasonFirstYear",
)
_READ_KEYS = (*SAM_KEYS.values(), "noScaledYears")
_SPELLINGS = {key.lower(): key for key in (*_READ_KEYS, *_SWITCHES, *_DEPENDENT_KEYS)}


def supported_entries(entries: list[Entry], notes: list[str]) -> dict[str, Entry]:
    """Return the entries that robssm reads, by key, and refuse any other that is in use."""
    by_key: dict[str, Entry] = {}
    for entry in entries:
        key = _SPELLINGS.get(entry.key.lower(), entry.key)
        if key in by_key:
            raise entry.error("is given twice.")
        by_key[key] = entry
        if key in _SWITCHES:
            off, feature = _SWITCHES[key]
            if value := _value_in_use(entry, off):
                raise entry.error(f"is {excerpt(value)}, but {feature} is not supported.")
        elif key.lower() not in _SPELLINGS:
            _refuse_unknown(entry)
            notes.append(f"The unknown option ${key} is switched off and was passed over.")
    return {key: entry for key, entry in by_key.items() if key in _READ_KEYS}


def _refuse_unknown(entry: Entry) -> None:
    if similar := difflib.get_close_matches(entry.key, _READ_KEYS, n=1, cutoff=0.85):
        raise entry.error(f"is not a known option. Did you mean ${similar[0]}?")
    # In a key matrix, 0 is the first parameter.
    off = (-1,) if entry.key.lower().startswith("key") else (-1, 0)
    if value := _value_in_use(entry, off):
        raise entry.error(f"is not a supported option, and its value {excerpt(value)} may switch it on.")


def _value_in_use(entry: Entry, off: tuple[float | str, ...]) -> str | None:
    for _, text in entry.cells:
        try:
            value: float | str = float(text.replace(",", "."))
        except ValueError:
            value = text.upper()
        if not is_missing(text) and value not in off:
            return text
    return None
