"""Tables of time series: CSV files and workbooks."""
