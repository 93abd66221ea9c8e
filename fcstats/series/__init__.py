"""One subject's regional time series, and their cleaning."""
