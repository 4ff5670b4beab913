/* ghsn_cli.core._vectors: the kernels that are written with vector types, in single precision.

   Each call checks its arrays, releases the GIL, and works on the items from first to last. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "lanes.h"
#include "patches.h"
#include "fft.h"
#include "normal.h"

#ifdef __x86_64__
#include <xmmintrin.h>
/* The vectors are those of AVX2, so AVX-512 adds only its further registers. */
#define VARIANTS(kernel, parameters, arguments)                                                  \
    static void kernel##_baseline parameters { kernel arguments; }                               \
    __attribute__((target("avx2,fma"))) static void kernel##_avx2 parameters { kernel arguments; } \
    __attribute__((target("avx512f,avx512dq,avx512vl,fma")))                                     \
    static void kernel##_avx512 parameters { kernel arguments; }                                 \
    static void (*const kernel##_for[]) parameters = {kernel##_baseline, kernel##_avx2, kernel##_avx512};
#define CHOSEN(kernel) kernel##_for[chosen_set]
/* Subnormal numbers are far below anything that matters here, and up to a hundred times slower. */
#define RUN(kernel, ...)                        \
    Py_BEGIN_ALLOW_THREADS                      \
    const unsigned usual = _mm_getcsr();        \
    _mm_setcsr(usual | _MM_FLUSH_ZERO_ON);      \
    kernel##_for[chosen_set](__VA_ARGS__);      \
    _mm_setcsr(usual);                          \
    Py_END_ALLOW_THREADS
#else
#define VARIANTS(kernel, parameters, arguments)
#define CHOSEN(kernel) kernel
#define RUN(kernel, ...) Py_BEGIN_ALLOW_THREADS kernel(__VA_ARGS__); Py_END_ALLOW_THREADS
#endif

static int chosen_set;

VARIANTS(match, (const Patches *job), (job))
VARIANTS(shrink, (const Patches *job, Workspace *space), (job, space))
VARIANTS(fft, (Phasors *line, const Plan *plan, Direction direction, Gains gains), (line, plan, direction, gains))
VARIANTS(pack, (const Normal *job, Phasors *packed, int32_t *seen), (job, packed, seen))
VARIANTS(normal_stage, (const Normal *job), (job))

typedef struct {
    Py_buffer views[10];
    int count;
} Borrowed;

static int require(int condition, const char *fault) {
    if (!condition) PyErr_SetString(PyExc_ValueError, fault);
    return condition;
}

/* The values of a C-contiguous array of `count` 4-byte items, or NULL. */
static void *borrow(Borrowed *held, PyObject *array, const char *formats, Index count, int flags) {
    Py_buffer *view = &held->views[held->count];
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags)) return NULL;
    held->count++;
    const int fits = view->itemsize == 4 && strchr(formats, view->format[0]) && view->len == 4 * count;
    return require(fits, "an array has the wrong type or size") ? view->buf : NULL;
}

static PyObject *finish(Borrowed *held, int done) {
    while (held->count) PyBuffer_Release(&held->views[--held->count]);
    return done ? Py_BuildValue("") : NULL;
}

/* Memory on whole cache lines. `*block` is what to free. */
static void *allocate(size_t size, void **block) {
    if (!(*block = PyMem_RawMalloc(size + 64))) return PyErr_NoMemory();
    return (char *)*block + (64 - (uintptr_t)*block % 64);
}

static int are_sound(const Patches *job) {
    Index values = 1, volume = 1;
    int sound = job->plane_count > 0 && job->members > 0 && job->members <= MOST_SIDE &&
                0 <= job->first && job->last <= job->group_count;
    for (int a = 0; a < 3 && sound; a++) {
        sound = 0 < job->patch[a] && job->patch[a] <= least(job->size[a], MOST_VALUES) &&
                job->size[a] <= INT32_MAX / volume;
        values *= job->patch[a], volume *= sound ? job->size[a] : 1;
    }
    return require(sound && values <= MOST_VALUES, "the patches do not fit the arrays");
}

/* Whether these patches lie within the planes' memory or, `by_axis`, within each axis. */
static int are_inside(const Patches *job, const int32_t *corners, Index count, int by_axis) {
    const Index *n = job->size;
    const int *p = job->patch;
    const Index last = ((n[0] - p[0]) * n[1] + n[1] - p[1]) * n[2] + n[2] - p[2];
    int inside = 1;
    for (Index i = 0; i < count; i++) inside &= (0 <= corners[i]) & (corners[i] <= last);
    for (Index i = 0; i < count && by_axis && inside; i++)
        inside = corners[i] % n[2] <= n[2] - p[2] && corners[i] / n[2] % n[1] <= n[1] - p[1];
    return require(inside, "a patch is out of range");
}

#define THREE(array) &array[0], &array[1], &array[2]

static PyObject *match_patches(PyObject *module, PyObject *arguments) {
    Patches job = {0};
    Borrowed held = {0};
    PyObject *planes, *references, *groups;
    if (!PyArg_ParseTuple(arguments, "OOO(nni)(nnn)(iii)(iii)(iii)nn", &planes, &references, &groups,
                          &job.plane_count, &job.group_count, &job.members, THREE(job.size),
                          THREE(job.patch), THREE(job.margin), THREE(job.reach), &job.first, &job.last) ||
        !are_sound(&job))
        return NULL;
    Index padded = job.plane_count, candidates = 1, slots = 1;
    for (int a = 0; a < 3; a++) {
        if (!require(0 <= job.margin[a] && job.margin[a] < 64 && 0 <= job.reach[a] && job.reach[a] < 64,
                     "the search is out of range"))
            return NULL;
        const Index count = least(2 * job.reach[a] + 1, job.size[a] - job.patch[a] + 1);
        padded *= job.size[a] + 2 * job.margin[a];
        candidates *= count, slots *= a < 2 ? count : (count + LANES - 1) / LANES * LANES;
    }
    const int ready =
        require(job.members <= candidates && slots <= MOST_CANDIDATES, "the search is out of range") &&
        (job.planes = borrow(&held, planes, "f", padded + LANES, 0)) &&
        (job.references = borrow(&held, references, "il", job.group_count, 0)) &&
        (job.groups = borrow(&held, groups, "il", job.group_count * job.members, PyBUF_WRITABLE)) &&
        are_inside(&job, job.references + job.first, job.last - job.first, 1);
    if (ready) { RUN(match, &job) }
    return finish(&held, ready);
}

static PyObject *shrink_patches(PyObject *module, PyObject *arguments) {
    Patches job = {0};
    Borrowed held = {0};
    PyObject *planes, *totals, *groups, *thresholds;
    if (!PyArg_ParseTuple(arguments, "OOOO(nni)(nnn)(iii)nn", &planes, &totals, &groups, &thresholds,
                          &job.plane_count, &job.group_count, &job.members, THREE(job.size),
                          THREE(job.patch), &job.first, &job.last) ||
        !are_sound(&job))
        return NULL;
    const Index values = job.plane_count * job.size[0] * job.size[1] * job.size[2];
    void *block = NULL;
    Workspace *space;
    const int ready =
        (job.planes = borrow(&held, planes, "f", values, 0)) &&
        (job.totals = borrow(&held, totals, "f", values, PyBUF_WRITABLE)) &&
        (job.groups = borrow(&held, groups, "il", job.group_count * job.members, 0)) &&
        (job.thresholds = borrow(&held, thresholds, "f", job.plane_count * job.group_count, 0)) &&
        are_inside(&job, job.groups + job.first * job.members, (job.last - job.first) * job.members, 0) &&
        (space = allocate(sizeof *space, &block));
    if (ready) { RUN(shrink, &job, space) }
    PyMem_RawFree(block);
    return finish(&held, ready);
}

static int stay_inside(const Index *size, const Index *strides) {
    Index reach = 0;
    int sound = 1;
    for (int a = 0; a < 3; a++) sound &= size[a] > 0 && strides[a] > 0, reach += (size[a] - 1) * strides[a];
    return sound && reach < size[0] * size[1] * size[2];
}

static PyObject *pack_maps(PyObject *module, PyObject *arguments) {
    Normal job = {0};
    Borrowed held = {0};
    PyObject *maps, *packed, *seen;
    if (!PyArg_ParseTuple(arguments, "OOO(nnn)(nnn)nnnn", &maps, &packed, &seen, THREE(job.size),
                          THREE(job.strides), &job.sets, &job.coils, &job.first, &job.last))
        return NULL;
    const Index places = job.size[1] * strips_in(job.size[2]), values = 2 * job.sets * job.coils * job.size[0];
    void *lines, *flags;
    const int ready =
        require(stay_inside(job.size, job.strides) && job.sets > 0 && 0 <= job.first && job.last <= places,
                "the strips do not fit the arrays") &&
        (job.image = borrow(&held, maps, "f", values * job.size[1] * job.size[2], 0)) &&
        (lines = borrow(&held, packed, "f", values * places * LANES, PyBUF_WRITABLE)) &&
        (flags = borrow(&held, seen, "il", places, PyBUF_WRITABLE));
    if (ready) { RUN(pack, &job, lines, flags) }
    return finish(&held, ready);
}

/* Takes the radices, if their product is the plan's length. With none, the axis is left alone. */
static int set_radices(Plan *plan, const char *radices, Index size) {
    Index left = plan->length;
    for (; *radices && plan->passes < MOST_PASSES; radices++) {
        const int radix = plan->radices[plan->passes++] = *radices;
        if (radix < 2 || radix > MOST_RADIX || (radix > 4 && radix % 2 == 0) || left % radix) return 0;
        left /= radix;
    }
    return 0 < size && size <= plan->length && left == (plan->passes ? 1 : size);
}

/* Whether the block lies within the arrays, and the stage is one that these plans have. */
static int is_sound_stage(const Normal *job) {
    const Index *n = job->size, strips = strips_in(n[2]), coils = job->block_coils;
    const Index length = job->plans[0].length, rows = job->plans[1].length;
    const int stage = job->stage, by_rows = job->plans[1].passes > 0, by_lanes = job->plans[2].passes > 0;
    Index items = n[1] * job->block_strips;
    int sound = job->plans[0].passes && 0 <= stage && stage < STAGES && job->sets > 0 &&
                job->pitch >= strips_in(length) * LANES && 0 <= job->first_coil && coils > 0 &&
                job->first_coil + coils <= job->coils && 0 <= job->first_strip && job->block_strips > 0 &&
                job->first_strip + job->block_strips <= strips;
    if (stage == LANES_BOTH)
        sound &= by_lanes && job->block_strips == strips, items = coils * rows * strips_in(length);
    if (stage == ROWS_FORWARD || stage == ROWS_BACK || stage == ROWS_BOTH)
        sound &= by_rows && by_lanes == (stage != ROWS_BOTH), items = coils * job->block_strips * length;
    return sound && stay_inside(n, job->strides) && 0 <= job->first && job->last <= items;
}

static PyObject *apply_normal(PyObject *module, PyObject *arguments) {
    Normal job = {.fft = CHOSEN(fft)};
    Plan *plans = job.plans;
    Borrowed held = {0};
    PyObject *image, *product, *maps, *seen, *weights, *depths, *roots, *spectra, *between;
    const char *radices[3];
    if (!PyArg_ParseTuple(arguments, "OOOOOOO(nnn)(nnn)(nnn)(yyy)(nnn)OO(nnnn)inn", &image, &product, &maps,
                          &seen, &weights, &depths, &roots, THREE(job.size), THREE(job.strides),
                          &plans[0].length, &plans[1].length, &plans[2].length, THREE(radices), &job.sets,
                          &job.coils, &job.pitch, &between, &spectra, &job.first_coil, &job.block_coils,
                          &job.first_strip, &job.block_strips, &job.stage, &job.first, &job.last))
        return NULL;
    int sound = maps != Py_None || job.sets == 1;
    Index gains = *radices[2] ? strips_in(plans[0].length) * LANES : plans[0].length;
    job.longest = job.pitch;
    for (int a = 0; a < 3; a++) {
        sound &= set_radices(&plans[a], radices[a], job.size[a]);
        if (a && plans[a].passes) gains *= plans[a].length;
        if (plans[a].length + LANES > job.longest) job.longest = plans[a].length + LANES;
    }
    if (!require(sound && is_sound_stage(&job), "the stage does not fit the arrays")) return NULL;
    const Index line = job.sets * job.size[0], places = job.size[1] * strips_in(job.size[2]);
    const Index values = 2 * line * job.size[1] * job.size[2], parts = 2 * LANES;
    const Index lines = job.block_coils * plans[1].length * job.block_strips;
    const Index depth_count = plans[0].length + (plans[1].passes && !plans[2].passes ? gains : 0);
    const Index held_count = 2 * line * job.size[1] * job.block_strips * parts;
    const size_t scratch = (job.longest + 2 * line) * sizeof(Phasors);
    void *block = NULL;
    const int ready =
        (job.image = borrow(&held, image, "f", values, 0)) &&
        (job.product = borrow(&held, product, "f", values, PyBUF_WRITABLE)) &&
        (maps == Py_None || (job.maps = borrow(&held, maps, "f", places * job.coils * line * parts, 0))) &&
        (job.seen = borrow(&held, seen, "il", places, 0)) &&
        (job.weights = borrow(&held, weights, "f", gains, 0)) &&
        (job.depths = borrow(&held, depths, "il", depth_count, 0)) &&
        (between == Py_None || (job.held = borrow(&held, between, "f", held_count, PyBUF_WRITABLE))) &&
        (plans[0].roots = borrow(&held, roots, "f", 2 * (plans[0].length + plans[1].length + plans[2].length), 0)) &&
        (job.stage == WHOLE || (job.spectra = borrow(&held, spectra, "f", lines * job.pitch * parts, PyBUF_WRITABLE))) &&
        (job.scratch = allocate(scratch, &block));
    if (ready) {
        for (int a = 1; a < 3; a++) plans[a].roots = plans[a - 1].roots + 2 * plans[a - 1].length;
        RUN(normal_stage, &job)
    }
    PyMem_RawFree(block);
    return finish(&held, ready);
}

static PyObject *instructions(PyObject *module, PyObject *arguments) {
    int wanted;
    if (!PyArg_ParseTuple(arguments, "i", &wanted) || !require(0 <= wanted && wanted < 3, "no such set"))
        return NULL;
    chosen_set = wanted;
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"match", match_patches, METH_VARARGS,
     "(padded, references, groups, (planes, groups, members), size, patch, margin, reach, first, last)"},
    {"shrink", shrink_patches, METH_VARARGS,
     "(planes, totals, groups, thresholds, (planes, groups, members), size, patch, first, last)"},
    {"pack_maps", pack_maps, METH_VARARGS, "(maps, packed, seen, size, strides, sets, coils, first, last)"},
    {"normal", apply_normal, METH_VARARGS,
     "(image, product, maps, seen, weights, depths, roots, size, strides, grid, radices, (sets, coils, pitch), "
     "held, spectra, (coil, coils, strip, strips), stage, first, last)"},
    {"instructions", instructions, METH_VARARGS, "Use the set with this number, which _kernels has found."},
    {NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_vectors", NULL, -1, methods};

PyMODINIT_FUNC PyInit__vectors(void) { return PyModule_Create(&definition); }
