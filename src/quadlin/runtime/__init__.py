"""What a solve needs from the machine: a deadline, signals, threads, BLAS and a Dask cluster."""
