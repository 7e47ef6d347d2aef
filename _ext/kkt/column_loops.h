/* The loops over one sparse column. A quad is four entries in consecutive rows, which one vector instruction takes.
   The loops with quads are compiled for each vector width, and chosen at load time. */
#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12 && !defined(PSQP_PORTABLE)
#define VECTOR_LOOP __attribute__((target_clones("arch=x86-64-v3", "default"), unused)) static
#else
#define VECTOR_LOOP static
#endif

#define LARGER(a, b) ((a) > (b) ? (a) : (b))

#if defined(__GNUC__)
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t Bits __attribute__((vector_size(32)));
#define QUAD_SIZE(v) ((Quad)((Bits)(v) & INT64_MAX))
#define QUAD_LARGER(a, b) ((Quad)((Bits)(b) ^ (((Bits)(a) ^ (Bits)(b)) & (Bits)((a) > (b)))))
#define QUAD_SUM(v) ((v[0] + v[2]) + (v[1] + v[3]))
#define QUAD_TOP(v) LARGER(LARGER(v[0], v[2]), LARGER(v[1], v[3]))
#else /* without vector types, a quad is a single entry */
typedef double Quad;
#define QUAD_SIZE fabs
#define QUAD_LARGER LARGER
#define QUAD_SUM(v) v
#define QUAD_TOP(v) v
#endif

enum { QUAD = sizeof(Quad) / sizeof(double) };

typedef struct {
    int32_t place, row;
} Piece;

typedef struct {
    int32_t begin, end; /* its places among the matrix's entries */
    int32_t first, quads; /* if there are quads: its pieces start at `first`, with the quads before the single entries */
} Column;

typedef struct {
    const Column *columns;
    const Piece *pieces;
    const int32_t *rows;
} Plan;

#define COLUMN const Plan *plan, ptrdiff_t j
#define AT(array, index) (*(Quad *)((array) + (index)))

/* Each of these runs its body with q at a place and i at its row. The first is for a column without quads. */
#define EACH_ENTRY(body)                                                                       \
    for (ptrdiff_t q = plan->columns[j].begin, end = plan->columns[j].end; q < end; q++) {     \
        const ptrdiff_t i = plan->rows[q];                                                     \
        body;                                                                                  \
    }
#define EACH_PIECE(count, body)                                          \
    for (const Piece *last = piece + (count); piece < last; piece++) {   \
        const ptrdiff_t q = piece->place, i = piece->row;                \
        body;                                                            \
    }
#define EACH_QUAD(body)                                  \
    const Column column = plan->columns[j];              \
    const Piece *piece = plan->pieces + column.first;    \
    EACH_PIECE(column.quads, body)
#define THEN_EACH_SINGLE(body) EACH_PIECE(column.end - column.begin - QUAD * column.quads, body)

VECTOR_LOOP double quads_deduct(COLUMN, const double *a, const double *x, double start) {
    Quad totals = {0};
    EACH_QUAD(totals += AT(a, q) * AT(x, i))
    start -= QUAD_SUM(totals);
    THEN_EACH_SINGLE(start -= a[q] * x[i])
    return start;
}

/* start - a . x, with the first row last: in a back substitution its x is the one still being computed. */
static inline double column_deduct(COLUMN, const double *a, const double *x, double start) {
    if (plan->columns[j].quads) return quads_deduct(plan, j, a, x, start);
    for (ptrdiff_t q = plan->columns[j].end - 1; q >= plan->columns[j].begin; q--) start -= a[q] * x[plan->rows[q]];
    return start;
}

#define ADD_TERM const double term = a[q] * x[i]; total += term; sum += fabs(term)

VECTOR_LOOP double quads_terms(COLUMN, const double *a, const double *x, double *size) {
    Quad totals = {0}, sums = {0};
    double total = 0, sum = 0;
    EACH_QUAD(const Quad terms = AT(a, q) * AT(x, i); totals += terms; sums += QUAD_SIZE(terms))
    THEN_EACH_SINGLE(ADD_TERM)
    *size = sum + QUAD_SUM(sums);
    return total + QUAD_SUM(totals);
}

/* a . x, and in `size` the sum of its terms' sizes. */
static inline double column_terms(COLUMN, const double *a, const double *x, double *size) {
    if (plan->columns[j].quads) return quads_terms(plan, j, a, x, size);
    double total = 0, sum = 0;
    EACH_ENTRY(ADD_TERM)
    *size = sum;
    return total;
}

VECTOR_LOOP void quads_subtract(COLUMN, const double *a, double times, double *y) {
    EACH_QUAD(AT(y, i) -= AT(a, q) * times)
    THEN_EACH_SINGLE(y[i] -= a[q] * times)
}

/* y -= times a */
static inline void column_subtract(COLUMN, const double *a, double times, double *y) {
    if (plan->columns[j].quads) quads_subtract(plan, j, a, times, y);
    else EACH_ENTRY(y[i] -= a[q] * times)
}

#define MIRROR const double entry = a[q]; total += entry * x[i]; y[i] += entry * times

VECTOR_LOOP double quads_mirror(COLUMN, const double *a, const double *x, double times, double *y) {
    Quad totals = {0};
    double total = 0;
    EACH_QUAD(const Quad entries = AT(a, q); totals += entries * AT(x, i); AT(y, i) += entries * times)
    THEN_EACH_SINGLE(MIRROR)
    return total + QUAD_SUM(totals);
}

/* y += times a, and a . x: a column and its mirrored row in one pass. */
static inline double column_mirror(COLUMN, const double *a, const double *x, double times, double *y) {
    if (plan->columns[j].quads) return quads_mirror(plan, j, a, x, times, y);
    double total = 0;
    EACH_ENTRY(MIRROR)
    return total;
}

#define ROTATE(Type, a, w) const Type before = w; const Type entry = a; w -= p * entry; a = keep * entry + beta * before

VECTOR_LOOP void quads_rotate(COLUMN, double *a, double *w, double p, double keep, double beta) {
    EACH_QUAD(ROTATE(Quad, AT(a, q), AT(w, i)))
    THEN_EACH_SINGLE(ROTATE(double, a[q], w[i]))
}

/* (w, a) = (w - p a, keep a + beta w): one column's share in an update of rank one. */
static inline void column_rotate(COLUMN, double *a, double *w, double p, double keep, double beta) {
    if (plan->columns[j].quads) quads_rotate(plan, j, a, w, p, keep, beta);
    else EACH_ENTRY(ROTATE(double, a[q], w[i]))
}

#define RAISE const double size = fabs(a[q]) * weight[i] * times; top = LARGER(top, size); \
    largest[i] = LARGER(largest[i], size)

VECTOR_LOOP double quads_largest(COLUMN, const double *a, const double *weight, double times, double *largest) {
    Quad tops = {0};
    EACH_QUAD(const Quad sizes = QUAD_SIZE(AT(a, q)) * AT(weight, i) * times; tops = QUAD_LARGER(tops, sizes);
              AT(largest, i) = QUAD_LARGER(AT(largest, i), sizes))
    double top = QUAD_TOP(tops);
    THEN_EACH_SINGLE(RAISE)
    return top;
}

/* The largest of times weight |a|. Raises each row's `largest` to its own. */
static inline double column_largest(COLUMN, const double *a, const double *weight, double times, double *largest) {
    if (plan->columns[j].quads) return quads_largest(plan, j, a, weight, times, largest);
    double top = 0;
    EACH_ENTRY(RAISE)
    return top;
}

/* The largest |a| of a dense array; NaN if any is not finite. */
VECTOR_LOOP double largest_size(const double *a, ptrdiff_t count) {
    Quad tops = {0}, probes = {0};
    ptrdiff_t q = 0;
    for (; q + QUAD <= count; q += QUAD) tops = QUAD_LARGER(tops, QUAD_SIZE(AT(a, q))), probes += 0 * AT(a, q);
    double top = QUAD_TOP(tops), probe = QUAD_SUM(probes);
    for (; q < count; q++) top = LARGER(top, fabs(a[q])), probe += 0 * a[q];
    return top + probe;
}

/* The largest |a| b of two dense arrays, leaving out NaN. */
VECTOR_LOOP double largest_product(const double *a, const double *b, ptrdiff_t count) {
    Quad tops = {0};
    ptrdiff_t q = 0;
    for (; q + QUAD <= count; q += QUAD) tops = QUAD_LARGER(QUAD_SIZE(AT(a, q)) * AT(b, q), tops);
    double top = QUAD_TOP(tops);
    for (; q < count; q++) top = LARGER(fabs(a[q]) * b[q], top);
    return top;
}
