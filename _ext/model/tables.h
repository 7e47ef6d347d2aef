// The operations that read a model's tables. All instruction sets and widths share one copy.
#pragma once

#include <cstddef>

#include "operations.h"

// A grid is the number of its intervals, then their rising left ends. The outer intervals take what lies beyond, and
// the first takes NaN, so a position made from the result is always inside its table.
inline size_t interval_of(double x, const double* grid) {
    size_t low = 0;
    for (size_t size = (size_t)grid[0], half; (half = size / 2); size -= half) low += grid[1 + low + half] <= x ? half : 0;
    return low;
}

inline void run_stepwise(int op, const double* a, const double* b, double* out, int width, const double* tables) {
    if (op == OP_LOOK_UP) {
        for (int j = 0; j < width; j++) out[j] = tables[(ptrdiff_t)(a[j] + b[j])];
    } else if (op == OP_LOCATE) {
        for (int j = 0; j < width; j++) out[j] = (double)interval_of(a[j], tables + (ptrdiff_t)b[j]);
    } else {
        for (int j = 0; j < width; j++) out[j] = a[j];
    }
}
