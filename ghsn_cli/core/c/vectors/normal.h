/* The twin of normal.py: Σ_coil Sᴴ Fᴴ W F S, in stages that each keep a line in the cache.

   Lines run along axis 0, and lie in rows along axis 1. The lanes hold a strip of axis 2. Each axis
   is padded with zeros up to its plan's length. A plan with no passes is for an axis left alone. */

typedef enum { WHOLE, EXPAND, ROWS_FORWARD, ROWS_BACK, ROWS_BOTH, LANES_BOTH, COLLECT, STAGES } Stage;

typedef struct {
    const float *image; /* (set, *space), complex, as is the product */
    float *product;
    const Phasors *maps; /* (row, strip, coil, set, axis 0), or NULL */
    const int32_t *seen; /* (row, strip): whether any map is other than zero there */
    const float *weights;
    const int32_t *depths; /* (axis 0), and for ROWS_BOTH then (axis 0, axis 1) */
    Phasors *spectra; /* (coil, row, strip, pitch), for a block of coils and strips */
    Phasors *held; /* (row, strip, 2, set, axis 0): image and product between blocks of coils, or NULL */
    Phasors *scratch; /* a line of the longest plan, then two lines of the image for each set */
    Plan plans[3];
    Index size[3], strides[3], sets, coils, pitch, longest;
    Index first_coil, block_coils, first_strip, block_strips, first, last;
    int stage;
    void (*fft)(Phasors *, const Plan *, Direction, Gains);
} Normal;

INLINE Index strips_in(Index count) { return (count + LANES - 1) / LANES; }

/* Of 8 by 8 real values, whose rows are every second vector. */
INLINE void transpose_part(const LooseFloats *restrict from, LooseFloats *restrict to) {
    Floats a[LANES], b[LANES];
    for (int i = 0; i < LANES; i += 2) {
        a[i] = PICK(from[2 * i], from[2 * i + 2], 0, 8, 1, 9, 4, 12, 5, 13);
        a[i + 1] = PICK(from[2 * i], from[2 * i + 2], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (int i = 0; i < LANES; i += 2) {
        const int at = i / 4 * 4 + i / 2 % 2;
        b[i] = PICK(a[at], a[at + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        b[i + 1] = PICK(a[at], a[at + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    for (int i = 0; i < LANES / 2; i++) {
        to[2 * i] = PICK(b[i], b[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        to[2 * i + 8] = PICK(b[i], b[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

INLINE void transpose_tile(const Phasors *from, Phasors *to) {
    for (int part = 0; part < 2; part++)
        transpose_part((const LooseFloats *)from + part, (LooseFloats *)to + part);
}

INLINE void clear_phasors(Phasors *line, Index from, Index to) {
    if (from < to) memset(line + from, 0, (to - from) * sizeof *line);
}

INLINE Index line_start(const Normal *job, Index set, Index row, Index strip) {
    const Index pixels = job->size[0] * job->size[1] * job->size[2];
    return 2 * (set * pixels + row * job->strides[1] + strip * LANES * job->strides[2]);
}

INLINE void read_lines(const Normal *job, Index row, Index strip, Phasors *restrict to) {
    const Index lanes = least(LANES, job->size[2] - strip * LANES), apart = 2 * job->strides[2];
    for (Index set = 0; set < job->sets; set++)
        for (Index i = 0; i < job->size[0]; i++, to++) {
            const float *from = job->image + line_start(job, set, row, strip) + 2 * i * job->strides[0];
            if (lanes == LANES && apart == 2) {
                to->re = PICK(LOAD(from), LOAD(from + LANES), 0, 2, 4, 6, 8, 10, 12, 14);
                to->im = PICK(LOAD(from), LOAD(from + LANES), 1, 3, 5, 7, 9, 11, 13, 15);
                continue;
            }
            float *parts = (float *)to;
            put_phasors(to, (Phasors){0});
            for (Index n = 0; n < lanes; n++) parts[n] = from[n * apart], parts[LANES + n] = from[n * apart + 1];
        }
}

INLINE void add_to_product(const Normal *job, Index row, Index strip, const Phasors *restrict from) {
    const Index lanes = least(LANES, job->size[2] - strip * LANES), apart = 2 * job->strides[2];
    for (Index set = 0; set < job->sets; set++)
        for (Index i = 0; i < job->size[0]; i++, from++) {
            float *to = job->product + line_start(job, set, row, strip) + 2 * i * job->strides[0];
            if (lanes == LANES && apart == 2) {
                *(LooseFloats *)to += PICK(from->re, from->im, 0, 8, 1, 9, 2, 10, 3, 11);
                *(LooseFloats *)(to + LANES) += PICK(from->re, from->im, 4, 12, 5, 13, 6, 14, 7, 15);
                continue;
            }
            const float *parts = (const float *)from;
            for (Index n = 0; n < lanes; n++) to[n * apart] += parts[n], to[n * apart + 1] += parts[LANES + n];
        }
}

INLINE void expand_line(const Phasors *restrict maps, const Phasors *restrict image, Index sets,
                        Index count, Phasors *restrict line) {
    if (!maps) memcpy(line, image, count * sizeof *line);
    for (Index set = 0; maps && set < sets; set++)
        for (Index i = 0; i < count; i++, maps++, image++) {
            const Phasors seen = {maps->re * image->re - maps->im * image->im,
                                  maps->re * image->im + maps->im * image->re};
            put_phasors(line + i, set ? sum_of(line[i], seen) : seen);
        }
}

INLINE void collect_line(const Phasors *restrict maps, const Phasors *restrict line, Index sets,
                         Index count, Phasors *restrict total) {
    if (!maps) memcpy(total, line, count * sizeof *line);
    for (Index set = 0; maps && set < sets; set++)
        for (Index i = 0; i < count; i++, maps++, total++) {
            total->re = total->re + maps->re * line[i].re + maps->im * line[i].im;
            total->im = total->im + maps->re * line[i].im - maps->im * line[i].re;
        }
}

INLINE Phasors *spectrum_line(const Normal *job, Index coil, Index row, Index strip) {
    return job->spectra + ((coil * job->plans[1].length + row) * job->block_strips + strip) * job->pitch;
}

/* From the image, to the product, or both. An item is a (row, strip). */
INLINE void along_lines(const Normal *job, Index item) {
    const Index row = item / job->block_strips, strip = job->first_strip + item % job->block_strips;
    const Index count = job->size[0], values = job->sets * count, place = row * strips_in(job->size[2]) + strip;
    const Direction direction = job->stage == WHOLE ? THERE_AND_BACK : job->stage == EXPAND ? FORWARD : BACK;
    Phasors *image = job->held ? job->held + 2 * item * values : job->scratch + job->longest;
    Phasors *total = image + values;
    const int opens = !job->held || !job->first_coil;
    const int closes = !job->held || job->first_coil + job->block_coils == job->coils;
    if (!job->seen[place]) {
        for (Index coil = 0; job->stage == EXPAND && coil < job->block_coils; coil++)
            clear_phasors(spectrum_line(job, coil, row, strip - job->first_strip), 0, job->pitch);
        return;
    }
    if (opens && (direction & FORWARD)) read_lines(job, row, strip, image);
    if (opens && (direction & BACK)) clear_phasors(total, 0, values);
    for (Index coil = 0; coil < job->block_coils; coil++) {
        const Phasors *maps = job->maps ? job->maps + (place * job->coils + job->first_coil + coil) * values : NULL;
        Phasors *line = job->stage == WHOLE ? job->scratch : spectrum_line(job, coil, row, strip - job->first_strip);
        if (direction & FORWARD) {
            expand_line(maps, image, job->sets, count, line);
            clear_phasors(line, count, job->pitch);
        }
        const Phasors *next = !maps ? line : direction == BACK ? maps : maps + values;
        job->fft(line, &job->plans[0], direction, (Gains){job->weights, 0, job->depths, (uintptr_t)next});
        if (direction & BACK) collect_line(maps, line, job->sets, count, total);
    }
    if (closes && (direction & BACK)) add_to_product(job, row, strip, total);
}

/* An item is a (coil, strip, frequency of axis 0). The weights are shaped (axis 0, axis 1). */
INLINE void across_rows(const Normal *job, Index item) {
    const Direction direction = job->stage == ROWS_BOTH ? THERE_AND_BACK : job->stage == ROWS_BACK ? BACK : FORWARD;
    const Index length = job->plans[1].length, apart = job->block_strips * job->pitch;
    const Index at = item % job->plans[0].length, rest = item / job->plans[0].length;
    const Index read = direction & FORWARD ? job->size[1] : length, written = direction & BACK ? job->size[1] : length;
    Phasors *start = spectrum_line(job, rest / job->block_strips, 0, rest % job->block_strips) + at;
    const int32_t *depths = job->stage == ROWS_BOTH ? job->depths + job->plans[0].length + at * length : NULL;
    const Gains gains = {job->weights + at * length, 0, depths, (uintptr_t)job->scratch};
    if (!takes_part(gains, 0, 0)) {
        for (Index i = 0; i < written; i++) put_phasors(start + i * apart, scaled(start[i * apart], gains.values[0]));
        return;
    }
    for (Index i = 0; i < read; i++) put_phasors(job->scratch + i, get_phasors(start + i * apart));
    clear_phasors(job->scratch, read, length);
    job->fft(job->scratch, &job->plans[1], direction, gains);
    for (Index i = 0; i < written; i++) put_phasors(start + i * apart, get_phasors(job->scratch + i));
}

/* An item is a (coil, row, strip of axis 0). The weights are shaped (row, that strip, axis 2, lane). */
INLINE void across_lanes(const Normal *job, Index item) {
    const Index tiles = strips_in(job->plans[0].length), rows = job->plans[1].length, length = job->plans[2].length;
    Phasors *start = spectrum_line(job, item / tiles / rows, item / tiles % rows, 0) + item % tiles * LANES;
    for (Index n = 0; n < job->block_strips; n++) transpose_tile(start + n * job->pitch, job->scratch + n * LANES);
    clear_phasors(job->scratch, job->size[2], length);
    const Gains gains = {job->weights + item % (tiles * rows) * length * LANES, 1, NULL, (uintptr_t)job->scratch};
    job->fft(job->scratch, &job->plans[2], THERE_AND_BACK, gains);
    for (Index n = 0; n < job->block_strips; n++) transpose_tile(job->scratch + n * LANES, start + n * job->pitch);
}

/* The job's image is the maps, shaped (set, coil, *space). An item is a (row, strip). */
INLINE void pack(const Normal *job, Phasors *packed, int32_t *seen) {
    const Index strips = strips_in(job->size[2]), count = job->size[0], planes = job->sets * job->coils;
    Normal one = *job;
    one.sets = 1;
    for (Index item = job->first; item < job->last; item++) seen[item] = 0;
    for (Index plane = 0; plane < planes; plane++) {
        one.image = job->image + line_start(job, plane % job->sets * job->coils + plane / job->sets, 0, 0);
        for (Index item = job->first; item < job->last; item++) {
            Phasors *line = packed + (item * planes + plane) * count;
            read_lines(&one, item / strips, item % strips, line);
            for (Index i = 0; i < 2 * LANES * count && !seen[item]; i++) seen[item] = ((float *)line)[i] != 0;
        }
    }
}

INLINE void normal_stage(const Normal *job) {
    for (Index item = job->first; item < job->last; item++)
        if (job->stage == LANES_BOTH) across_lanes(job, item);
        else if (job->stage == WHOLE || job->stage == EXPAND || job->stage == COLLECT) along_lines(job, item);
        else across_rows(job, item);
}
