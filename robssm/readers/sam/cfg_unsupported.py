"""Options of SAM that robssm does not fit. Each is accepted only while it is switched off."""

import difflib
import itertools

from robssm.readers.numerals import is_missing
from robssm.readers.sam.cfg_file import Entry
from robssm.readers.sam.config import EXTRA_SD_MULTIPLIES, PROCESS_KEYS, SAM_KEYS
from robssm.readers.text import excerpt

# Key: the values that leave it switched off, and what it would switch on.
_SWITCHES: dict[str, tuple[tuple[float | str, ...], str]] = {
    "obsLikelihoodFlag": (("LN",), "the additive logistic normal likelihood (ALN)"),
    "logNMeanAssumption": ((0,), "a process for the mean or mode of N"),
    "initState": ((0,), "a first state with its own parameters"),
    "recruitmentAutocorrelation": ((0,), "autocorrelated recruitment"),
    "keyLogFmu": ((-1,), "mean-reverting F"),
    "keyLogFrho": ((-1,), "mean-reverting F"),
    "keyLogFseason": ((-1,), "seasonal F"),
    "seasonTimes": ((0, 1), "seasonal F"),
    "isFishingSeason": ((1,), "seasonal F"),
    "seasonFixedEffect": ((0,), "seasonal F"),
    "mortalityModelMeanStructure": ((-1, 0), "a curve for the mean of natural mortality"),
    "keyCompRisk": ((-1,), "a further cause of death (CompRisk)"),
    "keyScaleMModel": ((0,), "a scaling of natural mortality"),
    "fecundityScaling": ((1,), "fecundity that is not proportional to weight"),
    "recVarScaleDegree": ((0,), "a recruitment variance that varies"),
    **{
        f"keyLogFbound{part}": ((-1,), "a bound on F")
        for part in ("_kappa", "_alpha", "_tau", "TAC_kappa", "TAC_alpha")
    },
}
# These matter only together with an option that is refused.
_DEPENDENT_KEYS = (
    "keyMortalityCovariate",
    "hockeyStickCurve",
    "seasonFirstYear",
)
_READ_KEYS = (
    *SAM_KEYS.values(),
    "noScaledYears",
    "keyVarLogP",
    EXTRA_SD_MULTIPLIES,
    *itertools.chain(*PROCESS_KEYS.values()),
)
_SPELLINGS = {key.lower(): key for key in (*_READ_KEYS, *_SWITCHES, *_DEPENDENT_KEYS)}


def supported_entries(
    entries: list[Entry], notes: list[str], warnings: list[str] | None = None
) -> dict[str, Entry]:
    """Return the entries that robssm reads, by key, and refuse any other that is in use.

    With `warnings`, an unknown key is not refused. That is for a saved fit, which is checked against SAM's
    own answer.
    """
    by_key: dict[str, Entry] = {}
    for entry in entries:
        key = _SPELLINGS.get(entry.key.lower(), entry.key)
        if key in by_key:
            raise entry.error("is given twice.")
        by_key[key] = entry
        if (
            key == "fecundityScaling"
            and any(is_missing(text) for _, text in entry.cells)
            and warnings is None
        ):
            raise entry.error("is NA, but estimating it is not supported.")
        if key in _SWITCHES:
            off, feature = _SWITCHES[key]
            if value := _value_in_use(entry, off):
                raise entry.error(f"is {excerpt(value)}, but {feature} is not supported.")
        elif key.lower() not in _SPELLINGS:
            _report_unknown(entry, notes, warnings)
    if (mean := by_key.get("mortalityModelMeanStructure")) and _value_in_use(mean, (-1,)):
        process = by_key.get("mortalityModel")
        if process is None or not _value_in_use(process, (0,)):
            raise mean.error("is 0 without a $mortalityModel, but estimating a constant M is not supported.")
    # SAM's versions cannot be told apart by their number. This key came two weeks before the change.
    if newer := by_key.get("keyCompRisk"):
        by_key.setdefault(
            EXTRA_SD_MULTIPLIES, Entry(EXTRA_SD_MULTIPLIES, newer.place, [(newer.place, ["1"])])
        )
    return {key: entry for key, entry in by_key.items() if key in _READ_KEYS}


def _report_unknown(entry: Entry, notes: list[str], warnings: list[str] | None) -> None:
    if warnings is None and (similar := difflib.get_close_matches(entry.key, _READ_KEYS, n=1, cutoff=0.85)):
        raise entry.error(f"is not a known option. Did you mean ${similar[0]}?")
    # In a key matrix, 0 is the first parameter.
    off = (-1,) if entry.key.lower().startswith("key") else (-1, 0)
    if not (value := _value_in_use(entry, off)):
        notes.append(f"The unknown option {excerpt('$' + entry.key)} seems switched off, and is not used.")
    elif warnings is None:
        raise entry.error(f"is not a supported option, and its value {excerpt(value)} may switch it on.")
    else:
        warnings.append(not_used(f"conf${entry.key}"))


def not_used(field: str) -> str:
    return (
        f"The fit's {excerpt(field)} holds values that robssm does not know, and is not used. "
        "If your version of SAM reads it, this is not your assessment."
    )


def _value_in_use(entry: Entry, off: tuple[float | str, ...]) -> str | None:
    for _, text in entry.cells:
        try:
            value: float | str = float(text.replace(",", "."))
        except ValueError:
            value = text.upper()
        if not is_missing(text) and value not in off:
            return text
    return None
