/* The core's innermost loops, each compiled twice: for any processor, and for one with AVX2.
 *
 * Both do the same operations on each number in the same order, and so agree bit for bit.
 */

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define MOST_COUNTED 512
#define AT_ONCE 3 /* vectors of keys that are held in registers while all others go by */
#define ROOM (MOST_COUNTED + AT_ONCE * 8)
#define INLINE static inline __attribute__((always_inline))

/* The choice is ours and not the loader's, since musl and macOS have no `target_clones`. */
#if defined(__x86_64__) && !defined(__APPLE__)
#define WIDE __attribute__((target("avx2")))
#define has_wide_vectors() (__builtin_cpu_init(), __builtin_cpu_supports("avx2") != 0)
#else
#define WIDE
#define has_wide_vectors() 0
#endif

/* A whole number that rises with the key as a single float. Even NaN has a place among these. */
INLINE int32_t rough(double key) {
    float single = (float)key + 0.0f; /* the sum turns -0 into 0 */
    int32_t bits;
    memcpy(&bits, &single, sizeof bits);
    return bits ^ ((bits >> 31) & INT32_MAX); /* of two negatives, the greater has the lesser bits */
}

/* Put each item in its place. Those that share one follow each other. Returns whether any do. */
INLINE int take_places(const int32_t *places, int count, int *ranked) {
    int sum = 0;
    for (int item = 0; item < count; item++) {
        ranked[places[item]] = item;
        sum += places[item];
    }
    if (sum == count * (count - 1) / 2)
        return 0;
    int16_t taken[MOST_COUNTED];
    memset(taken, 0, count * sizeof *taken);
    for (int item = 0; item < count; item++)
        ranked[places[item] + taken[places[item]]++] = item;
    return 1;
}

/* An item's place is the number of those ahead of it. That is quadratic, but free of branches.
 * It is a macro, since compilers compare vectors well only if they are as wide as the registers. */
#define DEFINE_ORDER(name, lanes)                                                              \
    static int name(const double *keys, int count, int *restrict ranked) {                     \
        typedef int32_t Vector __attribute__((vector_size(4 * lanes), aligned(4), may_alias)); \
        int32_t numbers[ROOM], places[ROOM];                                                   \
        for (int n = 0; n < AT_ONCE; n++)                                                      \
            ((volatile Vector *)(numbers + count))[n] = (Vector){0}; /* memset is slower */    \
        for (int item = 0; item < count; item++)                                               \
            numbers[item] = rough(keys[item]);                                                 \
        for (int first = 0; first < count; first += AT_ONCE * lanes) {                         \
            const Vector *these = (const Vector *)(numbers + first);                           \
            Vector ahead[AT_ONCE] = {{0}};                                                     \
            for (int other = 0; other < count; other++)                                        \
                for (int n = 0; n < AT_ONCE; n++)                                              \
                    ahead[n] -= numbers[other] > these[n]; /* true is -1 */                    \
            for (int n = 0; n < AT_ONCE; n++)                                                  \
                ((Vector *)(places + first))[n] = ahead[n];                                    \
        }                                                                                      \
        return take_places(places, count, ranked);                                             \
    }

/* Each needs `count` to be at most MOST_COUNTED. */
DEFINE_ORDER(order_portably, 4)
WIDE DEFINE_ORDER(order_widely, 8)

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

/* gains[signal, item] = gain * weights[signal]. It writes up to three numbers past the last row. */
INLINE void spread_gains(double gain, const double *weights, ptrdiff_t signals, ptrdiff_t stride,
                         double *gains) {
    for (ptrdiff_t signal = 0; signal < signals; signal++) {
        double each = gain * weights[signal];
        for (ptrdiff_t item = 0; item < stride; item += 4)
            *(Four *)(gains + signal * stride + item) = (Four){each, each, each, each};
    }
}

/* scores[item] = gains[signals, item] + the sum of gains[signal, item] * values[item, signal] */
INLINE void weigh_items(const double *gains, ptrdiff_t stride, const double *values, ptrdiff_t signals,
                  ptrdiff_t items, double *restrict scores) {
    ptrdiff_t item = 0;
    for (; item + 4 <= items; item += 4) {
        Four sum = *(const Four *)(gains + signals * stride + item);
        for (ptrdiff_t signal = 0; signal < signals; signal++) {
            const double *first = values + item * signals + signal;
            Four column = {first[0], first[signals], first[2 * signals], first[3 * signals]};
            sum += *(const Four *)(gains + signal * stride + item) * column;
        }
        *(Four *)(scores + item) = sum;
    }
    for (; item < items; item++) {
        double sum = gains[signals * stride + item];
        for (ptrdiff_t signal = 0; signal < signals; signal++)
            sum += gains[signal * stride + item] * values[item * signals + signal];
        scores[item] = sum;
    }
}

static void spread_portably(double gain, const double *weights, ptrdiff_t signals, ptrdiff_t stride,
                            double *gains) {
    spread_gains(gain, weights, signals, stride, gains);
}

WIDE static void spread_widely(double gain, const double *weights, ptrdiff_t signals,
                               ptrdiff_t stride, double *gains) {
    spread_gains(gain, weights, signals, stride, gains);
}

static void weigh_portably(const double *gains, ptrdiff_t stride, const double *values,
                           ptrdiff_t signals, ptrdiff_t items, double *scores) {
    weigh_items(gains, stride, values, signals, items, scores);
}

WIDE static void weigh_widely(const double *gains, ptrdiff_t stride, const double *values,
                              ptrdiff_t signals, ptrdiff_t items, double *scores) {
    weigh_items(gains, stride, values, signals, items, scores);
}
