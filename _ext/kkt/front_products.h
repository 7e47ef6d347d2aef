// The products of a wide front, with AVX-512: what a run of its columns takes from 16 later ones, on the stack.

constexpr int GROUP = 4;  // blocks of four columns that share the loads of a strip
typedef double Oct __attribute__((vector_size(64), aligned(8), may_alias));
typedef int64_t Lanes __attribute__((vector_size(64)));

#define WIDE_PART __attribute__((target("avx2,fma,avx512f")))

struct Group {
    int across, blocks;  // its first strip, and how many there are
    int terms;           // as in a Block, with GROUP * STRIP entries of `scaled` for each
    const int32_t* picked;
    const double* scaled;
    const double* next;  // the entries that the next group will scale,
    ptrdiff_t apart;     // and about how far its strips lie from each other
};

// Four rows of eight columns, taken off those columns where the triangle has the strip.
WIDE_PART KERNEL_PART void take_off(const Fronts& all, const Front& front, int across, int blocks, int strip,
                                    Oct a, Oct b, Oct c, Oct d) {
    const Lanes even = {0, 8, 2, 10, 4, 12, 6, 14}, low = {0, 1, 8, 9, 4, 5, 12, 13};
    const Oct pairs[STRIP] = {__builtin_shuffle(a, b, even), __builtin_shuffle(a, b, even + 1),
                              __builtin_shuffle(c, d, even), __builtin_shuffle(c, d, even + 1)};
    const int strips = strips_of(front.height);
    EACH(half, 2) if (half < blocks && across + half <= strip) {
        double* const own = all.stack + front.stack + column_on_stack(strips, STRIP * (across + half)) + STRIP * strip;
        EACH(column, STRIP) {
            const Oct v = __builtin_shuffle(pairs[column & 1], pairs[2 + (column & 1)], low + (column & 2));
            double* const at = own + column * STRIP * (ptrdiff_t)(strips - across - half);
            const int lane = STRIP * half;
            store(at, load(at) - quad(v[lane], v[lane + 1], v[lane + 2], v[lane + 3]));
        }
    }
}

template <int N>
WIDE_PART KERNEL_PART void subtract_tile(const Fronts& all, const Front& front, const Group& group, int strip,
                                         int turn) {
    const double* strips[N];
    Oct sum[N][STRIP][2];
    EACH(n, N) strips[n] = all.L + front.entries + strip_start(front.width, strip + n);
    EACH(n, N) EACH(r, STRIP) EACH(half, 2) sum[n][r][half] = Oct{};
    const ptrdiff_t height = strips_of(front.height);
    const double* const own = all.stack + front.stack + STRIP * strip;
    for (int c = 0; c < STRIP * group.blocks; c++)
        EACH(line, 2) PREFETCH(own, column_on_stack(height, STRIP * group.across + c) + LINE * line);
    const double* const next = group.next + (turn % GROUP) * group.apart;
    for (ptrdiff_t t = 0; t < group.terms; t++) {
        const Oct* const scaled = (const Oct*)group.scaled + 2 * t;
        const ptrdiff_t place = group.picked[t];
        __builtin_prefetch((const void*)((uintptr_t)next + sizeof(double) * place), 0, 2);
        EACH(n, N) EACH(r, STRIP) EACH(half, 2) sum[n][r][half] += scaled[half] * strips[n][place + r];
    }
    EACH(n, N) EACH(half, 2) take_off(all, front, group.across + 2 * half, group.blocks - 2 * half, strip + n,
                                      sum[n][0][half], sum[n][1][half], sum[n][2][half], sum[n][3][half]);
}

// Takes the columns from `first` to `last` off the GROUP blocks from `across` on, in the strips from `begin` to `end`.
WIDE_PART APART void subtract_products(const Fronts& all, const Front& front, int first, int last, int across,
                                       int begin, int end) {
    const int blocks = std::min(GROUP, end - across);
    const double* entries[GROUP];
    EACH(b, GROUP) entries[b] = all.L + front.entries + strip_start(front.width, across + std::min(b, blocks - 1));
    const double* const D = all.D + front.first;
    double* const scaled = all.scratch;
    int32_t* const picked = all.picked;
    ptrdiff_t terms = 0;
    for (int k = first; k < last; k++) {
        bool used = false;
        EACH(b, GROUP) {
            const Quad entry = load(entries[b] + STRIP * k);
            store(scaled + STRIP * (GROUP * terms + b), entry * D[k]);
            used |= any(entry);
        }
        picked[terms] = STRIP * k;
        terms += used;
    }
    if (!terms) return;
    const int following = std::min(across + GROUP, strips_of(front.height) - 1);
    const Group group = {across, blocks, (int)terms, picked, scaled,
                         all.L + front.entries + strip_start(front.width, following),
                         STRIP * std::min(STRIP * (following + 2), front.width)};
    int strip = std::max(begin, across), turn = 0;
    for (; strip + 3 <= end; strip += 3) subtract_tile<3>(all, front, group, strip, turn++);
    for (; strip < end; strip++) subtract_tile<1>(all, front, group, strip, turn++);
}
