"""Devices, modules and launches. Unlike CuPy, a launch checks its arguments."""

import ctypes
import random
from types import SimpleNamespace

import numpy as np

from .arrays import meter, ndarray

_seeds = random.Random(0)


class CUDARuntimeError(RuntimeError):
    pass


runtime = SimpleNamespace(
    is_hip=False,
    CUDARuntimeError=CUDARuntimeError,
    runtimeGetVersion=lambda: 13000,
    driverGetVersion=lambda: 13000,
    getDeviceCount=lambda: 1,
)


class Device:
    current = 0
    compute_capability = "80"

    def __init__(self, device=None):
        self.id = self.current if device is None else device


class Module:
    def load(self, cubin):
        # A PyDLL keeps the GIL, so launches from several threads queue up as on one stream.
        self._library, self._device = ctypes.PyDLL(cubin.decode()), Device.current

    def get_function(self, name):
        assert self._device == Device.current, "a module belongs to the device that loaded it"
        return Function(self._library, name)

    @property
    def lost_races(self):
        return ctypes.c_longlong.in_dll(self._library, "lost_races").value


class Function:
    def __init__(self, library, name):
        describe = library[f"signature_{name}"]
        describe.restype = ctypes.c_char_p
        self._name, self._launch = name, library[f"launch_{name}"]
        self._parameters = [text.rpartition(":")[::2] for text in describe().decode().split()]

    def __call__(self, grid, block, args):
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31
        assert 0 < threads <= 1024
        self._check(args)
        values = [
            np.array(a._values.ctypes.data, np.uintp) if isinstance(a, ndarray) else np.array(a)
            for a in args
        ]
        meter.launches[self._name] += 1
        pointers = (ctypes.c_void_p * len(args))(*(value.ctypes.data for value in values))
        self._launch(blocks, threads, _seeds.getrandbits(31), pointers)

    def _check(self, args):
        if len(args) != len(self._parameters):
            raise TypeError(f"{self._name} takes {len(self._parameters)} arguments")
        for place, (value, (access, code)) in enumerate(zip(args, self._parameters, strict=True)):
            where, dtype = f"argument {place} of {self._name}", np.dtype(code)
            if not isinstance(value, ndarray if access else np.generic) or value.dtype != dtype:
                raise TypeError(f"{where} must be {dtype}{' on the device' if access else ''}")
            if access and not value._values.flags.c_contiguous:
                raise TypeError(f"{where} must be contiguous")
            others = [a for a in args[:place] + args[place + 1 :] if isinstance(a, ndarray)]
            if access == "out" and any(
                np.may_share_memory(value._values, other._values) for other in others
            ):
                raise TypeError(f"{where} is written, and overlaps another")
