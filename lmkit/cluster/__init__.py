"""The steps of counting, estimation and scoring as a Dask graph. Dask and fsspec are optional."""
