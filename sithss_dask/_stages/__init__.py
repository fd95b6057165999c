"""What each task does: survey, calibrate, tile, stitch, cut, measure, label.

Stages are plain functions. They know neither Dask nor the store.
"""
