// Elementary functions that the C library lacks, or has only in a form that does not vectorize.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static __forceinline
#endif

// Up to here a multiple of pi/2 has under 20 bits, so its products with the 33-bit pieces of pi/2 are exact.
constexpr double SINCOS_RANGE = 1e6;
// Up to here exp neither overflows nor is subnormal, so its power of two can be written as bits.
constexpr double EXP_RANGE = 700;
// 1.5 * 2^52: adding it rounds to an integer, and leaves that integer in the lowest bits.
constexpr double ROUNDER = 6755399441055744.0;

INLINE uint64_t bits_of(double value) {
    uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits) {
    double value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

// Taylor series on |r| <= pi/4, where x = r + k pi/2. Within 2 ulp for |x| <= SINCOS_RANGE.
INLINE void polynomial_sincos(double x, double& sine, double& cosine) {
    const double rounded = x * 0.6366197723675814 + ROUNDER, k = rounded - ROUNDER;
    const double r = x - k * 1.5707963267341256 - k * 6.077100506303966e-11 - k * 2.0222662487959506e-21;
    const double z = r * r;
    const double s = r * (1 + z * (-1. / 6 + z * (1. / 120 + z * (-1. / 5040 + z * (1. / 362880 + z * (-1. / 39916800
        + z * (1. / 6227020800 + z * (-1. / 1307674368000 + z * (1. / 355687428096000)))))))));
    const double c = 1 + z * (-1. / 2 + z * (1. / 24 + z * (-1. / 720 + z * (1. / 40320 + z * (-1. / 3628800
        + z * (1. / 479001600 + z * (-1. / 87178291200 + z * (1. / 20922789888000))))))));
    // Odd quadrants swap the two, and the quadrant's second bit gives the sign.
    const uint64_t quadrant = bits_of(rounded), swap = (bits_of(s) ^ bits_of(c)) & (0 - (quadrant & 1));
    sine = from_bits(bits_of(s) ^ swap ^ ((quadrant & 2) << 62));
    cosine = from_bits(bits_of(c) ^ swap ^ (((quadrant + 1) & 2) << 62));
}

// Splits exp(x) into `scale` times 1 + `excess`, by a Taylor series on |r| <= log(2)/2, where x = r + k log(2).
INLINE void split_exp(double x, double& scale, double& excess) {
    const double rounded = x * 1.4426950408889634 + ROUNDER, k = rounded - ROUNDER;
    const double r = x - k * 0.6931471804855391 - k * 7.440617110012397e-11;
    excess = r * (1 + r * (1. / 2 + r * (1. / 6 + r * (1. / 24 + r * (1. / 120 + r * (1. / 720
        + r * (1. / 5040 + r * (1. / 40320 + r * (1. / 362880 + r * (1. / 3628800 + r * (1. / 39916800
        + r * (1. / 479001600 + r * (1. / 6227020800)))))))))))));
    scale = from_bits((bits_of(rounded) + 1023) << 52);
}

// Within 2 ulp for |x| <= EXP_RANGE.
INLINE double polynomial_exp(double x) {
    double scale, excess;
    split_exp(x, scale, excess);
    return (1 + excess) * scale;
}

// From exp(2|x|) - 1, which does not cancel near zero. Within 4 ulp for |x| <= EXP_RANGE / 2.
INLINE double polynomial_tanh(double x) {
    double scale, excess;
    split_exp(2 * std::fabs(x), scale, excess);
    const double rise = excess * scale + (scale - 1);
    return std::copysign(rise / (rise + 2), x);
}

// Halley's method from Winitzki's approximation, whose relative error of 2e-3 three steps remove.
static inline double inverse_erf(double y) {
    const double size = std::fabs(y), half_root_pi = 0.886226925452758, shape = 0.147;
    if (!(size < 1)) return size == 1 ? y * INFINITY : NAN;
    const double tail = std::log1p(-size * size), middle = 0.6366197723675814 / shape + tail / 2;
    double x = std::sqrt(std::fmax(std::sqrt(middle * middle - tail / shape) - middle, 0));
    for (int step = 0; step < 3; step++) {
        const double excess = size < 0.5 ? std::erf(x) - size : (1 - size) - std::erfc(x);
        const double newton = excess * half_root_pi * std::exp(x * x);
        x -= newton / (1 + x * newton);
    }
    return std::copysign(x, y);
}
