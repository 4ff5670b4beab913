/* The twins of _match and _shrink in patches.py. */

enum { MOST_SIDE = 32, MOST_VALUES = 256, INDEX_BITS = 11, MOST_CANDIDATES = 1 << INDEX_BITS };
#define MOST_SINGLE_TRACE 100.0f /* of S; its square times the rounding error is then 1e-3 */

typedef float Quad __attribute__((vector_size(16), aligned(4), may_alias));

/* Sizes are z, y and x. A patch goes by the flat index of its first value. */
typedef struct {
    const float *planes;
    float *totals;
    const float *thresholds; /* (plane, group) */
    const int32_t *references;
    int32_t *groups; /* (group, member) */
    Index plane_count, group_count, first, last, size[3];
    int members, patch[3], margin[3], reach[3];
} Patches;

/* Leaves the `wanted` smallest of the keys, which all differ, at the front and in their order. */
INLINE void keep_smallest(Integers *keys, int vectors, int wanted) {
    int32_t low = -1, high = INT32_MAX - 1, bound = high;
    while (low + 1 < high) {
        bound = low + (high - low) / 2;
        Integers below = {0};
        for (int n = 0; n < vectors; n++) below -= keys[n] <= bound;
        int count = 0;
        for (int i = 0; i < LANES; i++) count += below[i];
        if (count == wanted) break;
        if (count < wanted) low = bound; else high = bound;
        bound = high;
    }
    int32_t *flat = (int32_t *)keys;
    for (int n = 0, kept = 0; kept < wanted; n++) {
        flat[kept] = flat[n];
        kept += flat[kept] <= bound;
    }
}

/* The planes are padded by the margin on each side, and have LANES spare values at the end. */
INLINE void match(const Patches *job) {
    Index padded[3], count[3], window[3];
    for (int a = 0; a < 3; a++) {
        padded[a] = job->size[a] + 2 * job->margin[a];
        window[a] = job->patch[a] + 2 * job->margin[a];
        count[a] = least(2 * job->reach[a] + 1, job->size[a] - job->patch[a] + 1);
    }
    const Index row = padded[2], sheet = padded[1] * row, volume = padded[0] * sheet;
    const int chunks = (count[2] + LANES - 1) / LANES, rows = count[0] * count[1];
    const Integers lane = {0, 1, 2, 3, 4, 5, 6, 7};
    Integers keys[MOST_CANDIDATES / LANES];
    for (Index group = job->first; group < job->last; group++) {
        const Index flat = job->references[group], area = job->size[1] * job->size[2];
        const Index at[3] = {flat / area, flat % area / job->size[2], flat % job->size[2]};
        Index start[3];
        for (int a = 0; a < 3; a++)
            start[a] = clamp(at[a] - job->reach[a], 0, job->size[a] - job->patch[a] + 1 - count[a]);
        const float *own = job->planes + at[0] * sheet + at[1] * row + at[2];
        const float *corner = job->planes + start[0] * sheet + start[1] * row + start[2];
        /* Six runs of candidates at a time keep the multipliers busy. */
        for (int n = 0; n < rows * chunks; n += 6) {
            const float *other[6];
            Floats sum[6] = {{0}};
            for (int i = 0; i < 6; i++) {
                const int run = least(n + i, rows * chunks - 1), line = run / chunks;
                other[i] = corner + line / (int)count[1] * sheet + line % (int)count[1] * row + run % chunks * LANES;
            }
            for (Index plane = 0; plane < job->plane_count; plane++)
                for (Index z = 0; z < window[0]; z++)
                    for (Index y = 0; y < window[1]; y++) {
                        const Index line = plane * volume + z * sheet + y * row;
                        for (Index x = line; x < line + window[2]; x++)
                            for (int i = 0; i < 6; i++) {
                                const Floats gap = LOAD(other[i] + x) - own[x];
                                sum[i] += gap * gap;
                            }
                    }
            /* A key is a distance's leading bits, then the candidate's number. */
            for (int i = 0; i < 6 && n + i < rows * chunks; i++) {
                const Integers beyond = lane + (n + i) % chunks * LANES >= (int32_t)count[2];
                const Integers distance = (((Integers)sum[i] >> INDEX_BITS) + 1) << INDEX_BITS;
                keys[n + i] = ((distance + lane + (n + i) * LANES) | beyond) & INT32_MAX;
            }
        }
        int32_t *chosen = (int32_t *)keys;
        const int width = chunks * LANES;
        const int self = ((at[0] - start[0]) * count[1] + at[1] - start[1]) * width + at[2] - start[2];
        chosen[self] = self;
        keep_smallest(keys, rows * chunks, job->members);
        for (int n = 0; n < job->members; n++) {
            const int number = chosen[n] % MOST_CANDIDATES, line = number / width;
            job->groups[group * job->members + n] = (start[0] + line / (int)count[1]) * area +
                (start[1] + line % (int)count[1]) * job->size[2] + start[2] + number % width;
        }
    }
}

/* The lower triangle of A Aᵀ, for A shaped (side, length) with `side` even. */
INLINE void gram(const Floats *restrict a, int side, int length, Floats *restrict out) {
    for (int i = 0; i < side; i += 2)
        for (int j = 0; j <= i; j += 4) {
            const Floats *p = a + i * length, *q = a + j * length;
            Floats sum[2][4] = {{{0}}};
            for (int k = 0; k < length; k++)
                for (int m = 0; m < 2; m++)
                    for (int n = 0; n < 4; n++) sum[m][n] += p[m * length + k] * q[n * length + k];
            for (int m = 0; m < 2; m++)
                for (int n = 0; n < 4; n++) out[(i + m) * side + j + n] = out[(j + n) * side + i + m] = sum[m][n];
        }
}

/* Leaves minus the inverse of I + S² in the lower triangle of M, and returns that identity's scale.
   Where S² spans more digits than the type has, the threshold rises and the pivots stay sound. */
#define DEFINE_INVERSE(name, Vector, rounding)                                                     \
    INLINE Vector name(const Vector *restrict s, Vector *restrict m, int side) {                   \
        for (int i = 0; i < side; i += 2)                                                          \
            for (int j = 0; j <= i; j += 4) {                                                      \
                Vector sum[2][4] = {{{0}}};                                                        \
                for (int k = 0; k < side; k++)                                                     \
                    for (int p = 0; p < 2; p++)                                                    \
                        for (int q = 0; q < 4; q++)                                                \
                            sum[p][q] += s[(i + p) * side + k] * s[(j + q) * side + k];            \
                for (int p = 0; p < 2; p++)                                                        \
                    for (int q = 0; q < 4; q++) m[(i + p) * side + j + q] = sum[p][q];             \
            }                                                                                      \
        Vector trace = {0}, a[MOST_SIDE], b[MOST_SIDE], c[MOST_SIDE], d[MOST_SIDE];                \
        for (int i = 0; i < side; i++) trace += m[i * side + i];                                   \
        const Vector one = 1 + rounding * trace;                                                   \
        for (int i = 0; i < side; i++) m[i * side + i] += one;                                     \
        /* Gauss-Jordan, two pivots to a pass over the triangle. */                                \
        for (int k = 0; k < side; k += 2) {                                                        \
            for (int i = 0; i < side; i++) {                                                       \
                a[i] = i < k ? m[k * side + i] : m[i * side + k];                                  \
                b[i] = i <= k ? m[(k + 1) * side + i] : m[i * side + k + 1];                       \
            }                                                                                      \
            const Vector first = 1 / a[k], link = a[k + 1] * first;                                \
            for (int i = 0; i < side; i++) c[i] = a[i] * first, b[i] -= link * a[i];               \
            const Vector second = 1 / b[k + 1];                                                    \
            for (int i = 0; i < side; i++) d[i] = b[i] * second;                                   \
            for (int i = 0; i < side; i += 2)                                                      \
                for (int j = 0; j <= i && i != k; j += 2)                                          \
                    for (int p = 0; p < 2; p++)                                                    \
                        for (int q = 0; q < 2; q++) {                                              \
                            Vector *entry = m + (i + p) * side + j + q;                            \
                            *entry = *entry - c[i + p] * a[j + q] - d[i + p] * b[j + q];           \
                        }                                                                          \
            for (int i = 0; i < side; i++) {                                                       \
                m[i < k ? k * side + i : i * side + k] = c[i] - link * d[i];                       \
                m[i <= k ? (k + 1) * side + i : i * side + k + 1] = d[i];                          \
            }                                                                                      \
            m[k * side + k] = -first - link * link * second;                                       \
            m[(k + 1) * side + k] = link * second;                                                 \
            m[(k + 1) * side + k + 1] = -second;                                                   \
        }                                                                                          \
        return one;                                                                                \
    }

DEFINE_INVERSE(inverse_in_single, Floats, 0.0f)
DEFINE_INVERSE(inverse_in_double, Doubles, 1e-13)

/* The Gram matrix becomes (I + S²)⁻¹, where S is it over the threshold. Near a strong edge, S² spans
   too many digits for single precision. */
INLINE void invert(Floats *restrict matrix, int side, Floats scale, Doubles *restrict work) {
    Floats trace = {0};
    for (int i = 0; i < side; i++) trace += matrix[i * side + i];
    const Integers is_large = trace * scale > MOST_SINGLE_TRACE;
    int needs_double = 0;
    for (int i = 0; i < LANES; i++) needs_double |= is_large[i];
    if (!needs_double) {
        Floats *restrict m = (Floats *)work;
        for (int n = 0; n < side * side; n++) matrix[n] *= scale;
        inverse_in_single(matrix, m, side);
        for (int i = 0; i < side; i++)
            for (int j = 0; j <= i; j++) matrix[i * side + j] = matrix[j * side + i] = -m[i * side + j];
        return;
    }
    for (int half = 0; half < 2; half++) {
        HalfFloats *restrict own = (HalfFloats *)matrix + half;
        Doubles *restrict m = work + side * side;
        const Doubles factor = __builtin_convertvector(((HalfFloats *)&scale)[half], Doubles);
        for (int n = 0; n < side * side; n++) work[n] = __builtin_convertvector(own[2 * n], Doubles) * factor;
        const Doubles one = inverse_in_double(work, m, side);
        for (int i = 0; i < side; i++)
            for (int j = 0; j <= i; j++)
                own[2 * (i * side + j)] = own[2 * (j * side + i)] =
                    __builtin_convertvector(-one * m[i * side + j], HalfFloats);
    }
}

#if defined(__clang__) || __GNUC__ >= 12
#define PICK __builtin_shufflevector
INLINE Floats joined(Quad a, Quad b) { return PICK(a, b, 0, 1, 2, 3, 4, 5, 6, 7); }
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (Integers){__VA_ARGS__})
INLINE Floats joined(Quad a, Quad b) { return (Floats){a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]}; }
#endif

/* Rows of four values, two to a vector, become vectors with one row in each lane; and back. */
INLINE void transpose_quads(Floats v[4]) {
    const Floats a = PICK(v[0], v[1], 0, 8, 1, 9, 4, 12, 5, 13);
    const Floats b = PICK(v[0], v[1], 2, 10, 3, 11, 6, 14, 7, 15);
    const Floats c = PICK(v[2], v[3], 0, 8, 1, 9, 4, 12, 5, 13);
    const Floats d = PICK(v[2], v[3], 2, 10, 3, 11, 6, 14, 7, 15);
    v[0] = PICK(a, c, 0, 1, 8, 9, 4, 5, 12, 13);
    v[1] = PICK(a, c, 2, 3, 10, 11, 6, 7, 14, 15);
    v[2] = PICK(b, d, 0, 1, 8, 9, 4, 5, 12, 13);
    v[3] = PICK(b, d, 2, 3, 10, 11, 6, 7, 14, 15);
}

/* A −= W A, for A shaped (side, length) with both multiples of 4. */
INLINE void subtract_product(const Floats *restrict w, Floats *restrict a, int side, int length) {
    for (int j = 0; j < length; j += 2) {
        Floats old[MOST_SIDE][2];
        for (int k = 0; k < side; k++) old[k][0] = a[k * length + j], old[k][1] = a[k * length + j + 1];
        for (int i = 0; i < side; i += 4) {
            Floats sum[4][2] = {{{0}}};
            for (int k = 0; k < side; k++)
                for (int m = 0; m < 4; m++)
                    for (int n = 0; n < 2; n++) sum[m][n] += w[(i + m) * side + k] * old[k][n];
            for (int m = 0; m < 4; m++)
                for (int n = 0; n < 2; n++) a[(i + m) * length + j + n] -= sum[m][n];
        }
    }
}

typedef struct {
    Floats a[MOST_SIDE * MOST_VALUES], gram[MOST_SIDE * MOST_SIDE], mean[MOST_VALUES];
    Doubles work[2 * MOST_SIDE * MOST_SIDE];
} Workspace;

/* Each lane holds one group. Its matrix lies with its shorter side down, padded with zeros. */
INLINE void shrink_groups(const Patches *job, Workspace *space, int members, int values, int in_quads) {
    const int side = (least(members, values) + 3) / 4 * 4, length = ((members < values ? values : members) + 3) / 4 * 4;
    const int by_member = members < values ? length : 1, by_value = members < values ? 1 : length;
    const Index volume = job->size[0] * job->size[1] * job->size[2];
    Index offsets[MOST_VALUES];
    for (int z = 0, n = 0; z < job->patch[0]; z++)
        for (int y = 0; y < job->patch[1]; y++)
            for (int x = 0; x < job->patch[2]; x++) offsets[n++] = (z * job->size[1] + y) * job->size[2] + x;
    Floats *restrict a = space->a, *restrict mean = space->mean;
    memset(a, 0, side * length * sizeof *a);
    for (Index first = job->first; first < job->last; first += LANES)
        for (Index plane = 0; plane < job->plane_count; plane++) {
            const int used = least(LANES, job->last - first);
            const float *from = job->planes + plane * volume;
            const int32_t *corners[LANES];
            Floats scale;
            for (int i = 0; i < LANES; i++) {
                const Index group = first + least(i, used - 1);
                corners[i] = job->groups + group * members;
                scale[i] = 1.0f / job->thresholds[plane * job->group_count + group];
            }
            memset(mean, 0, values * sizeof *mean);
            for (int m = 0; m < members; m++) {
                const float *p[LANES];
                for (int i = 0; i < LANES; i++) p[i] = from + corners[i][m];
                for (int v = 0; v < values && in_quads; v += 4) {
                    Floats rows[4];
                    for (int i = 0; i < 4; i++)
                        rows[i] = joined(*(const Quad *)(p[i] + offsets[v]), *(const Quad *)(p[i + 4] + offsets[v]));
                    transpose_quads(rows);
                    for (int i = 0; i < 4; i++) mean[v + i] += a[m * by_member + (v + i) * by_value] = rows[i];
                }
                for (int v = 0; v < values && !in_quads; v++) {
                    const Index o = offsets[v];
                    const Floats each = {p[0][o], p[1][o], p[2][o], p[3][o], p[4][o], p[5][o], p[6][o], p[7][o]};
                    a[m * by_member + v * by_value] = each;
                    mean[v] += each;
                }
            }
            for (int v = 0; v < values; v++) {
                mean[v] *= 1.0f / members;
                for (int m = 0; m < members; m++) a[m * by_member + v * by_value] -= mean[v];
            }
            gram(a, side, length, space->gram);
            invert(space->gram, side, scale, space->work);
            subtract_product(space->gram, a, side, length);
            if (in_quads && used == LANES) {
                for (int m = 0; m < members; m++)
                    for (int v = 0; v < values; v += 4) {
                        float *to = job->totals + plane * volume + offsets[v];
                        Floats rows[4];
                        for (int i = 0; i < 4; i++) rows[i] = a[m * by_member + (v + i) * by_value] + mean[v + i];
                        transpose_quads(rows);
                        for (int i = 0; i < 4; i++) {
                            *(Quad *)(to + corners[i][m]) += (Quad){rows[i][0], rows[i][1], rows[i][2], rows[i][3]};
                            *(Quad *)(to + corners[i + 4][m]) += (Quad){rows[i][4], rows[i][5], rows[i][6], rows[i][7]};
                        }
                    }
                continue;
            }
            for (int v = 0; v < values; v++)
                for (int m = 0; m < members; m++) a[m * by_member + v * by_value] += mean[v];
            for (int i = 0; i < used; i++)
                for (int m = 0; m < members; m++) {
                    float *to = job->totals + plane * volume + corners[i][m];
                    const float *shrunk = (const float *)(a + m * by_member) + i;
                    for (int v = 0; v < values; v++) to[offsets[v]] += shrunk[v * by_value * LANES];
                }
        }
}

/* The usual groups have copies with their sizes known, whose loops unroll. */
INLINE void shrink(const Patches *job, Workspace *space) {
    const int values = job->patch[0] * job->patch[1] * job->patch[2];
    if (job->members == 20 && values == 16 && job->patch[2] == 4) shrink_groups(job, space, 20, 16, 1);
    else if (job->members == 20 && values == 27) shrink_groups(job, space, 20, 27, 0);
    else shrink_groups(job, space, job->members, values, 0);
}
