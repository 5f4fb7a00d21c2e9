/* Tables of constants, for real.h. A rank is a whole number that is kept as a `real`. */
#ifndef SL_TABLES_H
#define SL_TABLES_H

/* The length to declare a table with, since vectors read it in pieces of this many. */
#define SL_PIECE 16
#define SL_PADDED(count) (((count) + SL_PIECE - 1) / SL_PIECE * SL_PIECE)

/* Up to this many bounds, it is quicker to compare the key with each than to bisect. */
#define SL_FEW_BOUNDS (SL_WIDTH > 1 ? 8 * SL_WIDTH : 6)

#ifndef SL_LANES

/* How many of the increasing bounds are at or below the key.
 *
 * A key seldom leaves its interval between two calls. So the search is made of branches: the CPU predicts them, and
 * reads the tables before the key is even known. */
SL_INLINE real sl_rank(const double *bounds, real key, int count) {
    int low = 0;
    int high = count;
    while (high - low > SL_FEW_BOUNDS) {
        const int middle = (low + high) / 2;
        if (bounds[middle] <= key) {
            __asm__ volatile(""); /* This keeps the compiler from making the branch a conditional move. */
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    while (low < high && bounds[low] <= key) low++;
    return low;
}

/* The value at a rank. */
SL_INLINE real sl_lookup(const double *values, real rank, int count) {
    (void)count;
    return values[(int)rank];
}

#else

/* The lanes go their own ways, so this bisection has no branches. */
SL_APART real sl_bisect(const double *bounds, real key, int count) {
    for (int lane = 0; lane < SL_WIDTH; lane++) {
        int low = 0;
        for (int remaining = count; remaining > 1; remaining -= remaining / 2) {
            const int half = remaining / 2;
            low += bounds[low + half] <= key[lane] ? half : 0;
        }
        key[lane] = low + (bounds[low] <= key[lane]);
    }
    return key;
}

/* The rank of a key from a failed call is NaN. */
SL_INLINE real sl_gather(const double *values, real rank) {
    const sl_bits rows = (sl_bits)(sl_larger(rank, K(0.0)) + SL_SHIFTER);
#if SL_WIDTH == 8
    return (real){values[(int)rows[0]], values[(int)rows[1]], values[(int)rows[2]], values[(int)rows[3]],
                  values[(int)rows[4]], values[(int)rows[5]], values[(int)rows[6]], values[(int)rows[7]]};
#elif SL_WIDTH == 4
    return (real){values[(int)rows[0]], values[(int)rows[1]], values[(int)rows[2]], values[(int)rows[3]]};
#else
    return (real){values[(int)rows[0]], values[(int)rows[1]]};
#endif
}

#if defined __AVX512F__

/* Up to this many entries, it is quicker to permute each piece of a table than to fetch lane by lane. */
#define SL_FEW_ENTRIES (4 * SL_PIECE)

/* Eight entries that follow each other anywhere in a table. */
typedef double sl_eight __attribute__((vector_size(64), aligned(8), may_alias));

/* One bit for each lane whose key is at or above the bound. Compilers make a detour over a vector of masks. */
SL_INLINE unsigned short sl_reaching(real key, real bound) {
    unsigned short lanes;
    __asm__("vcmplepd %2, %1, %0" : "=Yk"(lanes) : "v"(bound), "v"(key));
    return lanes;
}

/* Add 1 to the last bits of `count` in these lanes. */
SL_INLINE real sl_counted(real count, unsigned short lanes) {
    const sl_bits one = (sl_bits){0} + 1;
    __asm__("vpaddq %2, %0, %0%{%1%}" : "+v"(count) : "Yk"(lanes), "v"(one));
    return count;
}

/* The entry that the last three bits of each row name. */
SL_INLINE real sl_one_of_eight(real entries, real rows) {
    __asm__("vpermpd %1, %2, %0" : "=v"(entries) : "v"(entries), "v"(rows));
    return entries;
}

/* The entry of a piece that the last four bits of each row name. */
SL_INLINE real sl_permute(const double *piece, real rows) {
    real entries = *(const sl_eight *)piece;
    __asm__("vpermt2pd %2, %1, %0" : "+v"(entries) : "v"(rows), "m"(*(const sl_eight *)(piece + 8)));
    return entries;
}

/* The bounds form up to eight groups. Their last bounds tell the key's group, and its other bounds the place there. */
SL_INLINE real sl_rank(const double *bounds, real key, int count) {
    if (count >= SL_FEW_BOUNDS) return sl_bisect(bounds, key, count);
    const int size = count / SL_WIDTH + 1;
    real group = K(SL_SHIFTER);
    _Pragma("GCC unroll 8") for (int last = size - 1; last < count; last += size)
        group = sl_counted(group, sl_reaching(key, K(bounds[last])));
    if (size == 1) return group - SL_SHIFTER;

    real place = K(SL_SHIFTER);
    _Pragma("GCC unroll 8") for (int k = 0; k < size - 1; k++) {
/* No key reaches the NaN that fills up the last group. */
#define OF_GROUP(g) (g * size + k < count ? bounds[g * size + k] : (double)NAN)
        const real of_groups = {OF_GROUP(0), OF_GROUP(1), OF_GROUP(2), OF_GROUP(3),
                                OF_GROUP(4), OF_GROUP(5), OF_GROUP(6), OF_GROUP(7)};
#undef OF_GROUP
        place = sl_counted(place, sl_reaching(key, sl_one_of_eight(of_groups, group)));
    }
    return (group - SL_SHIFTER) * (double)size + (place - SL_SHIFTER);
}

SL_INLINE real sl_lookup(const double *values, real rank, int count) {
    if (count > SL_FEW_ENTRIES) return sl_gather(values, rank);
    const real rows = rank + SL_SHIFTER;
    if (count <= SL_WIDTH) return sl_one_of_eight(*(const sl_eight *)values, rows);
    real value = sl_permute(values, rows);
    _Pragma("GCC unroll 4") for (int first = SL_PIECE; first < count; first += SL_PIECE) {
        const unsigned short lanes = sl_reaching(rank, K((double)first));
        __asm__("vmovapd %2, %0%{%1%}" : "+v"(value) : "Yk"(lanes), "v"(sl_permute(values + first, rows)));
    }
    return value;
}

#else

SL_INLINE real sl_rank(const double *bounds, real key, int count) {
    if (count > SL_FEW_BOUNDS) return sl_bisect(bounds, key, count);
    /* A comparison that holds is -1. */
    sl_bits rank = (sl_bits)K(SL_SHIFTER);
    _Pragma("GCC unroll 4") for (int k = 0; k < count; k++) rank -= (sl_bits)(K(bounds[k]) <= key);
    return (real)rank - SL_SHIFTER;
}

SL_INLINE real sl_lookup(const double *values, real rank, int count) {
    (void)count;
    return sl_gather(values, rank);
}

#endif
#endif

/* The rest is for codegen/kept_rows.py. `columns` are `width` padded tables of one key, each one longer than its
 * `count` bounds. In lanes, `kept` has the entry of each that was read last. A single run keeps none. */
#ifndef SL_LANES

#define sl_find_row(bounds, key, count, columns, width, kept) sl_rank(bounds, key, count)
#define sl_row_entry(column, rank, kept) (column)[(int)(rank)]

#else

/* The first columns. A row of zeros, as c has at first, holds for no key. */
enum { SL_ROW_FROM, SL_ROW_UNTIL, SL_ROW_RANK };

/* Bring the kept row up to date. Returns the rank. */
SL_INLINE real sl_find_row(const double *bounds, real key, int count, const double *columns, int width,
                           const real *kept) {
    if (__builtin_expect(sl_any_outside(key, kept[SL_ROW_FROM], kept[SL_ROW_UNTIL]), 0)) {
        const real rank = sl_rank(bounds, key, count);
        real *row = (real *)kept;
        for (int k = 0; k < width; k++) row[k] = sl_lookup(columns + k * SL_PADDED(count + 1), rank, count + 1);
    }
    return kept[SL_ROW_RANK];
}

#define sl_row_entry(column, rank, kept) ((void)(rank), *(kept))

#endif
#endif
