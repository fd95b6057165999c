// All kernels, as one module. Names in capitals are defined by ../constants.py.
//
// No kernel uses shared memory, barriers, warp intrinsics or floating-point atomics. So a result
// cannot depend on the order of threads, and the tests can run this source on a CPU.

#include "contraction.cuh"
#include "features.cuh"
#include "forests.cuh"
#include "refinement.cuh"
#include "rounds.cuh"
#include "weights.cuh"
