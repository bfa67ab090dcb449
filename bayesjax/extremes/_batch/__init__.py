"""Many series at once: in compiled chunks, on Dask, and with their shapes pooled."""
