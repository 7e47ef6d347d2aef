// The supernodal factor's data, and its kernels for this processor.
//
// A front is a run of columns of L that share their rows. Its rows, its own columns first, are cut into strips of four.
// L holds a front strip by strip, and a strip column by column up to its own diagonal, with zeros on and above that.
// While it is factorized, a front is also a dense lower triangle on the stack, which is zero at all other times.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>

#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#endif

constexpr int STRIP = 4;
constexpr int LINE = 8;  // numbers in a cache line
constexpr int SHORT_COLUMN = 12;  // rows up to which plain loops beat strips on a front of one column
constexpr int WIDE = 64;  // columns of a front from which AVX-512 repays a further pass over its triangle
constexpr int RUN = 192;  // columns of such a front whose products are summed in registers
constexpr int BLOCK = 18;  // updates that go through L together,
constexpr int PANEL = 96;  // and the columns that they take at a time: three strips of those fit the first cache

struct Front {
    int64_t entries, rows, stack;  // where it starts in L, in `rows` and `in_parent`, and on the stack
    int32_t first, width, height;  // its columns, and the number of its rows with them
    int32_t parent;                // -1 for a root
    int32_t live;                  // columns that are not masked
    int32_t leaf;                  // whether it has no children
};

struct Fronts {
    Front* fronts;
    ptrdiff_t count;
    const int32_t* rows;       // the last strip is filled up with `first`, and has zeros there
    const int32_t* in_parent;  // each row's place in the parent; they rise, also through the rows that have none
    const int32_t* starts;     // of each column in `values`, where its diagonal comes first
    const int32_t* on_stack;   // each value's place in its front
    const double* values;
    const unsigned char* masked;
    double *L, *D, *Dinv, *stack;
    double* scratch;  // four for each of as many rows as the tallest front has, 4 RUN, or BLOCK PANEL,
    int32_t* picked;  // and one
};

struct Update {  // adds weight w wᵀ, on its way to the root
    double* w;
    double weight, cancellation;  // a pivot that shrinks by `cancellation` is no longer accurate
    ptrdiff_t gained;  // positive pivots
    bool accurate;
};

struct Effort {
    ptrdiff_t fronts, rows;      // that updates have passed,
    ptrdiff_t columns, entries;  // and of L that they have changed; once for each
};

struct Kernels {
    void (*factorize)(const Fronts&, bool widely);  // with AVX-512 on the wide fronts
    void (*substitute)(const Fronts&, double* x);
    void (*forward)(const Fronts&, const Front&, int columns, double* x);
    Effort (*rotate_to_root)(const Fronts&, ptrdiff_t front, Update&);
    Effort (*rotate)(const Fronts&, const Front&, Update* const* updates, int count);
    int short_front;  // rows up to which a front is factorized in registers
    double slowness;  // of its arithmetic, beside that with AVX2
};

#if defined(__GNUC__)
#define KERNEL_PART static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))
#define UNROLLED _Pragma("GCC unroll 4")
#define WRITTEN_OUT _Pragma("GCC unroll 8")
#define PREFETCH(at, offset) __builtin_prefetch((const void*)((uintptr_t)(at) + sizeof(double) * (offset)))
#else
#define KERNEL_PART static inline
#define APART static
#define UNROLLED
#define WRITTEN_OUT
#define PREFETCH(at, offset)
#endif
#define EACH(index, count) WRITTEN_OUT for (int index = 0; index < (count); index++)

KERNEL_PART int strips_of(int rows) { return (rows + STRIP - 1) >> 2; }

// Where a strip starts among the entries of a front of this width.
KERNEL_PART ptrdiff_t strip_start(ptrdiff_t width, ptrdiff_t strip) {
    const ptrdiff_t growing = std::min(strip, width >> 2);
    return STRIP * (2 * growing * (growing + 1) + (strip - growing) * width);
}

KERNEL_PART ptrdiff_t place_in_factor(const Front& front, int row, int column) {
    return front.entries + strip_start(front.width, row >> 2) + STRIP * column + (row & 3);
}

// Where row 0 of a column would be in a triangle of so many strips. Each column starts at the strip of its diagonal.
KERNEL_PART ptrdiff_t column_on_stack(ptrdiff_t strips, ptrdiff_t column) {
    const ptrdiff_t strip = column >> 2;
    return STRIP * (column * (strips - strip) + 2 * strip * strip + strip);
}

// Entries decay along a large factor, and x86 takes a hundred times as long over a subnormal number.
struct FlushToZero {
#if defined(__x86_64__) || defined(_M_X64)
    const unsigned before = _mm_getcsr();
    FlushToZero() { _mm_setcsr(before | _MM_FLUSH_ZERO_ON); }
    ~FlushToZero() { _mm_setcsr(before); }
#else
    FlushToZero() {}
#endif
};

namespace portable {
#include "front_kernels.h"
}

#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__) && !defined(PSQP_PORTABLE)
#define WITH_AVX
#pragma GCC push_options
#pragma GCC target("avx2,fma")
namespace avx {
#include "front_kernels.h"
}
#pragma GCC pop_options
#endif

// The most numbers in a vector of this processor.
static int most_lanes() {
#if defined(WITH_AVX)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? 8 : 4;
#endif
    return 2;
}

static const Kernels* choose_kernels(int lanes) {
#if defined(WITH_AVX)
    if (lanes >= 4) return &avx::KERNELS;
#endif
    return &portable::KERNELS;
}
