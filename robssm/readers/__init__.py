"""Files and frames in, checked tables out: time series, Lowestoft files, and SAM's cfg and fits."""

from robssm.readers.assessment import read_stock
from robssm.readers.fleet import Fleet
from robssm.readers.sam.config import SamConfig
from robssm.readers.series.table import read_series
from robssm.readers.stock import Stock

__all__ = ["Fleet", "SamConfig", "Stock", "read_series", "read_stock"]
