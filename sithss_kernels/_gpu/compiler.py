"""Compiling the CUDA source.

`cupy.RawModule` appends ``-ftz=true`` to any options, and flushing subnormal numbers to zero would
give other bits than the CPU's. So this calls CuPy's binding of NVRTC itself.
"""

from pathlib import Path

from .constants import definitions

SOURCES = Path(__file__).with_name("cuda")


def compile_kernels(capability: int) -> bytes:
    """Machine code for a device of this compute capability, which is 80 for 8.0.

    For a device that NVRTC does not know it is PTX, which the driver translates.
    """
    from cupy.cuda import nvrtc

    known = max(arch for arch in nvrtc.getSupportedArchs() if arch <= capability)
    is_native = known == capability
    options = [
        f"--gpu-architecture={'sm' if is_native else 'compute'}_{known}",
        "--std=c++17",
        "--fmad=false",
        "--ftz=false",
        f"-I{SOURCES}",
        *definitions(),
    ]
    program = nvrtc.createProgram((SOURCES / "kernels.cu").read_text(), "kernels.cu", (), ())
    try:
        nvrtc.compileProgram(program, options)
        return nvrtc.getCUBIN(program) if is_native else nvrtc.getPTX(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(f"{error}\n{nvrtc.getProgramLog(program)}") from None
    finally:
        nvrtc.destroyProgram(program)
