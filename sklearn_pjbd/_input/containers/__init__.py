"""What pandas, Polars, xarray and Dask hold, read without importing them."""
