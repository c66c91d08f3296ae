"""Tables and time indexes as JSON values and arrays, and back, with their types."""

from __future__ import annotations

from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

Fields = dict[str, Any]


def table_fields(table: pd.DataFrame) -> list[Fields]:
    return [column_fields(pd.Index(table[name], dtype=table[name].dtype)) for name in table]


def table_from(columns: list[Fields]) -> pd.DataFrame:
    indexes = map(column_from, columns)
    return pd.DataFrame({index.name: pd.Series(index, dtype=index.dtype) for index in indexes})


def column_fields(column: pd.Index) -> Fields:
    name = column.name if isinstance(column.name, str | int | float | None) else str(column.name)
    return {"name": name, **_values_fields(column)}


def column_from(fields: Fields) -> pd.Index:
    return _values_from(fields).rename(fields["name"])


def _values_fields(column: pd.Index) -> Fields:
    if isinstance(column, pd.PeriodIndex):
        return {"kind": "periods", "values": column.asi8, "frequency": column.freqstr}
    if isinstance(column, pd.DatetimeIndex):
        moments = column if column.tz is None else column.tz_convert(None)
        return {"kind": "dates", "values": moments.to_numpy(), "zone": _zone_fields(column.tz)}
    if column.dtype.kind in "biuf":
        return {"kind": "numbers", "values": np.asarray(column)}
    if column.dtype != object:
        return {"kind": "text", "values": column.tolist()}
    is_time = np.array([isinstance(cell, pd.Timestamp | pd.Period) for cell in column], bool)
    cells = [None if own or cell is pd.NaT else cell for cell, own in zip(column, is_time, strict=True)]
    times = _values_fields(_time_index(column[is_time].tolist())) if is_time.any() else None
    return {"kind": "mixed", "values": cells, "time_rows": np.flatnonzero(is_time), "times": times}


def _time_index(times: list[Any]) -> pd.Index:
    index = pd.Index(times)
    # pandas 2 leaves dates outside the years 1677 to 2262 as objects.
    return pd.Index(np.array([time.to_datetime64() for time in times])) if index.dtype == object else index


def _values_from(fields: Fields) -> pd.Index:
    values = fields["values"]
    match fields["kind"]:
        case "periods":
            return pd.PeriodIndex.from_ordinals(values, freq=fields["frequency"])
        case "dates" if fields["zone"] is None:
            return pd.DatetimeIndex(values)
        case "dates":
            zone = fields["zone"]
            zone = zone if isinstance(zone, str) else timezone(timedelta(seconds=zone))
            return pd.DatetimeIndex(values).tz_localize(UTC).tz_convert(zone)
        case "numbers" | "text":
            return pd.Index(values)
        case "mixed":
            cells = np.array(values, object)
            if fields["times"] is not None:
                cells[fields["time_rows"]] = _values_from(fields["times"]).astype(object)
            return pd.Index(cells, dtype=object)
    raise ValueError(f"a column is of the kind {fields['kind']!r}")


def _zone_fields(zone: tzinfo | None) -> str | float | None:
    """Its name in dateutil, zoneinfo or pytz, or else its fixed offset. A zone with neither becomes UTC."""
    if zone is None:
        return None
    if file := getattr(zone, "_filename", None):
        return f"dateutil/{file.rpartition('zoneinfo/')[2]}"
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    return (zone.utcoffset(None) or timedelta()).total_seconds()
