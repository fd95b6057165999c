"""The numerical kernels of sithss: arrays in, arrays out.

Everything here is private to the distribution. The public API is in `sithss_dask`.
"""
