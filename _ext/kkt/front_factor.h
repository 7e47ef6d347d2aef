// The multifrontal L D Lᵀ. A tile is four columns of a few strips. It is read from the stack once, loses what the
// earlier columns of its front take from it, and goes from the registers to L or to the parent's triangle.

constexpr int CACHED_ENTRIES = 32768;  // of L that are worked on together: a share of the second-level cache
constexpr int MANY_TERMS = 24;  // in a tile's sums: they take as long as fetching from memory what follows them

struct Block {  // four columns of a front
    int strip, pivots, columns;  // the first `pivots` of its `columns` belong to L
    double* own[STRIP];          // row 0 of each on the stack,
    double* parents[STRIP];      // and of the column that it adds to
    bool blank;                  // the stack has only zeros for them
    int terms;                   // earlier columns that are not zero in these four rows,
    const int32_t* picked;       // their places in a strip,
    const double* scaled;        // and their entries there, times D
};

template <int N>
KERNEL_PART void take_tile(const Block& block, int strip, double* const* strips, Quad (&tile)[N][STRIP]) {
    if (block.blank) EACH(c, STRIP) EACH(n, N) tile[n][c] = zeros();
    else EACH(c, STRIP) EACH(n, N) {
        double* const at = block.own[c] + STRIP * (strip + n);
        tile[n][c] = load(at);
        store(at, zeros());
    }
    for (ptrdiff_t t = 0; t < block.terms; t++) {
        Quad earlier[N];
        EACH(n, N) earlier[n] = load(strips[n] + block.picked[t]);
        EACH(c, STRIP) EACH(n, N) tile[n][c] -= earlier[n] * block.scaled[STRIP * t + c];
    }
}

KERNEL_PART void add_to_parent(const Block& block, const int32_t* rows, const Quad (&tile)[STRIP]) {
    const ptrdiff_t at[STRIP] = {rows[0], rows[1], rows[2], rows[3]};
    if (at[3] - at[0] == 3) {
        EACH(c, STRIP) if (c >= block.pivots) store(block.parents[c] + at[0], load(block.parents[c] + at[0]) + tile[c]);
    } else {
        EACH(c, STRIP) if (c >= block.pivots) EACH(r, STRIP) block.parents[c][at[r]] += tile[c][r];
    }
}

KERNEL_PART void diagonal_tile(const Fronts& all, const Front& front, const Block& block) {
    double* const strip = all.L + front.entries + strip_start(front.width, block.strip);
    const int column = STRIP * block.strip;
    Quad tile[1][STRIP];
    take_tile<1>(block, block.strip, &strip, tile);
    EACH(c, STRIP) if (c < block.pivots) {
        const double pivot = tile[0][c][c], inverse = 1 / pivot;
        const Quad entries = tile[0][c] * ones_from(c + 1) * inverse;
        all.D[front.first + column + c] = pivot, all.Dinv[front.first + column + c] = inverse;
        store(strip + STRIP * (column + c), entries);
        EACH(later, STRIP) if (later > c) tile[0][later] -= entries * tile[0][c][later];
    }
    const int32_t* const rows = all.in_parent + front.rows + column;
    EACH(r, STRIP) if (r < block.columns) {
        EACH(c, STRIP) if (c >= block.pivots && c <= r) block.parents[c][rows[r]] += tile[0][c][r];
    }
}

template <int N>
KERNEL_PART void lower_tile(const Fronts& all, const Front& front, const Block& block, int strip) {
    double* strips[N];
    EACH(n, N) strips[n] = all.L + front.entries + strip_start(front.width, strip + n);
    if (block.terms >= MANY_TERMS) EACH(c, STRIP) EACH(line, 2) {
        PREFETCH(block.own[c], STRIP * (strip + N) + LINE * line);
        if (block.pivots < STRIP) PREFETCH(block.parents[c], all.in_parent[front.rows + STRIP * strip] + LINE * line);
    }
    Quad tile[N][STRIP];
    take_tile<N>(block, strip, strips, tile);
    if (block.pivots > 0) {
        const int column = STRIP * block.strip;
        const double* const diagonal = all.L + place_in_factor(front, column, column);
        EACH(c, STRIP) if (c < block.pivots) {
            const double inverse = all.Dinv[front.first + column + c];
            EACH(later, STRIP) if (later > c) EACH(n, N) tile[n][later] -= tile[n][c] * diagonal[STRIP * c + later];
            EACH(n, N) store(strips[n] + STRIP * (column + c), tile[n][c] * inverse);
        }
    }
    const int32_t* const rows = all.in_parent + front.rows + STRIP * strip;
    if (block.pivots < STRIP) EACH(n, N) add_to_parent(block, rows + STRIP * n, tile[n]);
}

// Leaves out the columns that are zero in the block's rows: those of masked nodes, and many that merging has added.
// Those before `first` have been taken off the stack already.
KERNEL_PART Block block_of(const Fronts& all, const Front& front, int strip, int first) {
    const int column = STRIP * strip, strips = strips_of(front.height);
    Block block;
    block.strip = strip, block.picked = all.picked, block.scaled = all.scratch;
    block.pivots = std::clamp(front.width - column, 0, STRIP), block.columns = front.height - column;
    block.blank = front.leaf && !block.pivots && !first;
    const Front& parent = front.parent < 0 ? front : all.fronts[front.parent];
    double* const own = all.stack + front.stack + column_on_stack(strips, column);
    EACH(c, STRIP) block.own[c] = own + c * STRIP * (strips - strip), block.parents[c] = nullptr;
    if (block.pivots < STRIP) EACH(c, STRIP) {
        const int there = all.in_parent[front.rows + column + c];
        block.parents[c] = all.stack + parent.stack + column_on_stack(strips_of(parent.height), there);
    }
    const double *const entries = all.L + front.entries + strip_start(front.width, strip);
    const double* const D = all.D + front.first;
    double* const scaled = all.scratch;
    int32_t* const picked = all.picked;
    ptrdiff_t terms = 0;
    for (int k = first, earlier = std::min(column, front.width); k < earlier; k++) {
        const Quad entry = load(entries + STRIP * k);
        store(scaled + STRIP * terms, entry * D[k]);
        picked[terms] = STRIP * k;
        terms += any(entry);
    }
    block.terms = (int)terms;
    return block;
}

// Finishes the blocks from `across` to `last`, in the strips from `begin` to `end`.
APART void finish_blocks(const Fronts& all, const Front& front, int first, int across, int last, int begin, int end) {
    for (; across < last; across++) {
        const Block block = block_of(all, front, across, first);
        if (across >= begin) diagonal_tile(all, front, block);
        int strip = std::max(begin, across + 1);
        for (; strip + TALLEST_TILE <= end; strip += TALLEST_TILE) lower_tile<TALLEST_TILE>(all, front, block, strip);
        if constexpr (TALLEST_TILE == 3) {
            if (end - strip == 2) lower_tile<2>(all, front, block, strip);
            if (end - strip == 1) lower_tile<1>(all, front, block, strip);
        }
    }
}

#if defined(WITH_AVX)
#include "front_products.h"

// A run of columns at a time is finished, and taken off all later ones.
APART void factorize_wide(const Fronts& all, const Front& front) {
    const int strips = strips_of(front.height), together = 3 * (CACHED_ENTRIES / 6 / std::min(front.width, RUN));
    for (int begin = 0; begin < strips; begin += together) {
        const int end = std::min(begin + together, strips);
        for (int first = 0; first < std::min(front.width, STRIP * end); first += RUN) {
            const int last = std::min(first + RUN, front.width);
            for (int across = first / STRIP; across < end; across += GROUP) {
                const int done = std::min(STRIP * across, last);
                subtract_products(all, front, first, done, across, begin, end);
                if (done < last || last == front.width)
                    finish_blocks(all, front, done, across, std::min(across + GROUP, end), begin, end);
            }
        }
    }
}
#endif

// A front of a few strips is one tile: each pivot is taken off all later columns at once.
template <int STRIPS>
APART void factorize_short(const Fronts& all, const Front& front) {
    const int width = front.width, height = front.height;
    double *const own = all.stack + front.stack, *const D = all.D + front.first, *const Dinv = all.Dinv + front.first;
    double* entries[STRIPS];
    Quad tile[STRIPS][STRIP][STRIPS];  // by the strip of a column, its place there, and the strip of the rows
    EACH(s, STRIPS) entries[s] = all.L + front.entries + strip_start(width, s);
    EACH(a, STRIPS) EACH(c, STRIP) EACH(s, STRIPS) if (s >= a) {
        double* const at = own + column_on_stack(STRIPS, STRIP * a + c) + STRIP * s;
        tile[a][c][s] = load(at);
        store(at, zeros());
    }
    EACH(a, STRIPS) EACH(c, STRIP) {
        const int column = STRIP * a + c;
        if (column == width) goto hand_on;
        const double pivot = tile[a][c][a][c], inverse = 1 / pivot;
        D[column] = pivot, Dinv[column] = inverse;
        Quad scaled[STRIPS];
        EACH(s, STRIPS) if (s >= a) {
            scaled[s] = (s == a ? tile[a][c][s] * ones_from(c + 1) : tile[a][c][s]) * inverse;
            store(entries[s] + STRIP * column, scaled[s]);
        }
        EACH(b, STRIPS) EACH(later, STRIP) if (STRIP * b + later > column) {
            const double times = tile[a][c][b][later];
            EACH(s, STRIPS) if (s >= b) tile[b][later][s] -= scaled[s] * times;
        }
    }
hand_on:
    if (front.parent < 0) return;
    double rest[STRIP * STRIPS][STRIP * STRIPS];
    EACH(a, STRIPS) EACH(c, STRIP) EACH(s, STRIPS) if (s >= a) store(rest[STRIP * a + c] + STRIP * s, tile[a][c][s]);
    const Front& parent = all.fronts[front.parent];
    const int32_t* const rows = all.in_parent + front.rows;
    for (ptrdiff_t j = width, strips = strips_of(parent.height); j < height; j++) {
        double* const column = all.stack + parent.stack + column_on_stack(strips, rows[j]);
        for (ptrdiff_t i = j; i < height; i++) column[rows[i]] += rest[j][i];
    }
}

static void factorize_front(const Fronts& all, const Front& front, bool widely) {
    double* const own = all.stack + front.stack;
    const ptrdiff_t last = all.starts[front.first + front.width];
    UNROLLED for (ptrdiff_t q = all.starts[front.first]; q < last; q++) own[all.on_stack[q]] += all.values[q];
    if (front.height <= STRIP) return factorize_short<1>(all, front);
    if (front.height <= 2 * STRIP) return factorize_short<2>(all, front);
    if constexpr (SHORT_STRIPS == 4) {
        if (front.height <= 3 * STRIP) return factorize_short<3>(all, front);
        if (front.height <= 4 * STRIP) return factorize_short<4>(all, front);
    }
#if defined(WITH_AVX)
    if (widely && front.width >= WIDE) return factorize_wide(all, front);
#endif
    const int strips = strips_of(front.height);
    const int together = (int64_t)front.width * front.height <= CACHED_ENTRIES
        ? strips : TALLEST_TILE * std::max(4, CACHED_ENTRIES / (STRIP * TALLEST_TILE * front.width));
    for (int begin = 0; begin < strips; begin += together) {
        const int end = std::min(begin + together, strips);
        finish_blocks(all, front, 0, 0, end, begin, end);
    }
}

// A leaf of one column is its values, and needs no triangle.
KERNEL_PART void factorize_column(const Fronts& all, const Front& front) {
    const double* const values = all.values + all.starts[front.first];
    const int32_t* const rows = all.in_parent + front.rows;
    const Front& parent = front.parent < 0 ? front : all.fronts[front.parent];
    const int height = front.height, strips = strips_of(parent.height);
    const double inverse = 1 / values[0];
    all.D[front.first] = values[0], all.Dinv[front.first] = inverse;
    double *const entries = all.L + front.entries, *const triangle = all.stack + parent.stack;
    int j = 1;
    for (; j + 1 < height; j += 2) {
        double* const left = triangle + column_on_stack(strips, rows[j]);
        double* const right = triangle + column_on_stack(strips, rows[j + 1]);
        const double a = entries[j] = values[j] * inverse, b = entries[j + 1] = values[j + 1] * inverse;
        left[rows[j]] -= a * values[j];
        for (ptrdiff_t i = j + 1; i < height; i++) {
            const double value = values[i];
            left[rows[i]] -= a * value, right[rows[i]] -= b * value;
        }
    }
    if (j < height) {
        entries[j] = values[j] * inverse;
        triangle[column_on_stack(strips, rows[j]) + rows[j]] -= entries[j] * values[j];
    }
}

KERNEL_PART void skip_masked_leaf(const Fronts& all, const Front& front, bool was_live) {
    for (int j = front.first; j < front.first + front.width; j++)
        all.D[j] = all.values[all.starts[j]], all.Dinv[j] = 1 / all.D[j];
    if (was_live) std::fill_n(all.L + front.entries, strip_start(front.width, strips_of(front.height)), 0.0);
}

static void factorize(const Fronts& given, bool widely) {
    const FlushToZero flush;
    const Fronts all = given;
    for (Front* front = all.fronts; front < all.fronts + all.count; front++) {
        const bool was_live = front->live;
        front->live = front->width;
        for (int c = 0; c < front->width; c++) front->live -= all.masked[front->first + c];
        if (front->leaf && !front->live) skip_masked_leaf(all, *front, was_live);
        else if (front->leaf && front->width == 1) factorize_column(all, *front);
        else factorize_front(given, *front, widely);
    }
}
