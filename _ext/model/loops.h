// Runs straight-line code on many lanes at once. A register holds one value for each lane of a block.
#pragma once

#include "elementary.h"
#include "operations.h"
#include "tables.h"

constexpr int PACK = 8;  // lanes in the widest vector; a block is one lane or a multiple of this
constexpr int MAX_WIDTH = 64;  // lanes in a block: enough to hide dispatch, few enough to keep registers in cache

struct Loop {
    const Instruction* code;
    const int* maps;  // for each block, `width` positions for each mapped instruction in turn
    const double* tables;
    int length, lanes, width;
};

// A result may overwrite an operand, but only lane by lane.
#if defined(__clang__)
#define EACH_LANE(count) _Pragma("clang loop vectorize(assume_safety)") for (int j = 0; j < (count); j++)
#elif defined(__GNUC__)
#define EACH_LANE(count) _Pragma("GCC ivdep") for (int j = 0; j < (count); j++)
#else
#define EACH_LANE(count) for (int j = 0; j < (count); j++)
#endif

#define OPERAND(name) (registers + (size_t)in.name * width)

INLINE bool all_within(const double* values, int width, double range) {
    int64_t outside = 0;
    for (int j = 0; j < width; j++) outside |= !(std::fabs(values[j]) <= range);
    return !outside;
}

// The operations that are rare or slow enough to share one copy among all widths.
INLINE void run_general(const Instruction& in, double* registers, int width) {
    double* const out = OPERAND(out);
    const double *const first = OPERAND(a), *const second = OPERAND(b);
    if (in.op == OP_SINCOS) {
        double* const cosine = OPERAND(c);
        if (width > 1 && all_within(first, width, SINCOS_RANGE)) {
            EACH_LANE(width) polynomial_sincos(first[j], out[j], cosine[j]);
        } else {
            for (int j = 0; j < width; j++) {
                const double a = first[j];
                out[j] = std::sin(a), cosine[j] = std::cos(a);
            }
        }
    } else if (in.op == OP_EXP) {
        if (width > 1 && all_within(first, width, EXP_RANGE)) {
            EACH_LANE(width) out[j] = polynomial_exp(first[j]);
        } else {
            for (int j = 0; j < width; j++) out[j] = std::exp(first[j]);
        }
    } else if (in.op == OP_TANH && width > 1 && all_within(first, width, EXP_RANGE / 2)) {
        EACH_LANE(width) out[j] = polynomial_tanh(first[j]);
    } else switch (in.op) {
#define GENERAL_CASE(name, value)                        \
        case OP_##name:                                  \
            EACH_LANE(width) {                           \
                const double a = first[j], b = second[j]; \
                (void)b, out[j] = value;                 \
            }                                            \
            break;
        GENERAL_OPERATIONS(GENERAL_CASE)
    }
}

#if defined(__GNUC__)
__attribute__((noinline))
#endif
static void stepwise(const Instruction& in, double* registers, const Loop& loop) {
    const int width = loop.width;
    run_stepwise(in.op, OPERAND(a), OPERAND(b), OPERAND(out), width, loop.tables);
}

// A pack of `size` lanes, as one vector of the processor. Left to themselves, compilers miss it in unrolled code.
template <int size>
struct Packed {
    typedef double Type;
};
#if defined(__GNUC__)
#define DEFINE_PACK(size) \
    template <> struct Packed<size> { typedef double Type __attribute__((vector_size(8 * size), may_alias)); };
DEFINE_PACK(2) DEFINE_PACK(4) DEFINE_PACK(8)
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif

#include "matrix_product.h"

// The sum of a, or of a times b, over `packs` packs. By halves, so that few additions wait for one another.
template <class Pack, int packs, bool product>
INLINE double sum_of(const Pack* a, const Pack* b) {
    constexpr int size = sizeof(Pack) / sizeof(double);
    Pack even = product ? a[0] * b[0] : a[0], odd = {};
    UNROLLED for (int i = 1; i < packs; i++) (i % 2 ? odd : even) += product ? a[i] * b[i] : a[i];
    if (packs > 1) even += odd;
    double sums[size];
    std::memcpy(sums, &even, sizeof even);
    UNROLLED for (int half = size / 2; half; half /= 2)
        UNROLLED for (int k = 0; k < half; k++) sums[k] += sums[k + half];
    return sums[0];
}

// For a last block, whose lanes from `count` on are padding.
INLINE double partial_dot(const double* a, const double* b, int count) {
    double even = 0, odd = count % 2 ? a[count - 1] * b[count - 1] : 0;
    for (int j = 0; j + 1 < count; j += 2) even += a[j] * b[j], odd += a[j + 1] * b[j + 1];
    return even + odd;
}

// Moves between a register and an array. Lanes from `count` on repeat the last real one, and are never stored.
template <int step>
INLINE void run_move(const Instruction& in, double* out, double* array, const int* map, int width, int count) {
    using Pack = typename Packed<step>::Type;
    const int whole = count / step * step;
    const double sign = in.d ? -1 : 1;
    Pack pack = {};
    int j = 0;
    switch (in.op) {
        case OP_LOAD_RANGE:
            for (; j < whole; j += step) std::memcpy(&pack, array + j, sizeof pack), *(Pack*)(out + j) = pack;
            for (; j < width; j++) out[j] = array[j < count ? j : count - 1];
            break;
        case OP_LOAD_MAPPED:
            for (; j < width; j += PACK) {
                double values[PACK];
                for (int k = 0; k < PACK; k++) values[k] = array[map[j + k]];
                for (int k = 0; k < PACK; k++) out[j + k] = values[k];
            }
            break;
        case OP_ADD_TO_SAME: {
            double rest = 0;
            for (; j < whole; j += step) pack += *(Pack*)(out + j);
            for (; j < count; j++) rest += out[j];
            array[0] += sign * (sum_of<Pack, 1, false>(&pack, &pack) + rest);
            break;
        }
        case OP_ADD_TO_RANGE:
            for (; j < whole; j += step) {
                std::memcpy(&pack, array + j, sizeof pack);
                pack += sign * *(Pack*)(out + j);
                std::memcpy(array + j, &pack, sizeof pack);
            }
            for (; j < count; j++) array[j] += sign * out[j];
            break;
        case OP_ADD_TO_MAPPED:
            for (; j + PACK <= count; j += PACK)
                for (int k = 0; k < PACK; k++) array[map[j + k]] += sign * out[j + k];
            for (; j < count; j++) array[map[j]] += sign * out[j];
    }
}

// `Target` has the pack size of an instruction set, and its one copy of `run_general`, `run_move` and `run_matrix`.
template <class Target, int width>
INLINE void run_blocks(const Loop& loop, double* registers, double* const* arrays) {
    using Pack = typename Packed<width == 1 ? 1 : Target::size>::Type;
    constexpr int packs = width * sizeof(double) / sizeof(Pack);
    const int* map = loop.maps;
    const Instruction* const end = loop.code + loop.length;
    for (int start = 0; start < loop.lanes; start += width) {
        const int count = loop.lanes - start < width ? loop.lanes - start : width;
        for (const Instruction* next = loop.code; next != end; next++) {
            const Instruction& in = *next;
            Pack* const out = (Pack*)OPERAND(out);
            switch (in.op) {
#define ARITHMETIC_CASE(name, value)                                              \
                case OP_##name: {                                                 \
                    const Pack *pa = (Pack*)OPERAND(a), *pb = (Pack*)OPERAND(b);  \
                    const Pack *pc = (Pack*)OPERAND(c), *pd = (Pack*)OPERAND(d);  \
                    UNROLLED for (int i = 0; i < packs; i++) {                    \
                        const Pack a = pa[i], b = pb[i], c = pc[i], d = pd[i];    \
                        (void)b, (void)c, (void)d, out[i] = value;                \
                    }                                                             \
                    break;                                                        \
                }
                ARITHMETIC_OPERATIONS(ARITHMETIC_CASE)
                FUSED_OPERATIONS(ARITHMETIC_CASE)
                case OP_COMBINE: {
                    if (in.b) {
                        Target::matrix(in, registers, width);
                        next += in.c;
                        break;
                    }
                    Pack sums[packs] = {};
                    for (const Instruction* const last = next + in.a; next != last;) {
                        const Pack* const term = (Pack*)(registers + (size_t)(++next)->out * width);
                        double factor;
                        std::memcpy(&factor, &next->c, sizeof factor);
                        UNROLLED for (int i = 0; i < packs; i++) sums[i] += factor * term[i];
                    }
                    UNROLLED for (int i = 0; i < packs; i++) out[i] = sums[i];
                    break;
                }
                case OP_LOAD_SAME: {
                    const Pack value = arrays[in.a][in.b] - Pack{};
                    UNROLLED for (int i = 0; i < packs; i++) out[i] = value;
                    break;
                }
                case OP_ADD_TO_SAME:
                    if (count == width && !in.d) arrays[in.a][in.b] += sum_of<Pack, packs, false>(out, out);
                    else Target::move(in, (double*)out, arrays[in.a] + in.b, map, width, count);
                    break;
                case OP_ADD_DOT:
                    arrays[in.a][in.b] += count == width ? sum_of<Pack, packs, true>(out, (Pack*)OPERAND(c))
                                                         : partial_dot((double*)out, OPERAND(c), count);
                    break;
                case OP_LOAD_RANGE:
                case OP_ADD_TO_RANGE:
                    Target::move(in, (double*)out, arrays[in.a] + in.b + start, map, width, count);
                    break;
                case OP_LOAD_MAPPED:
                case OP_ADD_TO_MAPPED:
                    Target::move(in, (double*)out, arrays[in.a], map, width, count);
                    map += width;
                    break;
                default:
                    if (in.op >= OP_STOP) stepwise(in, registers, loop);
                    else if (width == 1) run_general(in, registers, 1);
                    else Target::general(in, registers, width);
            }
        }
    }
}

#define WIDTH_CASE(Name, width) case width: return run_blocks<Name, width>(loop, registers, arrays);
#define DEFINE_TARGET(Name, pack_size, attributes)                                                                 \
    struct Name {                                                                                                  \
        static constexpr int size = pack_size;                                                                     \
        attributes static void general(const Instruction& in, double* registers, int width) {                      \
            run_general(in, registers, width);                                                                     \
        }                                                                                                          \
        attributes static void move(const Instruction& in, double* out, double* array, const int* map, int width,  \
                                    int count) {                                                                   \
            run_move<size>(in, out, array, map, width, count);                                                     \
        }                                                                                                          \
        attributes static void matrix(const Instruction& in, double* registers, int width) {                       \
            run_matrix<typename Packed<size>::Type, size == 8 ? 3 : 2>(in, registers, width);                      \
        }                                                                                                          \
        attributes static void run(const Loop& loop, double* registers, double* const* arrays) {                   \
            switch (loop.width) {                                                                                  \
                WIDTH_CASE(Name, 1) WIDTH_CASE(Name, 8) WIDTH_CASE(Name, 16) WIDTH_CASE(Name, 24)                  \
                WIDTH_CASE(Name, 32) WIDTH_CASE(Name, 40) WIDTH_CASE(Name, 48) WIDTH_CASE(Name, 56)                \
                WIDTH_CASE(Name, 64)                                                                               \
            }                                                                                                      \
        }                                                                                                          \
    };

using Runner = void (*)(const Loop&, double*, double* const*);

namespace {  // so that the calls between these functions are direct, not through the library's table of symbols
#if defined(__GNUC__)
DEFINE_TARGET(Baseline, 2, __attribute__((noinline)))
#else
DEFINE_TARGET(Baseline, 1, )
#endif

// The runner for level 0 (any processor), 1 (AVX2) or 2 (AVX-512), or null if this processor or build lacks it.
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_MSC_VER) && !defined(PSQP_PORTABLE)
DEFINE_TARGET(Avx2, 4, __attribute__((noinline, target("avx2,fma"))))
DEFINE_TARGET(Avx512, 8, __attribute__((noinline, target("avx2,fma,avx512f,avx512dq,avx512vl"))))

Runner runner_for(int level) {
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
        && __builtin_cpu_supports("avx512vl");
    return level == 0 ? Baseline::run : level == 1 && avx2 ? Avx2::run : level == 2 && avx512 ? Avx512::run : nullptr;
}

// Processors from before VBMI2 lower their clock after AVX-512 arithmetic, which costs the solver more than it saves.
int best_level() { return runner_for(2) && __builtin_cpu_supports("avx512vbmi2") ? 2 : runner_for(1) ? 1 : 0; }
#else
Runner runner_for(int level) { return level == 0 ? Baseline::run : nullptr; }
int best_level() { return 0; }
#endif
}  // namespace
