/* Eight FFTs at once, one in each lane, in place and unscaled.

   Going forward by decimation in frequency leaves the frequencies in digit-reversed order, and
   coming back by decimation in time takes them so. A convolution never needs them sorted.

   Each pass splits a block into smaller ones, whose frequencies are evenly spaced. A block whose
   gains are all alike is only multiplied, there and back, so it needs no further passes. */

enum { MOST_RADIX = 61, MOST_PASSES = 32 };

typedef struct {
    LooseFloats re, im;
} Phasors;

typedef struct {
    Index length;
    const float *roots; /* exp(−2πi k / length), as pairs */
    int passes, radices[MOST_PASSES];
} Plan;

typedef enum { FORWARD = 1, BACK = 2, THERE_AND_BACK = 3 } Direction;

/* What the spectrum is multiplied by, there and back: one value a frequency, or one a lane too. */
typedef struct {
    const float *values;
    int by_lane;
    const int32_t *depths; /* how many passes each place takes part in, or NULL for all */
    uintptr_t ahead; /* what the caller reads next, fetched while the butterflies run */
} Gains;

/* Part by part: compilers copy a whole structure in narrower pieces, through the stack. */
INLINE Phasors get_phasors(const Phasors *from) { return (Phasors){from->re, from->im}; }
INLINE void put_phasors(Phasors *to, Phasors a) { to->re = a.re, to->im = a.im; }
INLINE Phasors sum_of(Phasors a, Phasors b) { return (Phasors){a.re + b.re, a.im + b.im}; }
INLINE Phasors difference_of(Phasors a, Phasors b) { return (Phasors){a.re - b.re, a.im - b.im}; }
INLINE Phasors scaled(Phasors a, float gain) { return (Phasors){gain * a.re, gain * a.im}; }
INLINE Phasors times_minus_i(Phasors a) { return (Phasors){a.im, -a.re}; }
/* The inverse DFT is the DFT between two such swaps. */
INLINE Phasors swapped(Phasors a) { return (Phasors){a.im, a.re}; }
INLINE Phasors rotated(Phasors a, const float *root) {
    return (Phasors){a.re * root[0] - a.im * root[1], a.re * root[1] + a.im * root[0]};
}

/* The DFT of 2, 4 or an odd number of values. `roots` are those of that length. */
INLINE void butterfly(Phasors *v, const int radix, const float (*roots)[2]) {
    if (radix == 2) {
        const Phasors first = v[0];
        v[0] = sum_of(first, v[1]), v[1] = difference_of(first, v[1]);
    } else if (radix == 4) {
        const Phasors a = sum_of(v[0], v[2]), b = difference_of(v[0], v[2]);
        const Phasors c = sum_of(v[1], v[3]), d = times_minus_i(difference_of(v[1], v[3]));
        v[0] = sum_of(a, c), v[1] = sum_of(b, d), v[2] = difference_of(a, c), v[3] = difference_of(b, d);
    } else {
        Phasors even[MOST_RADIX / 2], odd[MOST_RADIX / 2];
        const Phasors first = v[0];
        for (int j = 0; j < radix / 2; j++) {
            even[j] = sum_of(v[j + 1], v[radix - 1 - j]);
            odd[j] = times_minus_i(difference_of(v[radix - 1 - j], v[j + 1]));
            v[0] = sum_of(v[0], even[j]);
        }
        for (int k = 1; k <= radix / 2; k++) {
            Phasors cosines = first, sines = {0};
            for (int j = 0, at = k; j < radix / 2; j++, at += at + k < radix ? k : k - radix) {
                cosines.re += roots[at][0] * even[j].re, cosines.im += roots[at][0] * even[j].im;
                sines.re += roots[at][1] * odd[j].re, sines.im += roots[at][1] * odd[j].im;
            }
            v[k] = sum_of(cosines, sines), v[radix - k] = difference_of(cosines, sines);
        }
    }
}

/* A prefetch never faults, so the address may pass the end of its array. */
INLINE void fetch_next(uintptr_t *address) {
    __builtin_prefetch((const void *)*address, 0, 2);
    *address += sizeof(Phasors);
}

INLINE int takes_part(Gains gains, Index place, int pass) { return !gains.depths || gains.depths[place] > pass; }

/* Butterflies between values that are `span` apart. There and back, that is 1. */
INLINE void radix_pass(Phasors *restrict line, const Plan *plan, const int radix, int pass, Index span,
                       Direction direction, Gains gains, uintptr_t *ahead) {
    const Index length = plan->length, block = radix * span, step = 2 * (length / block);
    const float *restrict twiddles = plan->roots;
    float roots[MOST_RADIX][2];
    Phasors v[MOST_RADIX];
    for (int q = 0; q < radix && radix % 2; q++) memcpy(roots[q], twiddles + q * span * step, sizeof *roots);
    if (direction == FORWARD)
        for (Phasors *start = line; start < line + length; start += block)
            for (Index j = takes_part(gains, start - line, pass) ? 0 : span; j < span; j++) {
                fetch_next(ahead);
                for (int q = 0; q < radix; q++) v[q] = get_phasors(start + j + q * span);
                butterfly(v, radix, roots);
                for (int q = 0; q < radix; q++)
                    put_phasors(start + j + q * span, q ? rotated(v[q], twiddles + q * j * step) : v[q]);
            }
    else if (direction == BACK)
        for (Phasors *start = line; start < line + length; start += block)
            for (Index j = takes_part(gains, start - line, pass) ? 0 : span; j < span; j++) {
                fetch_next(ahead);
                v[0] = swapped(start[j]);
                for (int q = 1; q < radix; q++) v[q] = rotated(swapped(start[j + q * span]), twiddles + q * j * step);
                butterfly(v, radix, roots);
                for (int q = 0; q < radix; q++) put_phasors(start + j + q * span, swapped(v[q]));
            }
    else
        for (Index j = 0; j < length; j += radix) {
            if (!takes_part(gains, j, pass)) {
                for (int q = 0; q < radix; q++) put_phasors(line + j + q, scaled(line[j + q], gains.values[j]));
                continue;
            }
            for (int q = 0; q < radix; q++) v[q] = get_phasors(line + j + q);
            butterfly(v, radix, roots);
            for (int q = 0; q < radix; q++) {
                Floats gain = gains.values[j + q] - (Floats){0};
                if (gains.by_lane) gain = LOAD(gains.values + LANES * (j + q));
                v[q] = (Phasors){gain * v[q].im, gain * v[q].re};
            }
            butterfly(v, radix, roots);
            for (int q = 0; q < radix; q++) put_phasors(line + j + q, swapped(v[q]));
        }
}

INLINE void fft(Phasors *line, const Plan *plan, Direction direction, Gains gains) {
    const int last = plan->passes - 1, turns = direction == THERE_AND_BACK;
    Index span = direction == BACK ? 1 : plan->length;
    for (int n = 0; n <= (turns ? 2 * last : last); n++) {
        const Direction now = !turns ? direction : n < last ? FORWARD : n > last ? BACK : direction;
        const int pass = now == BACK ? (turns ? 2 * last : last) - n : n, radix = plan->radices[pass];
        if (now & FORWARD) span /= radix;
        /* The usual radices are constants, so that their butterflies stay in registers. */
        if (radix == 4) radix_pass(line, plan, 4, pass, span, now, gains, &gains.ahead);
        else if (radix == 2) radix_pass(line, plan, 2, pass, span, now, gains, &gains.ahead);
        else if (radix == 3) radix_pass(line, plan, 3, pass, span, now, gains, &gains.ahead);
        else if (radix == 5) radix_pass(line, plan, 5, pass, span, now, gains, &gains.ahead);
        else if (radix == 7) radix_pass(line, plan, 7, pass, span, now, gains, &gains.ahead);
        else if (radix == 11) radix_pass(line, plan, 11, pass, span, now, gains, &gains.ahead);
        else radix_pass(line, plan, radix | 1, pass, span, now, gains, &gains.ahead);
        if (now & BACK) span *= radix;
    }
}
