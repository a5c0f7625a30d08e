// What the kernels need of CUDA, for a host compiler.
#pragma once

#define __device__
#define __global__
#define __launch_bounds__(threads)
#define DYNAMIC_SHARED(name) real* name = static_cast<real*>(emulated_shared)

struct Index { unsigned x; };
extern "C" {
extern Index threadIdx, blockIdx, blockDim;
extern void* emulated_shared;
void __syncthreads();
double emulated_shuffle(double value, unsigned lane);
const char* emulated_launch(void (*thread)(void**), void** arguments, unsigned blocks, unsigned threads, long shared_bytes, int order);
}

#ifndef SCHEDULER
template <class T> T __shfl_down_sync(unsigned, T value, int distance) { return T(emulated_shuffle(value, threadIdx.x % 32 + distance)); }
template <class T> T __shfl_sync(unsigned, T value, int lane) { return T(emulated_shuffle(value, lane)); }
inline unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
inline int __double2hiint(double x) { return __builtin_bit_cast(unsigned long long, x) >> 32; }
inline int __double2loint(double x) { return __builtin_bit_cast(unsigned long long, x); }
inline double __hiloint2double(unsigned high, unsigned low) { return __builtin_bit_cast(double, 0x100000000ull * high + low); }

// The approximate instructions are always as far off as NVIDIA's PTX manual allows. They err upwards if BIAS is 1,
// downwards if it is -1, and otherwise either way, as a hash of the argument says.
#ifndef BIAS
#define BIAS 0
#endif
inline int side_for(unsigned argument) { return BIAS ? BIAS : (argument * 0x9E3779B1u) >> 31 ? 1 : -1; }
inline float moved(float x, int units) {
    if (__builtin_isnormal(x)) x = __builtin_bit_cast(float, __float_as_uint(x) + units);
    return __builtin_fabsf(x) < 0x1p-126f ? 0 : x;
}
inline float rough_exp2(float x) { return moved(__builtin_exp2(x), 2 * side_for(__float_as_uint(x))); }
inline float rough_reciprocal(float x) { return moved(1 / x, side_for(__float_as_uint(x))); }
// The manual gives this one's digits and no bound, so it is moved by one of those, as in float32.
inline double rough_reciprocal(double x) {
    const double reciprocal = 1 / __hiloint2double(__double2hiint(x), 0);
    if (!__builtin_isnormal(reciprocal)) return reciprocal;
    return __hiloint2double(__double2hiint(reciprocal) + side_for(__double2hiint(x)), 0);
}

inline int min(int a, int b) { return a < b ? a : b; }

#define BOTH_PRECISIONS(name) \
    inline double name(double x) { return __builtin_##name(x); } \
    inline float name(float x) { return __builtin_##name##f(x); }
inline namespace cuda_math {
BOTH_PRECISIONS(exp) BOTH_PRECISIONS(exp2) BOTH_PRECISIONS(log) BOTH_PRECISIONS(sqrt) BOTH_PRECISIONS(fabs)
BOTH_PRECISIONS(expm1) BOTH_PRECISIONS(tanh) BOTH_PRECISIONS(sin) BOTH_PRECISIONS(cos)
BOTH_PRECISIONS(tan) BOTH_PRECISIONS(asin) BOTH_PRECISIONS(acos) BOTH_PRECISIONS(atan) BOTH_PRECISIONS(floor)
BOTH_PRECISIONS(sinh) BOTH_PRECISIONS(cosh) BOTH_PRECISIONS(erf) BOTH_PRECISIONS(erfc)
template <class T> T atan2(T y, T x) { return T(__builtin_atan2(y, x)); }
inline double fma(double a, double b, double c) { return __builtin_fma(a, b, c); }
inline float fma(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
template <class T> T pow(T x, T y) { return T(__builtin_pow(x, y)); }
template <class T> T sinpi(T x) { return T(__builtin_sin(3.141592653589793 * x)); }
template <class T> T cospi(T x) { return T(__builtin_cos(3.141592653589793 * x)); }
}

// The compiler's own view of a kernel's parameters, as NumPy type codes, with * before a pointer's.
template <class T> constexpr const char* CODE = nullptr;
#define TYPE_CODE(T, code) \
    template <> constexpr const char* CODE<T> = code; \
    template <> constexpr const char* CODE<T*> = "*" code; \
    template <> constexpr const char* CODE<const T*> = "*" code;
TYPE_CODE(int, "i4") TYPE_CODE(long long, "i8") TYPE_CODE(unsigned long long, "u8") TYPE_CODE(float, "f4") TYPE_CODE(double, "f8")
struct Chunk;
struct Hub;
TYPE_CODE(Chunk, "i8") TYPE_CODE(Hub, "i8")

template <class... A> const char* parameter_code(void (*)(A...), unsigned k) {
    const char* codes[] = {CODE<A>...};
    return k < sizeof...(A) ? codes[k] : nullptr;
}

template <class... A> void call_kernel(void (*kernel)(A...), void** arguments) {
    struct Call { Call(void (*kernel)(A...), A... values) { kernel(values...); } };
    Call{kernel, *static_cast<A*>(*arguments++)...};  // braces, which evaluate from left to right
}

#define EXPORT(kernel) \
    extern "C" void thread_of_##kernel(void** arguments) { call_kernel(kernel, arguments); } \
    extern "C" const char* parameter_of_##kernel(unsigned k) { return parameter_code(kernel, k); }
#endif
