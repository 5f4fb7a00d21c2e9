/* The two steppers for several runs at once. */
#ifndef SL_LANES_H
#define SL_LANES_H

#include "run.h"

/* No vector has more lanes. */
#define SL_MOST_WIDTH 8

/* An sl_function on vectors, which only code that is built for lanes can name. */
typedef void sl_lane_function(void);

/* The explicit stepper on `groups` blocks whose entries are vectors of `width` numbers, and what the stiff one shares
 * with it. A plant with algebraic unknowns has no groups. */
typedef struct {
    int width, groups;
    sl_explicit *explicit_steps;
    sl_free_judge *judge;
    sl_lane_function *rhs;
} sl_lanes;

/* The `evaluate` of the model's sl_jacobian. */
typedef struct {
    sl_lane_function *evaluate;
} sl_lane_jacobian;

typedef struct {
    int width;
    /* NULL if there is no memory. */
    void *(*create)(const sl_model *, const sl_jacobian *, const sl_lanes *, const sl_lane_jacobian *);
    void (*destroy)(void *);
    /* As sl_explicit, on one block. A step that is left with an error of NaN needs the run's own stepper. */
    long (*steps)(void *, double *block, sl_output *const *outputs, long budget);
} sl_stiff_lanes;

extern SL_API const sl_lanes sl_the_lanes;
extern SL_API const sl_lane_jacobian sl_the_lane_jacobian;
extern SL_API const sl_stiff_lanes sl_the_stiff_lanes;

#endif
