// L D Lᵀ row by row in double-double arithmetic: each number is the unevaluated sum of two doubles, about 32 digits.
#pragma once

#include <cmath>

#include "column_loops.h"

namespace doubled {

struct Pair {
    double high, low;
};

// Knuth's sum, whose `low` is the exact error of its `high`.
inline Pair sum(double a, double b) {
    const double high = a + b, part = high - a;
    return {high, (a - (high - part)) + (b - part)};
}

inline Pair normal(Pair a) { return sum(a.high, a.low); }
inline Pair operator-(Pair a) { return {-a.high, -a.low}; }

// The first product is an fma too, so that no compiler fuses it into a later sum.
inline Pair operator*(Pair a, Pair b) {
    const double high = std::fma(a.high, b.high, 0.0);
    return {high, std::fma(a.high, b.low, std::fma(a.low, b.high, std::fma(a.high, b.high, -high)))};
}

// After cancellation `low` may outgrow `high`, so a sum goes through `normal` before it is multiplied.
inline Pair operator+(Pair a, Pair b) {
    const Pair total = sum(a.high, b.high);
    return {total.high, a.low + (b.low + total.low)};
}

inline Pair inverse(Pair a) {
    const double high = 1 / a.high;
    return {high, high * (std::fma(-high, a.high, 1.0) - high * a.low)};
}

struct Link {
    int32_t node, place;
};

// Column j of L is at starts[j]:starts[j + 1] of `rows` and `L`. `along` lists each row of L, and `given` each of the
// matrix up to its diagonal, by columns and places. `work` is zero between calls.
struct Triangle {
    ptrdiff_t size;
    const int32_t *starts, *rows, *along_starts, *given_starts;
    const Link *along, *given;
    const double *values;
    Pair *L, *pivots, *inverses, *work;
    double *D, *Dinv;  // the same, rounded
    ptrdiff_t touched;  // entries that updates have worked on
};

inline void set_pivot(Triangle &t, ptrdiff_t k, Pair pivot) {
    t.pivots[k] = pivot, t.inverses[k] = inverse(pivot);
    t.D[k] = pivot.high, t.Dinv[k] = t.inverses[k].high;
}

inline Pair take(Pair &entry) {
    const Pair value = normal(entry);
    entry = {0, 0};
    return value;
}

inline void subtract(const Triangle &t, ptrdiff_t begin, ptrdiff_t end, Pair times) {
    for (ptrdiff_t q = begin; q < end; q++) t.work[t.rows[q]] = t.work[t.rows[q]] + t.L[q] * -times;
}

VECTOR_LOOP void factorize(Triangle &t) {
    for (ptrdiff_t k = 0; k < t.size; k++) {
        for (ptrdiff_t q = t.given_starts[k]; q < t.given_starts[k + 1]; q++)
            t.work[t.given[q].node].high = t.values[t.given[q].place];
        Pair pivot = take(t.work[k]);
        for (ptrdiff_t q = t.along_starts[k]; q < t.along_starts[k + 1]; q++) {
            const auto [j, place] = t.along[q];
            const Pair y = take(t.work[j]);
            t.L[place] = y * t.inverses[j];
            if (y.high == 0) continue;
            subtract(t, t.starts[j], place, y);
            pivot = pivot + t.L[place] * -y;
        }
        set_pivot(t, k, normal(pivot));
    }
}

VECTOR_LOOP void substitute(const Triangle &t, double *x) {
    for (ptrdiff_t j = 0; j < t.size; j++) {
        const Pair y = normal(t.work[j] + Pair{x[j], 0});
        if (y.high != 0) subtract(t, t.starts[j], t.starts[j + 1], y);
        t.work[j] = y * t.inverses[j];
    }
    for (ptrdiff_t j = t.size - 1; j >= 0; j--) {
        Pair total = t.work[j];
        for (ptrdiff_t q = t.starts[j + 1] - 1; q >= t.starts[j]; q--) total = total + t.L[q] * -t.work[t.rows[q]];
        t.work[j] = normal(total);
        x[j] = t.work[j].high;
    }
    for (ptrdiff_t j = 0; j < t.size; j++) t.work[j] = {0, 0};
}

// Adds weight w wᵀ, where w is `work` and has the pattern of column k.
VECTOR_LOOP void rank_one(Triangle &t, ptrdiff_t j, Pair weight) {
    while (t.starts[j] < t.starts[j + 1]) {
        j = t.rows[t.starts[j]];
        const Pair p = take(t.work[j]), before = t.pivots[j], pull = weight * p;
        if (p.high == 0) continue;
        set_pivot(t, j, normal(before + pull * p));
        const Pair keep = before * t.inverses[j], beta = pull * t.inverses[j];
        weight = normal(weight * keep);
        for (ptrdiff_t q = t.starts[j]; q < t.starts[j + 1]; q++) {
            const Pair w = normal(t.work[t.rows[q]]);
            t.work[t.rows[q]] = w + t.L[q] * -p;
            t.L[q] = normal(keep * t.L[q] + beta * w);
        }
        t.touched += 3 + t.starts[j + 1] - t.starts[j];
    }
}

VECTOR_LOOP void remove(Triangle &t, ptrdiff_t k, double pivot) {
    const Pair weight = t.pivots[k];
    for (ptrdiff_t q = t.along_starts[k]; q < t.along_starts[k + 1]; q++) t.L[t.along[q].place] = {0, 0};
    for (ptrdiff_t q = t.starts[k]; q < t.starts[k + 1]; q++) t.work[t.rows[q]] = take(t.L[q]);
    set_pivot(t, k, {pivot, 0});
    rank_one(t, k, weight);
}

// Moves `column`, which has the pattern of the matrix's, into the place of a removed node.
VECTOR_LOOP void insert(Triangle &t, ptrdiff_t k, double *column) {
    const auto fetch = [&](ptrdiff_t j) {
        const Pair value = normal(take(t.work[j]) + Pair{column[j], 0});
        column[j] = 0;
        return value;
    };
    for (ptrdiff_t q = t.along_starts[k]; q < t.along_starts[k + 1]; q++) {
        const auto [j, place] = t.along[q];
        const Pair y = fetch(j);
        if (y.high == 0) continue;
        t.L[place] = y * t.inverses[j];
        subtract(t, t.starts[j], t.starts[j + 1], y);
        t.touched += 3 + t.starts[j + 1] - t.starts[j];
    }
    set_pivot(t, k, fetch(k));
    for (ptrdiff_t q = t.starts[k]; q < t.starts[k + 1]; q++) {
        t.L[q] = fetch(t.rows[q]) * t.inverses[k];
        t.work[t.rows[q]] = t.L[q];
    }
    rank_one(t, k, -t.pivots[k]);
}

}  // namespace doubled
