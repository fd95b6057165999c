"""The streaming check on which the benchmark of scale relies."""

import numpy as np
import programs
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from skimage.measure import label

verify = programs.load("benchmarks/verify.py")


@given(
    arrays(np.uint32, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.integers(0, 3)),
    st.tuples(st.integers(2, 4), st.integers(2, 4)),
)
def test_census_by_chunks_equals_that_of_the_whole(labels, chunks):
    census = verify.take_census(zarr.create_array({}, data=labels, chunks=chunks))
    pieces = label(labels, connectivity=1).max()
    assert census == (labels.max(), len(set(labels.flat) - {0}), pieces)
