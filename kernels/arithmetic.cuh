// The functions that generated formulas call, in the working precision `real`, and sums over a warp.
// Nothing that float32 uses has a double in it: one stray double makes a kernel many times slower on a consumer card.

typedef long long wide;  // every index that can pass 2^31

constexpr int WARP = 32;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

// sinf and cosf reduce a large argument in double. This does it in whole numbers (Payne and Hanek), and gives
// sin(x + shift * pi / 2) for x >= 0.
__device__ inline float shifted_sine(float x, unsigned shift) {
    typedef unsigned long long bits;
    const unsigned word = __float_as_uint(x);
    const unsigned exponent = word >> 23;
    if (exponent == 255) return x - x;  // NaN, for infinity too
    float rest = x * 0.318309886f;  // in half turns
    if (exponent >= 126) {
        // x is a whole number times 2^(exponent - 150). Of 2 / pi, only the 96 bits from `first` on matter.
        const bits table[] = {0xa2f9836e4eull, 0x441529fc2757d1f5ull, 0x34ddc0db6295993cull, 0x439041fe5163abdeull};
        const unsigned first = exponent - 128 + 64 * (exponent < 128);
        const unsigned place = first / 64, offset = first % 64;
        const bits a = exponent < 128 ? 0 : place ? table[1] : table[0];
        const bits b = exponent < 128 ? table[0] : place ? table[2] : table[1];
        const bits c = exponent < 128 ? table[1] : place ? table[3] : table[2];
        const bits high = a << offset | b >> 1 >> (63 - offset);
        const bits low = b << offset | c >> 1 >> (63 - offset);
        const bits whole = (word & 0x7fffff) | 0x800000;
        const bits turn = whole * high + (whole * (low >> 32) >> 32);  // 2^64 is a full turn
        const bits quarters = (turn + (1ull << 61)) >> 62;
        shift += unsigned(quarters);
        rest = float(wide(turn - (quarters << 62))) * 0x1p-63f;
    }
    const float value = shift % 2 ? cospi(rest) : sinpi(rest);
    return shift & 2 ? -value : value;
}

// The device's own instructions, with the errors that NVIDIA's PTX manual gives. Subnormal numbers count as zero.
#ifdef __CUDACC__
// Within 2 units in the last place of the rounded value.
__device__ inline float rough_exp2(float x) {
    asm("ex2.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
}

// Within 1 unit.
__device__ inline float rough_reciprocal(float x) {
    asm("rcp.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
}

// Of the upper 32 bits, and in the upper 32 bits: 20 binary digits.
__device__ inline double rough_reciprocal(double x) {
    asm("rcp.approx.ftz.f64 %0, %0;" : "+d"(x));
    return x;
}
#endif

// 1 / (1 + 2^x), within 4 units in the last place in either precision.
__device__ inline float sigmoid_of(float x) { return rough_reciprocal(1 + rough_exp2(x)); }

// Consumer cards are bound by their few float64 units, so whole numbers do all that they can.
__device__ inline double sigmoid_of(double x) {
    // Keeps |x| under 1021, so that 2^x and the result stay normal numbers. NaN lies beyond infinity, and gets through.
    constexpr int SIGN = int(0x80000000u), LIMIT = 0x408fe000, INFINITE = 0x7ff00000;
    const int upper = __double2hiint(x), size = upper & ~SIGN;
    const bool is_far = size > LIMIT && size <= INFINITE;
    x = __hiloint2double(is_far ? (upper & SIGN) | LIMIT : upper, __double2loint(x));

    // Adding this rounds x to a whole number, which is left in the lowest bits with an exponent's bias.
    constexpr double ROUNDER = 0x1.8p52 + 1023;
    const double shifted = x + ROUNDER;
    const double rest = x - (shifted - ROUNDER);
    const double power = __hiloint2double(unsigned(__double2loint(shifted)) << 20, 0);

    // 2^rest is above / below, with the coefficients of the CPU's back end. One division then serves for both.
    const double square = rest * rest;
    const double even = fma(fma(0.00022892664520304958, square, 0.05338207721958618), square, 1.0);
    const double odd = fma(fma(5.2866829561414055e-06, square, 0.004624790992390067), square, 0.34657359027997264);
    const double above = fma(rest, odd, even), below = fma(-rest, odd, even);
    const double divisor = fma(above, power, below);

    // 1 / (1 - miss) = 1 + miss + miss^2, to 57 digits.
    const double guess = rough_reciprocal(divisor);
    const double miss = fma(-divisor, guess, 1.0);
    const double quotient = below * guess;
    return fma(quotient, fma(miss, miss, miss), quotient);
}

namespace formula {

__device__ inline real exp(real x) { return ::exp(x); }
__device__ inline real exprel(real x) { return x == 0 ? 1 : ::expm1(x) / x; }
__device__ inline real log(real x) { return ::log(x); }
__device__ inline real sqrt(real x) { return ::sqrt(x); }
__device__ inline real pow(real x, real y) { return ::pow(x, y); }
__device__ inline real tanh(real x) { return ::tanh(x); }
__device__ inline real sinh(real x) { return ::sinh(x); }
__device__ inline real cosh(real x) { return ::cosh(x); }
__device__ inline real asin(real x) { return ::asin(x); }
__device__ inline real acos(real x) { return ::acos(x); }
__device__ inline real atan(real x) { return ::atan(x); }
__device__ inline real erf(real x) { return ::erf(x); }
__device__ inline real erfc(real x) { return ::erfc(x); }
__device__ inline real floor(real x) { return ::floor(x); }
__device__ inline real atan2(real y, real x) { return ::atan2(y, x); }
__device__ inline real falloff(real x) { return sigmoid_of(x); }

__device__ inline real sin(real x) {
    if constexpr (sizeof(real) == 8) return ::sin(x);
    else return shifted_sine(fabs(x), x < 0 ? 2 : 0);
}

__device__ inline real cos(real x) {
    if constexpr (sizeof(real) == 8) return ::cos(x);
    else return shifted_sine(fabs(x), 1);
}

__device__ inline real tan(real x) {
    if constexpr (sizeof(real) == 8) return ::tan(x);
    else return sin(x) / cos(x);  // tanf brings doubles, as sinf does
}

__device__ inline real if_less(real left, real right, real then, real otherwise) { return left < right ? then : otherwise; }

__device__ inline real where_less(real left, real right, real then, real otherwise) {
    return left < right ? then : left >= right ? otherwise : left + right;
}

}  // namespace formula

// The sum over the lanes from this one on, of which only `lanes` count. So points that share a warp stay apart.
// The first lane of a point gets its sum, and the order of the additions does not depend on where the point lies.
template <int MOST_LANES = WARP> __device__ inline real warp_sum(real value, int lanes = WARP) {
#pragma unroll
    for (int distance = MOST_LANES / 2; distance > 0; distance /= 2) {
        const real other = __shfl_down_sync(WHOLE_WARP, value, distance);
        if (distance < lanes) value += other;
    }
    return value;
}

__device__ inline real warp_max(real value) {
    for (int distance = WARP / 2; distance > 0; distance /= 2) {
        const real other = __shfl_down_sync(WHOLE_WARP, value, distance);
        value = other > value ? other : value;
    }
    return value;
}
