/* The linear solver's memory: one workspace for every horizon. linear.h explains the method. */
#ifndef MPC_SOLVER_STATE_H
#define MPC_SOLVER_STATE_H

#include "mpc_linear_sizes.h"

#define MPC_LINEAR_NA (MPC_NX + MPC_NV)        /* a state: x, then the previous input */
#define MPC_LINEAR_NW (MPC_LINEAR_NA + MPC_NU) /* a point: that state, then the input */
#define MPC_LINEAR_UNKNOWNS (MPC_LINEAR_STAGES * MPC_NU)
#define MPC_LINEAR_LENGTH ((MPC_LINEAR_UNKNOWNS + 3) / 4 * 4) /* in whole blocks of 4 */

/* Of a stage with a given number of steps to go: u = gain state + spread v. */
typedef struct {
    mpc_real_t gain[MPC_NU][MPC_LINEAR_NA];
    mpc_real_t spread[MPC_NU * (MPC_NU + 1) / 2]; /* upper triangular, column by column */
    mpc_real_t worth;                             /* the discount, over the typical cost */
} mpc_linear_law_t;

/* A row at a stage. */
typedef struct {
    int16_t stage, row;
} mpc_linear_place_t;

/* A row that is held at its limit. */
typedef struct {
    mpc_linear_place_t place;
    int16_t blocks; /* of its column of Q that are not zero; never fewer than the last one's */
    mpc_real_t multiplier, cap;
    mpc_real_t size; /* of its normal */
} mpc_linear_active_t;

#if MPC_TRAINING
/* What an export has in flash, and the tuned numbers that it was worked out for. */
typedef struct {
    int known;
    mpc_real_t parameters[MPC_ROOM(MPC_LINEAR_PARAMETERS)], rate_weight[MPC_NU];
    mpc_real_t entries[MPC_ROOM(MPC_LINEAR_ENTRIES)]; /* of the matrices, where they are tuned */
    mpc_linear_law_t laws[MPC_LINEAR_STAGES];
} mpc_linear_tuned_t;
#endif

typedef struct {
    /* Scalars come first, where short offsets reach them. */
    const struct mpc_request *request;
    struct mpc_plan *plan;
    int phase, at;    /* the next slice, and the stage or column at which it goes on */
    int afterwards;   /* the phase that follows when the plan is in place */
    int task;         /* a mpc_task_t */
    int horizon;      /* 0 while the active set means nothing */
    int warm, spoilt; /* this solve began with the last one's active set; the next one must not */
    int stopped, entered;          /* time is up; a row has entered, or tried to */
    int published, status, broken; /* a plan is in place, and what is known of it */
    int iterations, spare; /* changes of the active set that this iteration may still make */
    int32_t work;

    /* The defences against rounding. */
    int rough;     /* v may have drifted, so the solve must settle again before it ends */
    int settlings; /* of that kind */
    int polishes;  /* since the active set last changed */
    int stuck;     /* a row could not enter, and none has since */
    int loosened;  /* `tolerance` is in force */
    int raised;    /* the hard rows' caps are */
    mpc_real_t first_violation; /* before that */

    /* The last scan, and the row that it chose to enter. */
    int whole;            /* it reached the horizon */
    mpc_real_t noise;     /* the sum of the active rows' residuals that are beyond the tolerance */
    mpc_real_t violation; /* the sum of the broken hard rows' excesses */
    mpc_linear_place_t entering;
    mpc_real_t excess, moved, size; /* still to remove; of its multiplier so far; of its normal */

    /* The active rows' normals are the columns of Q R. */
    int count, capped;
    int blocks;           /* of `direction` that are not zero */
    int repeats;          /* of the projection */
    int leaving;          /* the column that is being removed */
    mpc_real_t outside;   /* the squared size of `direction` */
    mpc_real_t cancelled; /* the same, summed, of the active normals times their shares */
    mpc_real_t step;      /* what the column `leaving` scored in its test */

    mpc_real_t origin[MPC_LINEAR_NW];        /* from which the points are measured */
    mpc_real_t tolerance[MPC_LINEAR_STAGES]; /* of a stage's rows, in their scales */
    mpc_real_t adjoint[MPC_LINEAR_NA];
    mpc_real_t limit[MPC_LINEAR_LIMIT_STAGES][MPC_LINEAR_ROWS];
    mpc_real_t drift[MPC_LINEAR_DRIFT_STAGES][MPC_NX];
    mpc_real_t v[MPC_LINEAR_LENGTH], free[MPC_LINEAR_LENGTH]; /* the plan; that without any row */
    mpc_real_t direction[MPC_LINEAR_LENGTH];                  /* what is outside Q's span */
    mpc_real_t inside[MPC_LINEAR_UNKNOWNS];                   /* the rest, in Q's columns */
    mpc_real_t shares[MPC_LINEAR_UNKNOWNS];                   /* the same in the normals */
    mpc_real_t residual[MPC_LINEAR_UNKNOWNS];                 /* of each active row, in the scan */
    mpc_real_t turns[MPC_LINEAR_UNKNOWNS][2];                 /* cosine and sine, in a removal */
    mpc_linear_active_t active[MPC_LINEAR_UNKNOWNS];
    /* MPC_FREE, MPC_CAPPED, or MPC_ACTIVE plus its column; padded to whole words. */
    uint8_t mark[MPC_LINEAR_STAGES][(MPC_LINEAR_ROWS + 3) / 4 * 4];
    mpc_real_t point[MPC_LINEAR_STAGES + 1][MPC_LINEAR_NW];
    mpc_real_t r[MPC_LINEAR_UNKNOWNS * (MPC_LINEAR_UNKNOWNS + 1) / 2]; /* column by column */
    mpc_real_t q[MPC_LINEAR_UNKNOWNS][MPC_LINEAR_LENGTH];
#if MPC_TRAINING
    mpc_linear_tuned_t tuned;
#endif
} mpc_solver_t;

#endif
