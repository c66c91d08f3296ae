"""Files and frames in, checked tables out: time series, Lowestoft stock files and SAM's model.cfg."""

from robssm.readers.fleet import Fleet
from robssm.readers.lowestoft.folder import read_stock
from robssm.readers.sam.config import SamConfig
from robssm.readers.series.table import read_series
from robssm.readers.stock import Stock

__all__ = ["Fleet", "SamConfig", "Stock", "read_series", "read_stock"]
