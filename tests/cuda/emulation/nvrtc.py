"""`cupy.cuda.nvrtc`, with g++ for a compiler. A "cubin" is the path of a shared library."""

import atexit
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

flags = ["-O2"]

# g++ keeps subnormal numbers unless it is told otherwise, but may fuse as NVRTC does.
_TRANSLATIONS = {"--std=c++17": ["-std=c++17"], "--fmad=false": ["-ffp-contract=off"]}


class NVRTCError(RuntimeError):
    pass


def getVersion():
    return 13, 0


def getSupportedArchs():
    return 75, 80, 90


def createProgram(src, name, headers, include_names):
    assert len(headers) == len(include_names) == 0
    return SimpleNamespace(source=src, log="")


def compileProgram(prog, options):
    translated = []
    for option in options:
        if option.startswith(("-D", "-I")):
            translated.append(option)
        elif not option.startswith(("--gpu-architecture=sm_", "--ftz=false")):
            translated += _TRANSLATIONS[option]
    try:
        prog.library = _build(prog.source, (*translated, *flags))
    except subprocess.CalledProcessError as error:
        prog.log = error.stderr
        raise NVRTCError("NVRTC_ERROR_COMPILATION (6)") from None


def getCUBIN(prog):
    return bytes(prog.library)


def getProgramLog(prog):
    return prog.log


def destroyProgram(prog):
    vars(prog).clear()


def kernel_names(source, options):
    return re.findall(r"__global__ void (\w+)", _gxx(source, "-E", *options))


@cache
def _build(source, options):
    folder = Path(tempfile.mkdtemp(prefix="sithss-emulation-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    exports = "".join(f"EXPORT({name})\n" for name in kernel_names(source, options))
    header, library = Path(__file__).with_name("cuda.h"), folder / "kernels.so"
    warnings = "-Wall", "-Wdouble-promotion", "-Wno-unknown-pragmas"
    linking = "-shared", "-fPIC", "-o", library
    _gxx(source + exports, *options, "-include", header, *warnings, "-Werror", *linking)
    return library


def _gxx(source, *options):
    command = ["g++", *map(str, options), "-x", "c++", "-"]
    return subprocess.run(command, input=source, text=True, capture_output=True, check=True).stdout
