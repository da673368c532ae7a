/* The loops over points. Each has a numpy twin that gives the same bytes; see kernel.py.
 *
 * Every function checks all sizes and offsets before its loop, and runs that without the GIL.
 * Records are packed, so each value is read and written with memcpy.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the kernel is for little-endian CPUs"
#endif

#define INTERFACE 2 /* raise it, here and in kernel.py, when an argument changes */
#define INLINE static inline __attribute__((always_inline))
#define LOAD(type, from) ({ type value_; memcpy(&value_, (from), sizeof value_); value_; })
#define STORE(type, to, value) ({ type value_ = (value); memcpy((to), &value_, sizeof value_); })

typedef uint8_t byte;
typedef Py_ssize_t size;

/* Raises ValueError if there is no result yet and no other error. */
static PyObject *finish(PyObject *result, Py_buffer *buffers, int count)
{
    while (count--)
        PyBuffer_Release(&buffers[count]);
    if (!result && !PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "a size or an offset does not fit its buffer");
    return result;
}

/* ---- Livox: Cartesian packets to the points of a message ---- */

enum layout { XYZI, VELODYNE, LIVOX, LIVOX_CUSTOM, LAYOUTS };
static const size POINT_BYTES[LAYOUTS] = {16, 22, 26, 20};

struct packets {
    const byte *data;
    const byte *starts, *times_ns; /* an int64 for each packet */
    const byte *delays_ns, *lines; /* an int64 and a byte for each return of a packet */
    size count, returns, return_bytes;
    float units_per_metre;
    long long period_ns, stamp_ns;
};

INLINE void put_livox_point(byte *out, enum layout layout, const float xyzi[4], byte reflectivity,
                            byte tag, byte line, uint64_t time_ns, uint64_t stamp_ns)
{
    if (layout == LIVOX_CUSTOM) {
        STORE(uint32_t, out, time_ns < UINT32_MAX ? time_ns : UINT32_MAX);
        memcpy(out + 4, xyzi, 12);
        STORE(uint32_t, out + 16, reflectivity | tag << 8 | line << 16);
        return;
    }
    memcpy(out, xyzi, 16);
    if (layout == VELODYNE) {
        STORE(uint16_t, out + 16, line);
        STORE(float, out + 18, (int64_t)time_ns / 1e9);
    } else if (layout == LIVOX) {
        STORE(uint16_t, out + 16, tag | line << 8);
        STORE(double, out + 18, (int64_t)(time_ns + stamp_ns));
    }
}

/* Every return is written, and `out` moves on only if it is kept: a branch would often miss. */
INLINE size unpack_livox(byte *out, enum layout layout, const struct packets p, size *in_period)
{
    const bool is_short = p.return_bytes == 8, has_tag = p.return_bytes != 13;
    const float divisors[4] = {p.units_per_metre, p.units_per_metre, p.units_per_metre, 1};
    size kept = 0, timely = 0;
    for (size packet = 0; packet < p.count; packet++) {
        const byte *in = p.data + LOAD(int64_t, p.starts + 8 * packet);
        const uint64_t began_ns = LOAD(uint64_t, p.times_ns + 8 * packet);
        for (size i = 0; i < p.returns; i++, in += p.return_bytes) {
            const byte *marks = in + (is_short ? 6 : 12);
            int32_t raw[4] = {0, 0, 0, marks[0]};
            float xyzi[4];
            for (int axis = 0; axis < 3; axis++)
                raw[axis] = is_short ? LOAD(int16_t, in + 2 * axis) : LOAD(int32_t, in + 4 * axis);
            for (int field = 0; field < 4; field++)
                xyzi[field] = (float)raw[field] / divisors[field];
            const uint64_t time_ns = began_ns + LOAD(uint64_t, p.delays_ns + 8 * i);
            const bool is_timely = time_ns < (uint64_t)p.period_ns; /* a negative time wraps */
            put_livox_point(out + kept * POINT_BYTES[layout], layout, xyzi, marks[0],
                            has_tag ? marks[1] : 0, p.lines[i], time_ns, p.stamp_ns);
            timely += is_timely;
            kept += is_timely & ((raw[0] | raw[1] | raw[2]) != 0);
        }
    }
    *in_period = timely;
    return kept;
}

static bool packets_fit(const struct packets *p, size data_bytes)
{
    if (p->return_bytes != 8 && p->return_bytes != 13 && p->return_bytes != 14)
        return false;
    for (size packet = 0; packet < p->count; packet++) {
        const int64_t start = LOAD(int64_t, p->starts + 8 * packet);
        if (start < 0 || start > data_bytes - p->returns * p->return_bytes)
            return false;
    }
    return true;
}

static PyObject *livox_points(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { OUT, DATA, STARTS, TIMES, DELAYS, LINES, BUFFERS };
    Py_buffer b[BUFFERS];
    struct packets p;
    int layout;
    size kept, in_period;
    if (!PyArg_ParseTuple(args, "w*iy*y*y*y*y*nfLL", &b[OUT], &layout, &b[DATA], &b[STARTS],
                          &b[TIMES], &b[DELAYS], &b[LINES], &p.return_bytes, &p.units_per_metre,
                          &p.period_ns, &p.stamp_ns))
        return NULL;
    p.data = b[DATA].buf, p.starts = b[STARTS].buf, p.times_ns = b[TIMES].buf;
    p.delays_ns = b[DELAYS].buf, p.lines = b[LINES].buf;
    p.count = b[STARTS].len / 8, p.returns = b[LINES].len;
    if (layout < 0 || layout >= LAYOUTS || b[TIMES].len / 8 != p.count ||
        b[DELAYS].len / 8 != p.returns || !packets_fit(&p, b[DATA].len) ||
        (p.returns && b[OUT].len / POINT_BYTES[layout] / p.returns < p.count))
        return finish(NULL, b, BUFFERS);
    Py_BEGIN_ALLOW_THREADS
    /* With a constant layout, the compiler makes a loop for each. */
    kept = layout == XYZI       ? unpack_livox(b[OUT].buf, XYZI, p, &in_period)
           : layout == VELODYNE ? unpack_livox(b[OUT].buf, VELODYNE, p, &in_period)
           : layout == LIVOX    ? unpack_livox(b[OUT].buf, LIVOX, p, &in_period)
                                : unpack_livox(b[OUT].buf, LIVOX_CUSTOM, p, &in_period);
    Py_END_ALLOW_THREADS
    return finish(Py_BuildValue("nn", kept, in_period), b, BUFFERS);
}

/* ---- ibeo: an ECU's big-endian points to native ones, which are as large ---- */

enum { DEVICE = 16, LAYER, ECHO, ECU_POINT_BYTES = 28 };

#define LOAD_BIG(from) __builtin_bswap32(LOAD(uint32_t, from))

INLINE bool is_finite(uint32_t float_bits)
{
    return float_bits << 1 < 0xFF000000;
}

static PyObject *ibeo_points(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { OUT, WIRE, BUFFERS };
    Py_buffer b[BUFFERS];
    unsigned short dropped_flags;
    int drops_later_echoes;
    size kept = 0, returns = 0;
    if (!PyArg_ParseTuple(args, "w*y*Hp", &b[OUT], &b[WIRE], &dropped_flags, &drops_later_echoes))
        return NULL;
    if (b[OUT].len < b[WIRE].len)
        return finish(NULL, b, BUFFERS);
    Py_BEGIN_ALLOW_THREADS
    const byte *in = b[WIRE].buf;
    byte *points = b[OUT].buf;
    for (size left = b[WIRE].len / ECU_POINT_BYTES; left--; in += ECU_POINT_BYTES) {
        const uint32_t x = LOAD_BIG(in), y = LOAD_BIG(in + 4), z = LOAD_BIG(in + 8);
        const uint32_t flags_and_segment = LOAD_BIG(in + 24);
        if (!((x | y | z) << 1) || !is_finite(x) || !is_finite(y) || !is_finite(z))
            continue;
        returns++;
        if (flags_and_segment >> 16 & dropped_flags || (drops_later_echoes && in[ECHO]))
            continue;
        byte *out = points + ECU_POINT_BYTES * kept++;
        STORE(uint64_t, out, x | (uint64_t)y << 32);
        STORE(uint64_t, out + 8, z | (uint64_t)LOAD_BIG(in + 12) << 32);
        STORE(uint16_t, out + 16, in[LAYER]);
        STORE(float, out + 18, (float)LOAD_BIG(in + 20) / 1e6f);
        out[22] = in[ECHO];
        out[23] = in[DEVICE];
        STORE(uint32_t, out + 24, flags_and_segment);
    }
    Py_END_ALLOW_THREADS
    return finish(Py_BuildValue("nn", kept, returns), b, BUFFERS);
}

/* ---- Any records to any points, field by field: for LAS and Velodyne ---- */

enum operation { COPY, BITS, SCALE, UINT16_TO_FLOAT, RGB };

struct step {
    int32_t operation, source, target;
    int32_t argument; /* COPY: bytes. BITS: the mask. RGB: whether colours have 16 bits */
    double scale, offset;
};

/* So many records stay in the first-level cache while all steps pass over them. */
#define TILE 128
#define EACH_RECORD \
    _Pragma("GCC unroll 4") for (size i = 0; i < count; i++, in += in_bytes, out += out_bytes)

static bool step_fits(struct step step, size in_bytes, size out_bytes)
{
    const size read[] = {step.argument, 1, 4, 2, 6}, written[] = {step.argument, 1, 4, 4, 4};
    return step.operation >= COPY && step.operation <= RGB && step.source >= 0 &&
           step.target >= 0 && step.argument >= (step.operation == BITS) &&
           step.source + read[step.operation] <= in_bytes &&
           step.target + written[step.operation] <= out_bytes;
}

INLINE void copy(byte *out, size out_bytes, const byte *in, size in_bytes, size count, size width)
{
    EACH_RECORD memcpy(out, in, width);
}

static void apply(struct step step, byte *out, size out_bytes, const byte *in, size in_bytes,
                  size count)
{
    switch (step.operation) {
    case COPY:
        for (size at = 0, left; (left = step.argument - at);) {
#define COPY_PIECE(width) (copy(out + at, out_bytes, in + at, in_bytes, count, width), width)
            at += left >= 16  ? COPY_PIECE(16)
                  : left >= 8 ? COPY_PIECE(8)
                  : left >= 4 ? COPY_PIECE(4)
                  : left >= 2 ? COPY_PIECE(2)
                              : COPY_PIECE(1);
        }
        break;
    case BITS:
        EACH_RECORD *out = (*in & step.argument) >> __builtin_ctz(step.argument);
        break;
    case SCALE:
        EACH_RECORD STORE(float, out, LOAD(int32_t, in) * step.scale + step.offset);
        break;
    case UINT16_TO_FLOAT:
        EACH_RECORD STORE(float, out, LOAD(uint16_t, in));
        break;
    case RGB:
        EACH_RECORD {
            const uint32_t red = LOAD(uint16_t, in), green = LOAD(uint16_t, in + 2),
                           blue = LOAD(uint16_t, in + 4);
            const int shift = step.argument || (red | green | blue) > 255 ? 8 : 0;
            STORE(uint32_t, out, red >> shift << 16 | green >> shift << 8 | blue >> shift);
        }
    }
}

static PyObject *repack(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { OUT, RECORDS, STEPS, BUFFERS };
    Py_buffer b[BUFFERS];
    size out_bytes, in_bytes;
    if (!PyArg_ParseTuple(args, "w*ny*ny*", &b[OUT], &out_bytes, &b[RECORDS], &in_bytes, &b[STEPS]))
        return NULL;
    const byte *first = b[STEPS].buf, *end = first + b[STEPS].len;
    bool fits = out_bytes > 0 && in_bytes > 0 && b[STEPS].len % sizeof(struct step) == 0 &&
                b[OUT].len / out_bytes >= b[RECORDS].len / in_bytes;
    for (const byte *at = first; fits && at < end; at += sizeof(struct step))
        fits = step_fits(LOAD(struct step, at), in_bytes, out_bytes);
    if (!fits)
        return finish(NULL, b, BUFFERS);
    Py_BEGIN_ALLOW_THREADS
    for (size done = 0, count = b[RECORDS].len / in_bytes; done < count; done += TILE)
        for (const byte *at = first; at < end; at += sizeof(struct step)) {
            const struct step step = LOAD(struct step, at);
            apply(step, (byte *)b[OUT].buf + done * out_bytes + step.target, out_bytes,
                  (const byte *)b[RECORDS].buf + done * in_bytes + step.source, in_bytes,
                  count - done < TILE ? count - done : TILE);
        }
    Py_END_ALLOW_THREADS
    return finish(Py_BuildValue(""), b, BUFFERS);
}

/* The least and the greatest of the three int32 with which each record begins. */
static PyObject *extremes(PyObject *Py_UNUSED(module), PyObject *args)
{
    typedef int32_t lanes __attribute__((vector_size(16)));
    Py_buffer records;
    size record_bytes;
    if (!PyArg_ParseTuple(args, "y*n", &records, &record_bytes))
        return NULL;
    if (record_bytes < (size)sizeof(lanes) || records.len < record_bytes)
        return finish(NULL, &records, 1);
    const byte *in = records.buf;
    lanes low = LOAD(lanes, in), high = low;
    Py_BEGIN_ALLOW_THREADS
    for (size left = records.len / record_bytes; left--; in += record_bytes) {
        const lanes xyz = LOAD(lanes, in);
        low ^= (low ^ xyz) & (xyz < low);
        high ^= (high ^ xyz) & (xyz > high);
    }
    Py_END_ALLOW_THREADS
    PyObject *result = Py_BuildValue("(iii)(iii)", low[0], low[1], low[2], high[0], high[1], high[2]);
    return finish(result, &records, 1);
}

/* ---- Points by the poses at their times: for de-skewing, merging and export ---- */

#define AT(doubles, index) LOAD(double, (const byte *)(doubles) + 8 * (index))

/* A pose at the start of a step in time, and its change in a second. */
struct motion {
    double pose[3][4], rate[3][4];
};

INLINE double affine(const double row[4], double x, double y, double z)
{
    return row[0] * x + row[1] * y + row[2] * z + row[3];
}

/* Moves `run` points within three rows of `count`. With no `seconds`, the rate is not used.
 * One axis at a time, its eight coefficients stay in registers. */
INLINE void move_run(byte *restrict out, const byte *xyz, const byte *seconds, size count, size run,
                     double start, const struct motion motion)
{
    for (int axis = 0; axis < 3; axis++, out += 8 * count)
        for (size i = 0; i < run; i++) {
            const double x = AT(xyz, i), y = AT(xyz, count + i), z = AT(xyz, 2 * count + i);
            double moved = affine(motion.pose[axis], x, y, z);
            if (seconds)
                moved += (AT(seconds, i) - start) * affine(motion.rate[axis], x, y, z);
            STORE(double, out + 8 * i, moved);
        }
}

static PyObject *move_points(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { OUT, XYZ, SECONDS, STARTS, MOTIONS, BUFFERS };
    Py_buffer b[BUFFERS];
    if (!PyArg_ParseTuple(args, "w*y*y*y*y*", &b[OUT], &b[XYZ], &b[SECONDS], &b[STARTS],
                          &b[MOTIONS]))
        return NULL;
    const size count = b[XYZ].len / 24, steps = b[STARTS].len / 8;
    const byte *seconds = b[SECONDS].buf, *starts = b[STARTS].buf, *motions = b[MOTIONS].buf;
    if (b[OUT].len < b[XYZ].len || (b[SECONDS].len && b[SECONDS].len / 8 != count) || !steps ||
        b[MOTIONS].len / (size)sizeof(struct motion) != steps)
        return finish(NULL, b, BUFFERS);
    Py_BEGIN_ALLOW_THREADS
    if (!b[SECONDS].len)
        move_run(b[OUT].buf, b[XYZ].buf, NULL, count, count, 0, LOAD(struct motion, motions));
    for (size first = 0, last; first < b[SECONDS].len / 8; first = last) {
        size step = 0; /* the last that starts no later than this point, found by bisection */
        for (size left = steps; left > 1; left -= left / 2)
            step += AT(starts, step + left / 2) <= AT(seconds, first) ? left / 2 : 0;
        const double start = AT(starts, step);
        const double end = step + 1 < steps ? AT(starts, step + 1) : INFINITY;
        for (last = first + 1; last < count; last++)
            if (AT(seconds, last) < start || AT(seconds, last) >= end)
                break;
        move_run((byte *)b[OUT].buf + 8 * first, (const byte *)b[XYZ].buf + 8 * first,
                 seconds + 8 * first, count, last - first, start,
                 LOAD(struct motion, motions + step * sizeof(struct motion)));
    }
    Py_END_ALLOW_THREADS
    return finish(Py_BuildValue(""), b, BUFFERS);
}

static PyMethodDef functions[] = {
    {"livox_points", livox_points, METH_VARARGS, NULL},
    {"ibeo_points", ibeo_points, METH_VARARGS, NULL},
    {"repack", repack, METH_VARARGS, NULL},
    {"extremes", extremes, METH_VARARGS, NULL},
    {"move_points", move_points, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "bagbridge.clouds._kernel", .m_methods = functions};

PyMODINIT_FUNC PyInit__kernel(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "INTERFACE", INTERFACE) < 0)
        Py_CLEAR(module);
    return module;
}
