// The two substitutions. Each reads L once, end to end; a front of up to eight columns stays in registers.

constexpr int STREAMS = 8;  // strips that are read side by side; the processor prefetches no more
constexpr int AHEAD = 512;  // entries from the one in use to the one that is fetched: a solve waits for memory

// The products of N strips with the first `columns` unknowns of their front, taken off x.
template <int N>
KERNEL_PART void forward_strips(const double* const* strips, const int32_t* rows, const double* known, int columns,
                                double* x) {
    Quad sum[N][2];
    EACH(n, N) sum[n][0] = sum[n][1] = zeros();
    if (columns & 1) EACH(n, N) sum[n][1] = load(strips[n] + STRIP * (columns - 1)) * known[columns - 1];
    for (ptrdiff_t k = 0; k + 2 <= columns; k += 2) EACH(n, N) {
        PREFETCH(strips[0] + N * STRIP * k, AHEAD + N * STRIP * (ptrdiff_t)columns + LINE * n);
        EACH(c, 2) sum[n][c] += load(strips[n] + STRIP * (k + c)) * known[k + c];
    }
    EACH(n, N) {
        const Quad total = sum[n][0] + sum[n][1];
        EACH(r, STRIP) x[rows[STRIP * n + r]] -= total[r];
    }
}

// Substitutes forward with the first `columns` of a front.
static void forward(const Fronts& all, const Front& front, int columns, double* x) {
    const int width = front.width, height = front.height;
    const double* entries = all.L + front.entries;
    const int32_t* const rows = all.rows + front.rows;
    double* const known = x + front.first;
    int row = 0;
    for (; row < columns; row += STRIP, entries += STRIP * std::min(row, width)) {
        Quad sum[STRIP] = {zeros(), zeros(), zeros(), zeros()};
        for (ptrdiff_t k = 0; k < row; k += STRIP) {
            EACH(line, 2) PREFETCH(entries + STRIP * k, AHEAD + LINE * line);
            EACH(c, STRIP) sum[c] += load(entries + STRIP * (k + c)) * known[k + c];
        }
        EACH(line, 2) PREFETCH(entries + STRIP * row, AHEAD + LINE * line);
        const Quad total = ((sum[0] + sum[1]) + sum[2]) + sum[3];
        const double* const diagonal = entries + STRIP * row;
        double found[STRIP];
        if (row + STRIP <= columns) EACH(r, STRIP) {
            found[r] = known[row + r] - total[r];
            EACH(c, STRIP) if (c < r) found[r] -= diagonal[STRIP * c + r] * found[c];
            known[row + r] = found[r];
        } else EACH(r, STRIP) {
            found[r] = x[rows[row + r]] - total[r];
            EACH(c, STRIP) if (c < r && row + c < columns) found[r] -= diagonal[STRIP * c + r] * found[c];
            x[rows[row + r]] = found[r];
        }
    }
    for (; row + STRIP < height; row += 2 * STRIP) {
        const double* const strips[2] = {entries, entries + STRIP * std::min(row + STRIP, width)};
        forward_strips<2>(strips, rows + row, known, columns, x);
        entries = strips[1] + STRIP * std::min(row + 2 * STRIP, width);
    }
    if (row < height) forward_strips<1>(&entries, rows + row, known, columns, x);
}

// An entry in the first two strips of a narrow front.
KERNEL_PART double top_entry(const double* entries, int width, int row, int column) {
    return entries[strip_start(width, row >> 2) + STRIP * column + (row & 3)];
}

template <int WIDTH>
KERNEL_PART void forward_narrow(const Fronts& all, const Front& front, double* x) {
    constexpr int TOP = WIDTH > STRIP ? 2 * STRIP : STRIP;  // rows of the strips with its diagonal
    const double* entries = all.L + front.entries;
    const int32_t* const rows = all.rows + front.rows;
    double known[WIDTH];
    EACH(r, TOP) {
        double value = x[r < WIDTH ? front.first + r : rows[r]];
        EACH(c, WIDTH) if (c < r) value -= top_entry(entries, WIDTH, r, c) * known[c];
        if (r < WIDTH) known[r] = value;
        if (r > 0) x[r < WIDTH ? front.first + r : rows[r]] = value;
    }
    entries += strip_start(WIDTH, TOP / STRIP);
    for (int row = TOP; row < front.height; row += STRIP, entries += STRIP * WIDTH) {
        EACH(line, (WIDTH + 1) / 2) PREFETCH(entries, AHEAD + LINE * line);
        Quad sum = load(entries) * known[0];
        EACH(c, WIDTH) if (c > 0) sum += load(entries + STRIP * c) * known[c];
        EACH(r, STRIP) x[rows[row + r]] -= sum[r];
    }
}

template <int WIDTH>
KERNEL_PART void backward_narrow(const Fronts& all, const Front& front, double* x) {
    constexpr int TOP = WIDTH > STRIP ? 2 * STRIP : STRIP;
    const double* const entries = all.L + front.entries;
    const double* const lower = entries + strip_start(WIDTH, TOP / STRIP);
    const int32_t* const rows = all.rows + front.rows;
    Quad sum[TOP], below[TOP / STRIP];
    EACH(c, TOP) sum[c] = zeros();
    for (int strip = strips_of(front.height) - TOP / STRIP - 1; strip >= 0; strip--) {
        const Quad v = gather(x, rows + TOP + STRIP * strip);
        EACH(line, (WIDTH + 1) / 2) PREFETCH(lower + STRIP * WIDTH * strip, -AHEAD - LINE * line);
        EACH(c, WIDTH) sum[c] += load(lower + STRIP * (WIDTH * strip + c)) * v;
    }
    EACH(s, TOP / STRIP) below[s] = sums(sum + STRIP * s);
    double v[TOP];
    EACH(up, TOP) {
        const int c = TOP - 1 - up;
        v[c] = c < WIDTH ? x[front.first + c] * all.Dinv[front.first + c] - below[c >> 2][c & 3] : x[rows[c]];
        if (c < WIDTH) {
            EACH(r, TOP) if (TOP - 1 - r > c) v[c] -= top_entry(entries, WIDTH, TOP - 1 - r, c) * v[TOP - 1 - r];
            x[front.first + c] = v[c];
        }
    }
}

KERNEL_PART void forward_single(const Fronts& all, const Front& front, double* x) {
    if (front.height > SHORT_COLUMN) return forward_narrow<1>(all, front, x);
    const double *const entries = all.L + front.entries, known = x[front.first];
    const int32_t* const rows = all.rows + front.rows;
    PREFETCH(entries, AHEAD);
    for (ptrdiff_t row = 1, height = front.height; row < height; row++) x[rows[row]] -= entries[row] * known;
}

KERNEL_PART void backward_single(const Fronts& all, const Front& front, double* x) {
    if (front.height > SHORT_COLUMN) return backward_narrow<1>(all, front, x);
    const double* const entries = all.L + front.entries;
    const int32_t* const rows = all.rows + front.rows;
    double value = x[front.first] * all.Dinv[front.first];
    PREFETCH(entries, -AHEAD);
    for (ptrdiff_t row = front.height - 1; row > 0; row--) value -= entries[row] * x[rows[row]];
    x[front.first] = value;
}

// Takes the strips from `begin` to `end` off the PIVOTS unknowns of strip `across`. Finds those if it is among them.
template <int PIVOTS>
KERNEL_PART void backward_block(const double* L, int width, int across, int begin, int end, double* v,
                                ptrdiff_t& ahead) {
    Quad sum[STRIP] = {zeros(), zeros(), zeros(), zeros()};
    const double* entries = L + strip_start(width, end) + STRIP * STRIP * across;
    for (int strip = end - 1; strip >= std::max(begin, across + 1); strip--) {
        entries -= STRIP * std::min(STRIP * (strip + 1), width);
        EACH(line, (PIVOTS + 1) / 2) PREFETCH(L, ahead - LINE * line);
        ahead -= STRIP * PIVOTS;
        EACH(c, PIVOTS) sum[c] += load(entries + STRIP * c) * load(v + STRIP * strip);
    }
    Quad left = load(v + STRIP * across) - sums(sum);
    if (across >= begin) {
        entries -= STRIP * (STRIP * across + PIVOTS);
        EACH(line, (PIVOTS + 1) / 2) PREFETCH(L, ahead - LINE * line);
        ahead -= STRIP * PIVOTS;
        double found[STRIP];
        EACH(up, STRIP) {
            const int c = 3 - up;
            found[c] = left[c];
            if (c < PIVOTS) EACH(r, STRIP) if (3 - r > c) found[c] -= entries[STRIP * c + 3 - r] * found[3 - r];
        }
        left = quad(found[0], found[1], found[2], found[3]);
    }
    store(v + STRIP * across, left);
}

APART void backward(const Fronts& all, const Front& front, double* x) {
    const int width = front.width, whole = width >> 2, strips = strips_of(front.height);
    const double *const L = all.L + front.entries, *const Dinv = all.Dinv + front.first;
    const int32_t* const rows = all.rows + front.rows;
    double *const v = all.scratch, *const own = x + front.first;
    for (int k = 0; k < STRIP * whole; k += STRIP) store(v + k, load(own + k) * load(Dinv + k));
    EACH(c, STRIP - 1) if (STRIP * whole + c < width) own[STRIP * whole + c] *= Dinv[STRIP * whole + c];
    for (int k = STRIP * whole; k < front.height; k += STRIP) store(v + k, gather(x, rows + k));
    for (int end = strips, begin; end > 0; end = begin) {
        begin = end < 2 * STREAMS ? 0 : end - STREAMS;
        ptrdiff_t ahead = std::min(strip_start(width, begin), strip_start(width, end) - AHEAD);
        if (whole < end) switch (width & 3) {
            case 1: backward_block<1>(L, width, whole, begin, end, v, ahead); break;
            case 2: backward_block<2>(L, width, whole, begin, end, v, ahead); break;
            case 3: backward_block<3>(L, width, whole, begin, end, v, ahead); break;
        }
        for (int across = std::min(whole, end) - 1; across >= 0; across--)
            backward_block<STRIP>(L, width, across, begin, end, v, ahead);
    }
    for (int k = 0; k < STRIP * whole; k += STRIP) store(own + k, load(v + k));
    EACH(c, STRIP - 1) if (STRIP * whole + c < width) own[STRIP * whole + c] = v[STRIP * whole + c];
}

KERNEL_PART bool mostly_masked(const Front& front) { return front.live <= 3 && 4 * front.live <= front.width; }

// Calls visit(rows, entries) for each strip of one column.
template <typename Visit>
KERNEL_PART void down_column(const Fronts& all, const Front& front, int column, Visit visit) {
    const double* entries = all.L + place_in_factor(front, column & ~3, column);
    for (int row = column & ~3; row < front.height; row += STRIP, entries += STRIP * std::min(row, front.width))
        visit(all.rows + front.rows + row, entries);
}

APART void forward_live(const Fronts& all, const Front& front, double* x) {
    for (int c = 0; c < front.width; c++) {
        const double known = x[front.first + c];
        if (known == 0) continue;
        down_column(all, front, c, [&](const int32_t* rows, const double* entries) {
            EACH(r, STRIP) x[rows[r]] -= entries[r] * known;
        });
    }
}

APART void backward_live(const Fronts& all, const Front& front, double* x) {
    for (int c = front.width - 1; c >= 0; c--) {
        const int j = front.first + c;
        if (all.Dinv[j] == 0) continue;
        double sum[STRIP] = {0, 0, 0, 0};
        down_column(all, front, c, [&](const int32_t* rows, const double* entries) {
            EACH(r, STRIP) sum[r] += entries[r] * x[rows[r]];
        });
        x[j] = x[j] * all.Dinv[j] - ((sum[0] + sum[1]) + (sum[2] + sum[3]));
    }
}

APART void forward_wider(const Fronts& all, const Front& front, double* x) {
    if (mostly_masked(front)) return forward_live(all, front, x);
    switch (front.width) {
        case 5: return forward_narrow<5>(all, front, x);
        case 6: return forward_narrow<6>(all, front, x);
        case 7: return forward_narrow<7>(all, front, x);
        case 8: return forward_narrow<8>(all, front, x);
        default: forward(all, front, front.width, x);
    }
}

APART void backward_wider(const Fronts& all, const Front& front, double* x) {
    if (mostly_masked(front)) return backward_live(all, front, x);
    switch (front.width) {
        case 5: return backward_narrow<5>(all, front, x);
        case 6: return backward_narrow<6>(all, front, x);
        case 7: return backward_narrow<7>(all, front, x);
        case 8: return backward_narrow<8>(all, front, x);
        default: backward(all, front, x);
    }
}

static void substitute(const Fronts& given, double* x) {
    const FlushToZero flush;
    const Fronts all = given;
    for (ptrdiff_t s = 0; s < all.count; s++) {
        const Front& front = all.fronts[s];
        if (front.live) switch (front.width) {
            case 1: forward_single(all, front, x); break;
            case 2: forward_narrow<2>(all, front, x); break;
            case 3: forward_narrow<3>(all, front, x); break;
            case 4: forward_narrow<4>(all, front, x); break;
            default: forward_wider(given, front, x);
        }
    }
    for (ptrdiff_t s = all.count - 1; s >= 0; s--) {
        const Front& front = all.fronts[s];
        if (front.live) switch (front.width) {
            case 1: backward_single(all, front, x); break;
            case 2: backward_narrow<2>(all, front, x); break;
            case 3: backward_narrow<3>(all, front, x); break;
            case 4: backward_narrow<4>(all, front, x); break;
            default: backward_wider(given, front, x);
        }
    }
}
