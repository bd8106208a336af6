"""Plan the missing cells, run them on Dask, and write the results. The driver is the only writer."""
