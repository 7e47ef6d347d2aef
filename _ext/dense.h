/* Loops over the unbroken runs of rows in a sparse column, compiled for each vector width and chosen at load time. */
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 12
#define DENSE_LOOP __attribute__((target_clones("arch=x86-64-v3", "default"), unused)) static
#else
#define DENSE_LOOP static
#endif

DENSE_LOOP double dense_dot(const double *a, const double *b, ptrdiff_t size) {
    double sums[8] = {0}, rest = 0; /* separate sums, since the compiler may not reorder one */
    ptrdiff_t i = 0;
    for (; i + 8 <= size; i += 8)
        for (int lane = 0; lane < 8; lane++) sums[lane] += a[i + lane] * b[i + lane];
    for (; i < size; i++) rest += a[i] * b[i];
    return ((sums[0] + sums[4]) + (sums[1] + sums[5])) + ((sums[2] + sums[6]) + (sums[3] + sums[7])) + rest;
}

DENSE_LOOP void dense_subtract(double *__restrict x, const double *__restrict a, double times, ptrdiff_t size) {
    for (ptrdiff_t i = 0; i < size; i++) x[i] -= a[i] * times;
}

DENSE_LOOP void dense_rank_one(double *__restrict w, double *__restrict l, double p, double keep, double beta,
                               ptrdiff_t size) {
    for (ptrdiff_t i = 0; i < size; i++) {
        double before = w[i];
        w[i] = before - p * l[i];
        l[i] = keep * l[i] + beta * before;
    }
}

/* Adds `times` a to y and returns a . x: a column and its mirrored row in one pass. */
DENSE_LOOP double dense_mirror(const double *__restrict a, const double *__restrict x, double *__restrict y,
                               double times, ptrdiff_t size) {
    double sums[4] = {0}, rest = 0;
    ptrdiff_t i = 0;
    for (; i + 4 <= size; i += 4)
        for (int lane = 0; lane < 4; lane++) {
            sums[lane] += a[i + lane] * x[i + lane];
            y[i + lane] += a[i + lane] * times;
        }
    for (; i < size; i++) {
        rest += a[i] * x[i];
        y[i] += a[i] * times;
    }
    return (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest;
}
