// As much of CUDA as the kernels use, for g++. A launch runs its threads one by one, shuffled.
// At an atomic a thread may be held up while others overtake it, so that it can lose a race.
#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <string>
#include <type_traits>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline

static struct { unsigned x; } blockIdx, blockDim, threadIdx;

extern "C" {
long long lost_races = 0;
}

namespace emulation {

static std::minstd_rand chance;
static std::vector<unsigned> waiting;
static void (*body)(void**);
static void** arguments;
static int held_up;

static void run_threads(size_t most) {
    for (; most && !waiting.empty(); --most) {
        blockIdx.x = waiting.back() / blockDim.x, threadIdx.x = waiting.back() % blockDim.x;
        waiting.pop_back();
        body(arguments);
    }
}

static void maybe_hold_up() {
    if (held_up == 4 || chance() % 8) return;
    const auto block = blockIdx, thread = threadIdx;
    ++held_up;
    run_threads(chance() % 256);
    --held_up;
    blockIdx = block, threadIdx = thread;
}

static void launch(void (*kernel)(void**), unsigned blocks, unsigned threads, unsigned seed,
                   void** values) {
    chance.seed(seed);
    body = kernel, arguments = values, blockDim.x = threads;
    waiting.resize(size_t(blocks) * threads);
    std::iota(waiting.begin(), waiting.end(), 0u);
    // Every other launch keeps the threads of a block together, so that neighbours race.
    const size_t group = seed % 2 ? threads : waiting.size();
    for (auto start = waiting.begin(); start != waiting.end(); start += group) {
        std::shuffle(start, start + group, chance);
    }
    run_threads(waiting.size());
}

// As in cuLaunchKernel, each argument is a pointer to the bytes of a parameter.
template <typename... Parameters, size_t... index>
void call(void (*kernel)(Parameters...), void** values, std::index_sequence<index...>) {
    kernel(*static_cast<Parameters*>(values[index])...);
}

template <typename... Parameters>
void call(void (*kernel)(Parameters...), void** values) {
    call(kernel, values, std::index_sequence_for<Parameters...>());
}

// NumPy's code for the type, after "in:" for a pointer to const and "out:" for another pointer.
template <typename T>
std::string describe() {
    if constexpr (std::is_pointer_v<T>) {
        using Item = std::remove_pointer_t<T>;
        return (std::is_const_v<Item> ? "in:" : "out:") + describe<std::remove_const_t<Item>>();
    } else {
        static_assert(std::is_arithmetic_v<T>);
        const char* kind = std::is_same_v<T, bool>       ? "b"
                           : std::is_floating_point_v<T> ? "f"
                           : std::is_signed_v<T>         ? "i"
                                                         : "u";
        return kind + std::to_string(sizeof(T));
    }
}

template <typename... Parameters>
std::string signature(void (*)(Parameters...)) {
    return ((describe<Parameters>() + " ") + ...);
}

}  // namespace emulation

#define EXPORT(kernel)                                                                          \
    extern "C" const char* signature_##kernel() {                                               \
        static const std::string text = emulation::signature(kernel);                           \
        return text.c_str();                                                                    \
    }                                                                                           \
    extern "C" void launch_##kernel(unsigned blocks, unsigned threads, unsigned seed,           \
                                    void** values) {                                            \
        emulation::launch([](void** v) { emulation::call(kernel, v); }, blocks, threads, seed,  \
                          values);                                                              \
    }

using std::max;
using std::min;

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }

template <typename T, typename Update>
T atomically(T* address, Update update) {
    static_assert(std::is_integral_v<T> && sizeof(T) >= 4);
    emulation::maybe_hold_up();
    const T old = *address;
    *address = update(old);
    return old;
}

template <typename T>
T atomicAdd(T* address, T amount) {
    return atomically(address, [&](T old) { return old + amount; });
}

template <typename T>
T atomicMax(T* address, T value) {
    return atomically(address, [&](T old) { return max(old, value); });
}

template <typename T>
T atomicCAS(T* address, T expected, T value) {
    const T old = atomically(address, [&](T old) { return old == expected ? value : old; });
    lost_races += old != expected;
    return old;
}
