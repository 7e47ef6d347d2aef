// The kernels for one instruction set: fronts.h includes this once for each. A Quad is one column of a strip.

#if defined(WITH_AVX)
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
constexpr int TALLEST_TILE = 3;  // strips whose 4 columns of sums fit into the registers
constexpr int SHORT_STRIPS = 4;  // of a front that is quicker as a single tile
constexpr double SLOWNESS = 1;

KERNEL_PART Quad quad(double a, double b, double c, double d) { return Quad{a, b, c, d}; }
KERNEL_PART Quad load(const double* at) { return *(const Quad*)at; }
KERNEL_PART void store(double* at, Quad v) { *(Quad*)at = v; }
KERNEL_PART bool any(Quad v) { return __builtin_ia32_movmskpd256((Quad)(v != 0)); }
KERNEL_PART Quad sums(const Quad* v) {
    const Quad low = __builtin_ia32_haddpd256(v[0], v[1]), high = __builtin_ia32_haddpd256(v[2], v[3]);
    return __builtin_ia32_vperm2f128_pd256(low, high, 0x21) + __builtin_ia32_blendpd256(low, high, 12);
}
#else
#if defined(__GNUC__)
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
#else
struct Pair {
    double a, b;
    double operator[](int lane) const { return lane ? b : a; }
    Pair operator+(Pair v) const { return {a + v.a, b + v.b}; }
    Pair operator-(Pair v) const { return {a - v.a, b - v.b}; }
    Pair operator*(Pair v) const { return {a * v.a, b * v.b}; }
};
#endif
struct Quad {  // compilers keep two short vectors in registers, but not one that is too long for the processor
    Pair low, high;
    double operator[](int lane) const { return lane < 2 ? low[lane] : high[lane - 2]; }
    Quad operator+(Quad v) const { return {low + v.low, high + v.high}; }
    Quad operator-(Quad v) const { return {low - v.low, high - v.high}; }
    Quad operator*(Quad v) const { return {low * v.low, high * v.high}; }
    Quad operator*(double a) const { return {low * Pair{a, a}, high * Pair{a, a}}; }
    void operator+=(Quad v) { *this = *this + v; }
    void operator-=(Quad v) { *this = *this - v; }
};
constexpr int TALLEST_TILE = 1;
constexpr int SHORT_STRIPS = 2;
constexpr double SLOWNESS = 3;

KERNEL_PART Quad quad(double a, double b, double c, double d) { return {Pair{a, b}, Pair{c, d}}; }
KERNEL_PART bool any(Quad v) { return (v[0] != 0) | (v[1] != 0) | (v[2] != 0) | (v[3] != 0); }
KERNEL_PART Quad sums(const Quad* v) {
    Pair half[STRIP];
    EACH(c, STRIP) half[c] = v[c].low + v[c].high;
    return quad(half[0][0] + half[0][1], half[1][0] + half[1][1], half[2][0] + half[2][1], half[3][0] + half[3][1]);
}
KERNEL_PART Quad load(const double* at) { return {*(const Pair*)at, *(const Pair*)(at + 2)}; }
KERNEL_PART void store(double* at, Quad v) { *(Pair*)at = v.low, *(Pair*)(at + 2) = v.high; }
#endif

KERNEL_PART Quad zeros() { return quad(0, 0, 0, 0); }
KERNEL_PART Quad ones_from(int lane) { return quad(lane <= 0, lane <= 1, lane <= 2, lane <= 3); }
KERNEL_PART Quad gather(const double* x, const int32_t* at) { return quad(x[at[0]], x[at[1]], x[at[2]], x[at[3]]); }

// The last lane goes first, since it may be a filler that stands for the first.
KERNEL_PART void scatter(double* x, const int32_t* at, Quad v) { EACH(r, STRIP) x[at[3 - r]] = v[3 - r]; }

#include "front_factor.h"
#include "front_solves.h"
#include "front_updates.h"

static const Kernels KERNELS = {factorize, substitute, forward, rotate_to_root, rotate, STRIP * SHORT_STRIPS, SLOWNESS};
