/* Sparse LU factorisation for many matrices of one pattern. */
#ifndef SL_SPARSE_H
#define SL_SPARSE_H

typedef struct sl_lu sl_lu;

/* The outcomes of a factorisation. */
enum { SL_LU_NO_MEMORY = -1, SL_LU_SINGULAR = 0, SL_LU_DONE = 1 };

/* For the rows and columns from `first` to n of a pattern by rows. The arrays are borrowed. NULL without memory. */
sl_lu *sl_lu_create(int first, int n, const int *row_starts, const int *columns);
void sl_lu_destroy(sl_lu *lu);
/* Choose the pivots anew at the next factorisation. */
void sl_lu_forget(sl_lu *lu);
/* Where to write the nonzeros before each factorisation. */
double *sl_lu_values(sl_lu *lu);
/* `sizes` are the unknowns' typical sizes, by which pivots are compared. */
int sl_lu_factor(sl_lu *lu, const double *sizes);
/* Writes the nonzeros of the rows from `first` on, at their places among all. */
typedef void sl_lu_source(const void *context, double *nonzeros);
/* The same as sl_lu_factor without its copy of the matrix, which would crowd a large plant out of the CPU's cache. It
 * may ask the source more than once. */
int sl_lu_factor_from(sl_lu *lu, sl_lu_source *source, const void *context, const double *sizes);
/* Solve A x = b, destroying b. Both are indexed from 0 to n, of which only the part from `first` is used. */
void sl_lu_solve(const sl_lu *lu, double *b, double *x);
/* The sign of the determinant that was factored last; 0 without memory. */
int sl_lu_sign(const sl_lu *lu);

#endif
