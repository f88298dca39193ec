"""Running tasks in this process or on a dask cluster. Nothing here knows what they compute."""
