/* Several starts are sought side by side, each in a lane. library_text.py defines how many LANES there are.
 *
 * Only the interpreter works on all lanes at once. It does so when any lane first needs a value or a slope at a new
 * point, and serves with that all the lanes that have moved. So an algorithm gains by moving every lane before it reads
 * any, and no result depends on whether it does.
 */

/* One number for each lane. */
typedef double in_lanes[LANES];
/* One bit for each lane. */
typedef unsigned lane_set;

#define ONLY(lane) (1u << (lane))
#define FOR_ALL_LANES for (int lane = 0; lane < LANES; lane++)
/* The body may take lanes out of the set. */
#define FOR_EACH_LANE_OF(set) FOR_ALL_LANES if ((set) & ONLY(lane))

/* Both numbers are read before the choice, so that the compiler can make it in all lanes at once. */
SL_INLINE double chosen(int condition, double a, double b) { return condition ? a : b; }
