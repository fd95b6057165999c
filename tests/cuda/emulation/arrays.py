"""CuPy's arrays, as far as sithss and Dask use them. All else fails, so none goes unchecked."""

import weakref
from collections import Counter

import numpy as np


class Meter:
    """What the device has been asked to do since `reset`."""

    def __init__(self):
        self.held = 0
        self.reset()

    def reset(self):
        self.peak, self.uploads, self.downloads, self.launches = self.held, [], [], Counter()

    def allocate(self, values):
        self.held += values.nbytes
        self.peak = max(self.peak, self.held)
        weakref.finalize(values, self._free, values.nbytes)
        return ndarray(values)

    def _free(self, nbytes):
        self.held -= nbytes


meter = Meter()


class ndarray:
    """Indexing follows NumPy, but for one thing: an item is an array, still on the device."""

    def __init__(self, values):
        self._values = values

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)

    @property
    def __cuda_array_interface__(self):
        raise NotImplementedError("There is no device pointer to give.")

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_function__(self, func, types, args, kwargs):
        if func is np.transpose:
            return self._derived(func(self._values, *args[1:], **kwargs))
        if func is not np.concatenate or not all(kind is ndarray for kind in types):
            return NotImplemented
        return meter.allocate(func([part._values for part in args[0]], *args[1:], **kwargs))

    def __len__(self):
        return len(self._values)

    def __getitem__(self, key):
        return self._derived(np.asarray(self._values[key]))

    def __setitem__(self, key, values):
        """Only with an array of indices does CuPy take values from the host."""
        assert isinstance(key, np.ndarray)
        assert np.unique(key).size == key.size, "CuPy leaves repeated indices undefined"
        self._values[key] = values

    def reshape(self, *shape, order="C"):
        return self._derived(self._values.reshape(*shape, order=order))

    def transpose(self, *axes):
        return self._derived(self._values.transpose(*axes))

    def astype(self, dtype):
        return meter.allocate(self._values.astype(dtype))

    def copy(self):
        return meter.allocate(self._values.copy())

    def get(self):
        meter.downloads.append(self._values.nbytes)
        return self._values.copy()

    def _derived(self, values):
        is_view = np.may_share_memory(values, self._values)
        return ndarray(values) if is_view else meter.allocate(values)


def asarray(a):
    """The layout in memory is kept, so an array in Fortran order stays so."""
    if isinstance(a, ndarray):
        return a
    assert a.dtype.char in "?bhilqBHILQefd", f"CuPy has no {a.dtype}"
    meter.uploads.append(a.nbytes)
    return meter.allocate(np.array(a, a.dtype.newbyteorder("="), order="K"))


def empty(shape, dtype=float):
    """Filled with rubbish, as memory from CuPy's pool may be."""
    values = np.empty(shape, dtype)
    values.reshape(-1).view(np.uint8)[:] = 1 if values.dtype == bool else 0xA5
    return meter.allocate(values)


def zeros(shape, dtype=float):
    return meter.allocate(np.zeros(shape, dtype))


def cumsum(a, axis=None, dtype=None):
    return meter.allocate(np.cumsum(a._values, axis, dtype))
