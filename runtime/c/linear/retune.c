/* The laws of a training build, whose tuning arrives at run time. An export has them in flash. */
#include "linear.h"
#include "linear_matrices.h"

#define NA MPC_LINEAR_NA
#define NW MPC_LINEAR_NW

/* Keeps a tuning whose cost is flat in an input solvable. */
#define LEAST_PIVOT 1e-12

/* `value` is the Hessian of the cost to go, and moves one stage back. `lower` holds the inputs'
 * columns of the Cholesky factor of [A B]' value [A B] + cost, with the inputs eliminated first. */
static void riccati_step(double step[NA][NW], double cost[NW][NW], double worth,
                         double value[NA][NA], mpc_linear_law_t *law)
{
    double sum[NW][NW], lower[MPC_NU][NW];
    for (int j = 0; j < NW; j++) {
        double column[NA] = {0};
        for (int i = 0; i < NA * NA; i++) {
            column[i / NA] += MPC_LINEAR_DISCOUNT * value[i / NA][i % NA] * step[i % NA][j];
        }
        for (int i = 0; i < NW; i++) {
            sum[i][j] = cost[i][j];
            for (int m = 0; m < NA; m++) {
                sum[i][j] += step[m][i] * column[m];
            }
        }
    }
    for (int i = 0; i < MPC_NU; i++) {
        const double scale = (double)mpc_inputs[i].scale;
        const double root = sqrt(fmax(sum[NA + i][NA + i], LEAST_PIVOT / (worth * scale * scale)));
        for (int j = 0; j < NW; j++) {
            lower[i][j] = j == NA + i ? root : sum[NA + i][j] / root;
        }
        for (int j = 0; j < NW * NW; j++) {
            sum[j / NW][j % NW] -= lower[i][j / NW] * lower[i][j % NW];
        }
    }
    for (int j = 0; j < NW; j++) {
        double u[MPC_NU]; /* for a unit of state j, or of v */
        for (int i = MPC_NU - 1; i >= 0; i--) {
            u[i] = j < NA ? -lower[i][j] : j == NA + i ? 1 / sqrt(worth) : 0;
            for (int m = i + 1; m < MPC_NU; m++) {
                u[i] -= lower[i][NA + m] * u[m];
            }
            u[i] /= lower[i][NA + i];
            if (j < NA) {
                law->gain[i][j] = (mpc_real_t)u[i];
            } else if (i <= j - NA) {
                law->spread[mpc_upper(i, j - NA)] = (mpc_real_t)u[i];
            }
        }
    }
    for (int i = 0; i < NA * NA; i++) {
        value[i / NA][i % NA] = (sum[i / NA][i % NA] + sum[i % NA][i / NA]) / 2;
    }
    law->worth = (mpc_real_t)worth;
}

void mpc_linear_tune(mpc_solver_t *solver, const mpc_tuning_t *tuning)
{
    mpc_linear_tuned_t *tuned = &solver->tuned;
    int known = tuned->known;
    for (int i = 0; i < MPC_LINEAR_PARAMETERS; i++) {
        known &= tuned->parameters[i] == tuning->parameters[i];
        tuned->parameters[i] = tuning->parameters[i];
    }
    for (int i = 0; i < MPC_NU; i++) {
        known &= tuned->rate_weight[i] == tuning->rate_weight[i];
        tuned->rate_weight[i] = tuning->rate_weight[i];
    }
    if (known) {
        return;
    }
    double step[NA][NW], cost[NW][NW], value[NA][NA], entries[MPC_ROOM(MPC_LINEAR_ENTRIES)];
    linear_matrices(tuned->parameters, tuned->rate_weight, (double *)step, (double *)cost,
                    (double *)value, entries);
    for (int i = 0; i < MPC_LINEAR_ENTRIES; i++) {
        tuned->entries[i] = (mpc_real_t)entries[i];
    }
    for (int to_go = 1; to_go <= MPC_LINEAR_STAGES; to_go++) {
        const double worth =
            pow(MPC_LINEAR_DISCOUNT, MPC_LINEAR_STAGES - to_go) / (double)MPC_COST_SCALE;
        riccati_step(step, cost, worth, value, &tuned->laws[to_go - 1]);
    }
    tuned->known = 1;
    solver->horizon = 0;
}
