"""How a fit's table was read, as fields of a saved fit or update."""

from __future__ import annotations

from robssm.readers.series.layout import Layout, as_texts
from robssm.readers.series.reading import Reading
from robssm.storage.tables import Fields

_LAYOUT = ("time", "by", "dayfirst", "missing", "time_format", "decimal_mark")


def reading_fields(reading: Reading | None) -> Fields | None:
    if reading is None:
        return None
    layout = {name: getattr(reading.layout, name) for name in _LAYOUT}
    return layout | {"series": reading.series, "columns": reading.columns}


def reading_from(fields: Fields | None) -> Reading | None:
    if fields is None:
        return None
    layout = Layout.of(**{name: fields[name] for name in _LAYOUT})
    series, columns = fields["series"], fields["columns"]
    return Reading(layout, series and str(series), None if columns is None else as_texts(columns))
