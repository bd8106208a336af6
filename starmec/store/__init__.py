"""The only code that knows the Zarr layout."""
