// An update of rank one: a rotation for each column that it reaches, found on the diagonal and applied below it.
// Several take turns on each piece of L while it is in the cache, with the result of one after the other.

constexpr double GENTLE = 1e-3;  // the least `keep` for which a + beta (w - p a) is accurate enough

struct Rotation {  // (w, a) = (w - p a, keep a + beta w), for one column a of L
    double p, keep, beta;
};

struct Sweep {  // the rotations of one update in one panel
    Rotation* rotations;
    int32_t* places;  // of their columns in a strip
    int count;
    double* w;
};

KERNEL_PART void rotate_quad(const Rotation by, double* entries, Quad& w) {
    const Quad entry = load(entries);
    store(entries, entry * by.keep + w * by.beta);
    w -= entry * by.p;
}

template <int N>
KERNEL_PART void rotate_strips(const Fronts& all, const Front& front, int strip, const Sweep sweep) {
    if (!sweep.count) return;
    const int32_t* const rows = all.rows + front.rows + STRIP * strip;
    double* strips[N];
    Quad v[N];
    EACH(n, N) strips[n] = all.L + front.entries + strip_start(front.width, strip + n);
    EACH(n, N) v[n] = gather(sweep.w, rows + STRIP * n);
    for (int t = 0; t < sweep.count; t++) {
        const Rotation by = sweep.rotations[t];
        const int place = sweep.places[t];
        EACH(n, N) rotate_quad(by, strips[n] + place, v[n]);
    }
    EACH(n, N) scatter(sweep.w, rows + STRIP * n, v[n]);
}

// Changes pivot j, where w has the entry p.
KERNEL_PART Rotation rotate_pivot(const Fronts& all, int j, double p, Update& update) {
    const double old = all.D[j], pivot = old + update.weight * p * p, inverse = 1 / pivot;
    const Rotation by = {p, old * inverse, update.weight * p * inverse};
    all.D[j] = pivot, all.Dinv[j] = inverse;
    update.weight *= by.keep;
    update.gained += (pivot > 0) - (old > 0);
    update.accurate &= std::isfinite(pivot * inverse) && std::fabs(by.keep) * update.cancellation < 1;
    return by;
}

// Changes the pivots of a strip that has met the sweep's rotations so far, and adds theirs.
KERNEL_PART void rotate_diagonal(const Fronts& all, const Front& front, int strip, Sweep& sweep, Update& update,
                                 Effort& effort) {
    const int32_t* const rows = all.rows + front.rows + STRIP * strip;
    double *const entries = all.L + front.entries + strip_start(front.width, strip), *const w = sweep.w;
    for (int c = 0, column = STRIP * strip; c < STRIP && column < front.width; c++, column++) {
        const int j = front.first + column;
        const double p = w[j];
        if (p == 0) continue;
        const Rotation by = sweep.rotations[sweep.count] = rotate_pivot(all, j, p, update);
        sweep.places[sweep.count++] = STRIP * column, w[j] = 0;
        for (int r = c + 1; r < STRIP; r++) {
            const double entry = entries[STRIP * column + r], before = w[rows[r]];
            entries[STRIP * column + r] = by.keep * entry + by.beta * before;
            w[rows[r]] = before - p * entry;
        }
        effort.columns++, effort.entries += front.height - column;
    }
}

// Gives a sweep one rotation for each column of its panel, if those it has are gentle.
KERNEL_PART bool fill_up(Sweep& sweep, int begin, int end) {
    for (int t = 0; t < sweep.count; t++) if (!(std::fabs(sweep.rotations[t].keep) > GENTLE)) return false;
    for (int column = end - 1, t = sweep.count - 1; column >= begin && t < column - begin; column--) {
        const bool has = t >= 0 && sweep.places[t] == STRIP * column;
        sweep.rotations[column - begin] = has ? sweep.rotations[t--] : Rotation{0, 1, 0};
        sweep.places[column - begin] = STRIP * column;
    }
    sweep.count = end - begin;
    return true;
}

// M sweeps that are filled up, on three strips, with two multiplications for each entry in place of three.
template <int M>
KERNEL_PART void rotate_gently(const Fronts& all, const Front& front, int strip, const Sweep* sweeps) {
    const int32_t* const rows = all.rows + front.rows + STRIP * strip;
    const Rotation* by = sweeps->rotations;
    double* strips[3];
    Quad v[M][3];
    EACH(n, 3) strips[n] = all.L + front.entries + strip_start(front.width, strip + n) + sweeps->places[0];
    EACH(m, M) EACH(n, 3) v[m][n] = gather(sweeps[m].w, rows + STRIP * n);
    for (ptrdiff_t at = 0, end = STRIP * sweeps->count; at < end; at += STRIP, by++) {
        Quad entry[3];
        EACH(n, 3) entry[n] = load(strips[n] + at);
        EACH(m, M) {
            EACH(n, 3) v[m][n] -= entry[n] * by[m * PANEL].p;
            EACH(n, 3) entry[n] += v[m][n] * by[m * PANEL].beta;
        }
        EACH(n, 3) store(strips[n] + at, entry[n]);
    }
    EACH(m, M) EACH(n, 3) scatter(sweeps[m].w, rows + STRIP * n, v[m][n]);
}

// Asks for one of `shares` of the columns from `begin` to `end` in three strips.
KERNEL_PART void fetch_share(const Fronts& all, const Front& front, int strip, int begin, int end, int share,
                             int shares) {
    const double* strips[3];
    if (STRIP * (strip + 2) >= front.height) return;
    EACH(n, 3) strips[n] = all.L + front.entries + strip_start(front.width, strip + n);
    for (int at = STRIP * begin + LINE * share; at < STRIP * end; at += LINE * shares)
        EACH(n, 3) PREFETCH(strips[n], at);
}

// The sweeps of a panel, on three strips at a time from this one on. Returns the first that is left.
APART int rotate_together(const Fronts& all, const Front& front, int strip, int begin, int end, Sweep* sweeps,
                          int count) {
    int gentle[BLOCK + 1];  // sweeps in a row from this one; one that skips most columns is quicker as it is
    gentle[count] = 0;
    for (int u = count - 1; u >= 0; u--)
        gentle[u] = 2 * sweeps[u].count > end - begin && fill_up(sweeps[u], begin, end) ? gentle[u + 1] + 1 : 0;
    for (const int strips = strips_of(front.height); strip + 3 <= strips; strip += 3) {
        for (int u = 0, taken; u < count; u += taken) {
            taken = gentle[u] >= TALLEST_TILE ? TALLEST_TILE : 1;
            for (int v = u; v < u + taken; v++) fetch_share(all, front, strip + 3, begin, end, v, count);
            if (gentle[u] >= TALLEST_TILE) rotate_gently<TALLEST_TILE>(all, front, strip, sweeps + u);
            else rotate_strips<3>(all, front, strip, sweeps[u]);
        }
    }
    return strip;
}

// One front's share in up to BLOCK updates. Clears each w in the front's columns.
static Effort rotate(const Fronts& all, const Front& front, Update* const* updates, int count) {
    const FlushToZero flush;
    const int strips = strips_of(front.height), panel = count == 1 ? front.width : PANEL;
    Effort effort = {count, (ptrdiff_t)count * front.height, 0, 0};
    Sweep sweeps[BLOCK];
    for (int begin = 0; begin < front.width; begin += panel) {
        const int end = std::min(begin + panel, front.width);
        const ptrdiff_t before = effort.columns;
        for (int u = 0; u < count; u++)
            sweeps[u] = {(Rotation*)all.scratch + u * panel, all.picked + u * panel, 0, updates[u]->w};
        int strip = begin >> 2;
        for (; STRIP * strip < end; strip++) for (int u = 0; u < count; u++) {
            rotate_strips<1>(all, front, strip, sweeps[u]);
            rotate_diagonal(all, front, strip, sweeps[u], *updates[u], effort);
        }
        if (effort.columns == before) continue;
        if (count > 1) strip = rotate_together(all, front, strip, begin, end, sweeps, count);
        for (; strip + 3 <= strips; strip += 3) rotate_strips<3>(all, front, strip, sweeps[0]);
        for (; strip < strips; strip++) for (int u = 0; u < count; u++) rotate_strips<1>(all, front, strip, sweeps[u]);
    }
    return effort;
}

// On a short front, a column at a time.
KERNEL_PART void rotate_short(const Fronts& all, const Front& front, Update& update, Effort& effort) {
    const int32_t* const rows = all.rows + front.rows;
    double* const w = update.w;
    for (int column = 0; column < front.width; column++) {
        const double p = w[front.first + column];
        if (p == 0) continue;
        const Rotation by = rotate_pivot(all, front.first + column, p, update);
        w[front.first + column] = 0;
        double* entries = all.L + place_in_factor(front, column & ~3, column);
        for (int row = column & ~3; row < front.height; row += STRIP, entries += STRIP * std::min(row, front.width)) {
            Quad v = gather(w, rows + row);
            rotate_quad(by, entries, v);
            scatter(w, rows + row, v);
        }
        effort.columns++, effort.entries += front.height - column;
    }
    effort.fronts++;
}

// One update, from this front on.
static Effort rotate_to_root(const Fronts& all, ptrdiff_t s, Update& given) {
    const FlushToZero flush;
    Update update = given;
    Effort effort = {0, 0, 0, 0};
    for (; s >= 0; s = all.fronts[s].parent) {
        if (all.fronts[s].height <= SHORT_COLUMN) {
            rotate_short(all, all.fronts[s], update, effort);
            continue;
        }
        Update* const one = &update;
        const Effort more = rotate(all, all.fronts[s], &one, 1);
        effort = {effort.fronts + 1, effort.rows + more.rows, effort.columns + more.columns,
                  effort.entries + more.entries};
    }
    given = update;
    return effort;
}
