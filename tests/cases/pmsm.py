"""A synchronous motor's current loop at 10 kHz, with one step of delay written as two states."""

from casadi import vertcat

from metampc import Problem, Uniform

dt = 1e-4
problem = Problem("pmsm", dt=dt, horizon=(1, 10), episode_steps=100)
R, Ld, Lq, psi, Umax = 0.15, 0.4e-3, 0.6e-3, 0.015, 48 / 3**0.5

i_d = problem.state("i_d", initial=Uniform(-1, 1))
i_q = problem.state("i_q", initial=Uniform(-1, 1))
ud_z = problem.state("ud_z", initial=0)
uq_z = problem.state("uq_z", initial=0)
ud = problem.input("ud")
uq = problem.input("uq")
w = problem.signal("w", value=Uniform(0, 1500))  # electrical rad/s
id_ref = problem.signal("id_ref", value=Uniform(-5, 0), every=50)
iq_ref = problem.signal("iq_ref", value=Uniform(-15, 15), every=50)


def f(i):
    return vertcat(
        (ud_z - R * i[0] + w * Lq * i[1]) / Ld, (uq_z - R * i[1] - w * (Ld * i[0] + psi)) / Lq
    )


x = vertcat(i_d, i_q)
k1 = f(x)
k2 = f(x + dt / 2 * k1)
k3 = f(x + dt / 2 * k2)
k4 = f(x + dt * k3)
x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
problem.discrete(i_d=x[0], i_q=x[1], ud_z=ud, uq_z=uq)
problem.constraint("voltage", ud**2 + uq**2 <= Umax**2)
problem.cost(stage=(i_d - id_ref) ** 2 + (i_q - iq_ref) ** 2 + 1e-4 * (ud**2 + uq**2))
