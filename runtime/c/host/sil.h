/* Software in the loop: a controller and its simulated plant, behind an interface that is the same
 * for every problem and precision. Python declares these functions by reading this file. */

/* E episodes of T steps, row-major. The episodes' progress is in the last four fields. */
typedef struct {
    int count, steps;
    const double *signals;           /* E, T, NS */
    const double *parameters;        /* E, NP */
    const double *process_noise;     /* E, T, NX */
    const double *measurement_noise; /* E, T, NR: the outputs, or without any the states */
    double *x;                       /* E, NX */
    double *inputs; /* E, 1 + DELAY, NU: the plant's last, then those on their way */
    int *time;      /* E */
    int *ended;     /* E */
} sil_world_t;

/* A record is a row of doubles: these fields, then u and the plant's x after the step, and in a
 * training build the law's error, feedforward and mean. Last come the estimate, where there is one,
 * and the parameters that change at run time. */
enum {
    SIL_STEPS, /* 1 */
    SIL_CONTROL,
    SIL_PENALTY,
    SIL_VIOLATED,
    SIL_SOLVES,
    SIL_FALLBACKS,
    SIL_HORIZON,
    SIL_WORK,
    SIL_CAUSE,  /* why the episode ended early; 0 in every other step */
    SIL_SUMMED, /* the fields before this one add up over an episode */
    SIL_STATUS = SIL_SUMMED,
    SIL_SOURCE,
    SIL_REASON,
    SIL_ITERATIONS,
    SIL_UNREACHABLE,
    SIL_WILD_READINGS,
    SIL_HEEDED,
    SIL_AGE,
    SIL_TICKS, /* the whole step, the networks, the solver, the LQR */
    SIL_U = SIL_TICKS + 4
};

/* Controllers, side by side in memory. NULL if they cannot be had. */
void *sil_create(int count, uint32_t seed);
void sil_destroy(void *controllers, int count);
void sil_sizes(const void *controller, size_t *state_bytes, size_t *heap_bytes);

/* 1 if simulations call mpc_prepare before each episode. */
int sil_is_prepared(void);

/* The controller's own calls. One that the export is too old to have returns SIL_MISSING, as does
 * the self-test of a library that was built without it. */
enum { SIL_MISSING = -100 };
void sil_reset(void *controller);
void sil_seed(void *controller, uint32_t seed);
int sil_self_test(void *controller);
int sil_set_estimate(void *controller, const double *x);
int sil_get_estimate(const void *controller, double *x);
int sil_set_parameter(void *controller, int which, double value);
int sil_get_parameter(const void *controller, int which, double *value);
int sil_prepare(void *controller, int measured, const double *values, const double *signals,
                int rows);
int sil_think(void *controller);
int sil_set_input_bounds(void *controller, const double *lower, const double *upper);
void sil_deny_solve(void *controller);
int sil_fix_schedule(void *controller, int every, int horizon);
int sil_limit_iterations(void *controller, int iterations);
int sil_set_applied_input(void *controller, const double *u);
int sil_set_safe_input(void *controller, const double *u);

/* Seeds controller `index` and resets it. */
void sil_start(void *controllers, int index, uint32_t seed);

/* One step of a controller. `values` are the outputs' if `measured`, and otherwise the state. Fills
 * in the controller's part of the record. */
void sil_control(void *controller, int measured, const double *values, const double *signals,
                 int rows, double *record);

/* The NR readings of an episode now. */
void sil_measure(const sil_world_t *world, int episode, double *values);

/* Sends the record's u on its way, moves an episode's plant on under the input that arrives, and
 * scores the step into the record. */
void sil_advance(const sil_world_t *world, int episode, double *record);

/* Runs whole episodes. `totals` is (E, SIL_SUMMED) and `records` (E, T, width), or NULL. */
void sil_run(void *controller, const sil_world_t *world, int first, int last, const uint32_t *seeds,
             double *totals, double *records);

/* The rest is in training builds only. */

/* `numbers` holds the model's `count` numbers, the rate weights, Q, R, S, K, the filter's two
 * factors and both networks' numbers. `shape` holds every and horizon, then for each network its
 * depth and each layer's outputs and activation. NULL if there is no memory. */
void *sil_create_tuning(const double *numbers, int total, int count, const int *shape);
void sil_destroy_tuning(void *tuning);

/* NULL restores the build's own. */
void sil_use_tuning(void *controllers, int count, const void *tuning);

/* (E, NF) */
void sil_features(void *controllers, const sil_world_t *world, double *features);

/* One step of each episode that has not ended. `noise` is (E, 2, NU) and
 * `records` (E, width). */
void sil_step(void *controllers, const sil_world_t *world, const int *recompute, const int *horizon,
              const double *noise, double *records);

/* [A B] along a controller's plan, (N_MAX, NX, NX + NU). Returns the plan's horizon. */
int sil_linearisation(void *controllers, int index, double *matrices);
