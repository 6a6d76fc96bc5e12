"""Tree search on a Dask cluster. The `client` owns the open nodes, and each `worker` borrows some."""
