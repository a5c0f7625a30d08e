// The functions that generated formulas call, in the working precision `real`, and sums over a warp.
// No constant here is a double: one stray double makes a float32 kernel many times slower on a consumer card.

typedef long long wide;  // every index that can pass 2^31

constexpr int WARP = 32;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

namespace formula {

__device__ inline real exp(real x) { return ::exp(x); }
__device__ inline real log(real x) { return ::log(x); }
__device__ inline real sqrt(real x) { return ::sqrt(x); }
__device__ inline real pow(real x, real y) { return ::pow(x, y); }
// sinf and cosf reduce large arguments in double; these two do not.
__device__ inline real sin(real x) { return ::sinpi(x * real(0.3183098861837907)); }
__device__ inline real cos(real x) { return ::cospi(x * real(0.3183098861837907)); }
__device__ inline real falloff(real x) { return 1 / (1 + ::exp2(x)); }
__device__ inline real if_less(real left, real right, real then, real otherwise) { return left < right ? then : otherwise; }

}  // namespace formula

// Lane 0 gets the result. The order of the additions is fixed, so the result is repeatable.
__device__ inline real warp_sum(real value) {
    for (int distance = WARP / 2; distance > 0; distance /= 2) value += __shfl_down_sync(WHOLE_WARP, value, distance);
    return value;
}

__device__ inline real warp_max(real value) {
    for (int distance = WARP / 2; distance > 0; distance /= 2) {
        const real other = __shfl_down_sync(WHOLE_WARP, value, distance);
        value = other > value ? other : value;
    }
    return value;
}
