"""The way back: the records as SAM reads them, with their weights and without the distrusted ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from robssm.fisheries.stock_result import StockResult
from robssm.models import sam_biology, sam_fleets
from robssm.models.sam_states import processes
from robssm.models.sam_tags import tag_series_name
from robssm.readers import Fleet, Stock
from robssm.readers.biology import BIOLOGY
from robssm.readers.lowestoft.writing import catch_text, surveys_text, table_text, tags_text
from robssm.readers.tables import BIOMASS_AGE
from robssm.readers.tags import tag_series
from robssm.results.result import DISTRUSTED

# A record with a higher weight is passed on as it came.
_WHOLE = 0.999


def record_table(result: StockResult) -> pd.DataFrame:
    """A row for each record of a fleet, under the year, fleet and age that it has in SAM's `data$aux`."""
    stock, frames = result.data, []
    numbers = stock.saved_fit.fleet_numbers if stock.saved_fit else {}
    for row, (fleet, cleaned) in enumerate(zip(stock.fleets, _cleaned_fleets(result), strict=True)):
        tables = {
            "observed": fleet.values,
            "weight": _weights(result, sam_fleets.series_name(fleet), fleet.values),
            "cleaned": cleaned.values,
            "sam_weight": fleet.values * np.nan if cleaned.weights is None else cleaned.weights,
        }
        cells = pd.MultiIndex.from_product(fleet.values.axes, names=["year", "age"]).to_frame(index=False)
        frame = cells.assign(**{name: table.to_numpy().ravel() for name, table in tables.items()})
        frame.insert(1, "fleet", numbers.get(fleet.name, row + 1))
        frames.append(frame[frame["observed"].notna()].assign(name=fleet.name))
    return pd.concat(frames, ignore_index=True)


def not_passed_on(result: StockResult) -> pd.DataFrame:
    """The distrusted terms that `record_table` has no row for: steps, tags, and the records of biology."""
    low, names = result.outliers(), list(map(sam_fleets.series_name, result.data.fleets))
    return low[~((low["kind"] == "observation") & low["name"].isin(names))]


def data_files(result: StockResult) -> dict[str, str]:
    """The text of each Lowestoft file that holds records, by its name."""
    stock, fleets = result.data, _cleaned_fleets(result)
    title = "Cleaned by robssm" + ("" if result.converged else ", from a fit that did NOT CONVERGE")
    first_sum = len(stock.catches) + len(stock.surveys)
    files: dict[str, str] = {}
    for name, own in (("cn.dat", fleets[: len(stock.catches)]), ("cn_sum.dat", fleets[first_sum:])):
        files |= {_numbered(name, k, len(own)): catch_text(title, fleet) for k, fleet in enumerate(own)}
    surveys = fleets[len(stock.catches) : first_sum]
    files["survey.dat"] = surveys_text(title, surveys)
    if weighted := [replace(own, values=own.weights) for own in surveys if own.weights is not None]:
        files["survey_weights.dat"] = surveys_text(title, weighted)
    for name, row in processes(stock):
        table = stock.table_of(name, row)
        assert table is not None
        kept = table.mask(_weights(result, sam_biology.series_name(name, row), table) < DISTRUSTED)
        count = len(stock.config.processes[name].key_mean)
        files[_numbered(BIOLOGY[name].file_name, row, count)] = table_text(title, kept)
    if stock.tags is not None:
        files["tag.dat"] = tags_text(_trusted_tags(result, stock.tags))
    return files


def _cleaned_fleets(result: StockResult) -> list[Fleet]:
    # A fit may count each record that it keeps in full, whatever weight it shows.
    fleets, has_partial = [], not np.isin(result.estimate.used_weights, (0, 1)).all()
    for row, fleet in enumerate(result.data.fleets):
        weights = _weights(result, sam_fleets.series_name(fleet), fleet.values)
        values = fleet.values.mask(weights < DISTRUSTED)
        partial = weights.where((weights >= DISTRUSTED) & (weights < _WHOLE) & has_partial)
        fleets.append(replace(fleet, values=values, weights=_sam_weights(result.data, row, partial)))
    return fleets


def _sam_weights(stock: Stock, row: int, partial: pd.DataFrame) -> pd.DataFrame | None:
    """Those that divide each record's variance by its partial weight, wherever SAM's weights can say so."""
    config, fleet = stock.config, stock.fleets[row]
    given = partial * np.nan if fleet.weights is None else fleet.weights
    if config.fix_var_to_weight[row]:
        weights = given / partial
    else:
        # In SAM a weight replaces the link to the prediction, and an extra standard deviation.
        otherwise = pd.DataFrame(1.0, partial.index, partial.columns)
        if fleet.has_ages:
            otherwise.loc[:, config.key_pred_var[row, partial.columns - config.min_age] >= 0] = np.nan
            for _, year, age, _ in config.key_extra_sd[config.key_extra_sd[:, 0] == row + 1]:
                otherwise.loc[otherwise.index == year, otherwise.columns == age] = np.nan
        weights = given.fillna(otherwise) * partial
    weights = weights.fillna(given)
    return weights if weights.notna().to_numpy().any() else None


def _weights(result: StockResult, series: str, like: pd.DataFrame) -> pd.DataFrame:
    rows = result.records[result.records["name"] == series]
    ages = [BIOMASS_AGE if pd.isna(age) else int(age) for age in rows["index"]]
    by_cell = pd.Series(
        rows["weight"].to_numpy(), pd.MultiIndex.from_arrays([rows["time"].astype(int), ages])
    )
    return by_cell.unstack().reindex(index=like.index, columns=like.columns).astype(float)


def _trusted_tags(result: StockResult, tags: pd.DataFrame) -> pd.DataFrame:
    low = result.records[result.records["weight"] < DISTRUSTED]
    distrusted = set(zip(low["name"], low["index"], low["time"], strict=True))
    keys = tag_series(tags)[["type", "liberty", "copy", "age", "year"]].to_numpy().tolist()
    return tags[[(tag_series_name(*series), age, year) not in distrusted for *series, age, year in keys]]


def _numbered(name: str, position: int, count: int) -> str:
    return name if count == 1 else name.replace(".dat", f"_{position + 1:05}.dat")
