"""The stand-in for `import cupy`."""

import sys
from contextlib import contextmanager
from types import ModuleType

# Dask notes at import which array libraries there are, and must not meet the stand-in there.
import dask.array  # noqa: F401

from sithss_kernels._gpu import availability, device

from . import arrays, driver, nvrtc

cupy, cuda = ModuleType("cupy"), ModuleType("cupy.cuda")
cupy.cuda, cuda.nvrtc, cuda.runtime = cuda, nvrtc, driver.runtime
cuda.Device, cuda.Module = driver.Device, driver.Module
for name in "ndarray", "asarray", "empty", "zeros", "cumsum":
    setattr(cupy, name, getattr(arrays, name))


@contextmanager
def emulated():
    """The back end runs on the emulation inside this, and remembers nothing of it afterwards."""
    before = {name: sys.modules.get(name) for name in ("cupy", "cupy.cuda")}
    sys.modules.update({"cupy": cupy, "cupy.cuda": cuda})
    _forget()
    try:
        yield cupy
    finally:
        _forget()
        for name, module in before.items():
            sys.modules.pop(name, None)
            if module:
                sys.modules[name] = module


def _forget():
    availability.check_available.cache_clear()
    device._load.cache_clear()
