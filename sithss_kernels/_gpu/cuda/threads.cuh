// How threads map to work. Every kernel's first parameter is the number of threads that have some.
#pragma once

#define KERNEL extern "C" __global__ void
#define INLINE __device__ __forceinline__

using int64 = long long;
using uint64 = unsigned long long;
using uint16 = unsigned short;

// An array that a kernel only reads, so that loads may go through the read-only cache.
template <typename T>
using In = const T* __restrict__;

INLINE int thread_index() { return blockIdx.x * blockDim.x + threadIdx.x; }

// CUDA adds 64-bit integers only as unsigned ones, which gives the same bits.
INLINE void add_to(int64* total, int64 amount) {
    if (amount) atomicAdd(reinterpret_cast<uint64*>(total), uint64(amount));
}

// A thread's part of a plane: STRIP_ROWS pixels of one column. A warp still reads along a row,
// while each thread sums a run of one region in registers, and needs one atomic for the run.
struct Strip {
    int start, stop;

    INLINE Strip(int thread, int size, int width)
        : start(thread / width * STRIP_ROWS * width + thread % width),
          stop(min(start + STRIP_ROWS * width, size)) {}
};
