"""Where work runs: Dask, threads, clusters, scratch files and the kernel cache. Only here are private names of Dask
or Numba used.
"""
