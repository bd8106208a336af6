"""What runs in a Dask worker: it only supervises a child."""
