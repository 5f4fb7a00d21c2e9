/* The sampled PI law as one would write it for the same header. With GUARDED it also refuses what is not finite. */
#include <math.h>

#include "pi.h"

void pi_init(pi_state *state) {
    state->kp = 2.0f;
    state->ki = 5.0f;
    state->integral = 0.0f;
}

int pi_step(pi_state *state, const pi_inputs *inputs, pi_outputs *outputs) {
    const float integral = state->integral + PI_PERIOD * inputs->error;
    const float command = state->kp * inputs->error + state->ki * integral;
#ifdef GUARDED
    if (!isfinite(command)) return 1;
#endif
    state->integral = outputs->integral = integral;
    outputs->command = command;
    return 0;
}
