"""A fitted stock in the formats that ICES working groups pass on: an FLStock, and the XML of SAG."""
