// Multiplies registers by a constant matrix. A tile of results stays in the processor's registers for a whole sum.
#pragma once

#include "elementary.h"
#include "operations.h"

// `packs` vectors of lanes from `lane` on, for the rows whose factors are given.
template <class Pack, int packs>
INLINE void product_tile(const double* factors, const int* operands, int columns, const int* results, int rows,
                         double* lane, int width) {
    Pack sums[MATRIX_ROWS][packs] = {};
    for (int k = 0; k < columns; k++, factors += MATRIX_ROWS) {
        const Pack* const operand = (const Pack*)(lane + (size_t)operands[k] * width);
        UNROLLED for (int r = 0; r < MATRIX_ROWS; r++)
            UNROLLED for (int i = 0; i < packs; i++) sums[r][i] += factors[r] * operand[i];
    }
    UNROLLED for (int r = 0; r < MATRIX_ROWS; r++) {
        if (r >= rows) break;
        Pack* const result = (Pack*)(lane + (size_t)results[r] * width);
        UNROLLED for (int i = 0; i < packs; i++) result[i] = sums[r][i];
    }
}

// Runs a COMBINE that has rows. `most` is the number of packs in a tile that the instruction set has registers for.
template <class Pack, int most>
INLINE void run_matrix(const Instruction& in, double* registers, int width) {
    constexpr int size = sizeof(Pack) / sizeof(double);
    const int columns = in.a, rows = in.b;
    const double* factors = (const double*)(&in + 1);
    const int* const operands = (const int*)(factors + padded_rows(rows) * (size_t)columns);
    const int* const results = operands + columns;
    for (int row = 0; row < rows; row += MATRIX_ROWS, factors += MATRIX_ROWS * columns) {
#define TILE(Type, packs) \
    product_tile<Type, packs>(factors, operands, columns, results + row, rows - row, registers + j, width)
        int j = 0;
        for (; j + most * size <= width; j += most * size) TILE(Pack, most);
        for (; most > 2 && j + 2 * size <= width; j += 2 * size) TILE(Pack, 2);
        for (; j + size <= width; j += size) TILE(Pack, 1);
        for (; j < width; j++) TILE(double, 1);
#undef TILE
    }
}
