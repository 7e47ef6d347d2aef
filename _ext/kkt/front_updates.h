// An update of rank one: a rotation for each column that it reaches, found on the diagonal and applied below it.

struct Rotation {  // (w, a) = (w - p a, keep a + beta w), for one column a of L
    double p, keep, beta;
};

KERNEL_PART void rotate_quad(const Rotation by, double* entries, Quad& w) {
    const Quad entry = load(entries);
    store(entries, entry * by.keep + w * by.beta);
    w -= entry * by.p;
}

template <int N>
KERNEL_PART void rotate_strips(const Fronts& all, const Front& front, int strip, int count, double* w) {
    const Rotation* const rotations = (const Rotation*)all.scratch;
    const int32_t *const rows = all.rows + front.rows + STRIP * strip, *const picked = all.picked;
    double* strips[N];
    Quad v[N];
    EACH(n, N) strips[n] = all.L + front.entries + strip_start(front.width, strip + n);
    EACH(n, N) v[n] = gather(w, rows + STRIP * n);
    for (int t = 0; t < count; t++) {
        const Rotation by = rotations[t];
        const int place = picked[t];
        EACH(n, N) rotate_quad(by, strips[n] + place, v[n]);
    }
    EACH(n, N) scatter(w, rows + STRIP * n, v[n]);
}

// Changes the pivots of a strip that has met the `count` rotations so far, and adds theirs. Returns the new count.
KERNEL_PART int rotate_diagonal(const Fronts& all, const Front& front, int strip, int count, double* w,
                                Update& update) {
    const int32_t* const rows = all.rows + front.rows + STRIP * strip;
    double* const entries = all.L + front.entries + strip_start(front.width, strip);
    Rotation* const rotations = (Rotation*)all.scratch;
    for (int c = 0, column = STRIP * strip; c < STRIP && column < front.width; c++, column++) {
        const int j = front.first + column;
        const double p = w[j], old = all.D[j];
        if (p == 0) continue;
        const double pivot = old + update.weight * p * p, inverse = 1 / pivot;
        const Rotation by = rotations[count] = {p, old * inverse, update.weight * p * inverse};
        all.picked[count++] = STRIP * column;
        w[j] = 0, all.D[j] = pivot, all.Dinv[j] = inverse;
        for (int r = c + 1; r < STRIP; r++) {
            const double entry = entries[STRIP * column + r], before = w[rows[r]];
            entries[STRIP * column + r] = by.keep * entry + by.beta * before;
            w[rows[r]] = before - p * entry;
        }
        update.weight *= by.keep;
        update.gained += (pivot > 0) - (old > 0);
        update.accurate &= std::isfinite(pivot * inverse) && std::fabs(by.keep) * update.cancellation < 1;
        update.columns++, update.entries += front.height - column;
    }
    return count;
}

// One front's share in adding weight w wᵀ. Clears w in the front's columns.
static void rotate(const Fronts& all, const Front& front, double* w, Update& update) {
    const FlushToZero flush;
    const int strips = strips_of(front.height);
    int strip = 0, count = 0;
    for (; STRIP * strip < front.width; strip++) {
        if (count) rotate_strips<1>(all, front, strip, count, w);
        count = rotate_diagonal(all, front, strip, count, w, update);
    }
    if (!count) return;
    for (; strip + 3 <= strips; strip += 3) rotate_strips<3>(all, front, strip, count, w);
    for (; strip < strips; strip++) rotate_strips<1>(all, front, strip, count, w);
}
