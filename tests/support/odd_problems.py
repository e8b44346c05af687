"""Problem files that are odd, but that somebody will write. Each follows `HEAD`."""

HEAD = """\
import casadi as ca
import numpy as np
from casadi import cos, exp, fabs, fmax, fmin, if_else, log, sin, sqrt, tanh
from metampc import Normal, Problem, Uniform
problem = p = Problem("odd", dt=0.1, horizon=8, episode_steps=20)
x, v = p.state("x", Uniform(1, 2)), p.state("v")
u = p.input("u", bounds=(-2, 2))
r = p.signal("r", Uniform(0.5, 1.5))
track = (x - r) ** 2 + 0.1 * u**2
"""
CART = "p.ode(x=v, v=u); "
LAGS = "p.ode(x=v - x, v=u - v); "
KNOB = "k = p.parameter('k', 1, adjustable=True); "
TRACK = "; p.cost(track)"

SOUND = {
    "constant state": "p.ode(x=u, v=0)" + TRACK,
    "idle input": "p.input('spare'); " + LAGS + "p.cost(track)",
    "no input acts": "p.ode(x=-x, v=-v)" + TRACK,
    "unstable and uncontrollable": "p.ode(x=u, v=v)" + TRACK,
    "explosive": "p.ode(x=300 * x + u, v=-v)" + TRACK,
    "overflowing": "p.discrete(x=1e30 * x + u, v=v * x)" + TRACK,
    "steep exponential": "p.ode(x=exp(20 * v) - x, v=u)" + TRACK,
    "free input": CART + "p.cost((x - r) ** 2)",
    "input cost only": CART + "p.cost(u**2)",
    "terminal cost only": CART + "p.cost(0, terminal=(x - r) ** 2)",
    "linear cost": LAGS + "p.cost(-x + r * u)",
    "unbounded cost": CART + "p.cost(x)",
    "concave cost": LAGS + "p.cost(-(x**2) - u**2)",
    "absolute cost": LAGS + "p.cost(fabs(x - r) + 0.1 * fabs(u))",
    "quartic cost": LAGS + "p.cost((x - r) ** 4)",
    "norm cost": CART + "p.cost(sqrt((x - r) ** 2 + v**2))",
    "dead zone cost": LAGS + "p.cost(fmax(fabs(x - r) - 0.2, 0) ** 2)",
    "huge offset": LAGS + "p.cost(1e12 + track)",
    "tiny cost": LAGS + "p.cost(1e-25 * track)",
    "dry friction": "p.ode(x=v, v=u - 0.5 * ca.sign(v))" + TRACK,
    "dead band": "p.ode(x=v - x, v=fmax(u - 0.5, 0) + fmin(u + 0.5, 0) - v)" + TRACK,
    "quantised": "p.ode(x=ca.floor(u) - x, v=-v)" + TRACK,
    "squared input": "p.ode(x=u**2 - x, v=-v)" + TRACK,
    "signal as gain": "p.ode(x=(r - 1) * u - x, v=-v)" + TRACK,
    "signal as divisor": "p.ode(x=u / r - x, v=-v)" + TRACK + "; p.steady_state(x=r)",
    "algebraic": "p.discrete(x=u, v=r)" + TRACK,
    "mixed": "p.ode(x=v - x); p.discrete(v=u)" + TRACK,
    "empty tank": "p.ode(x=u + 2 - sqrt(x), v=-v); p.cost(x**2)",
    "weir": "p.ode(x=u - sqrt(fmax(x - 1.2, 0)), v=-v)" + TRACK,
    "two levels": "q = ca.sign(x - v) * sqrt(fabs(x - v)); p.ode(x=u - q, v=q)" + TRACK,
    "logarithm": "p.ode(x=u - log(x), v=-v)" + TRACK,
    "upper edge": "p.ode(x=sqrt(2 - x) + u, v=-v)" + TRACK,
    "table": "t = p.table('t', [0, 1, 2], [0, 1, 1]); p.ode(x=t(u) - x, v=-v)" + TRACK,
    "all named": CART + "p.cost(track); p.steady_state(x=r, v=0, u=0)",
    "named wrongly": CART + "p.cost(track); p.steady_state(x=r, v=1, u=1)",
    "named input": LAGS + "p.cost(track); p.steady_state(u=r)",
    "named by a root": LAGS + "p.cost(track); p.steady_state(x=sqrt(r - 0.7))",
    "opposed limits": LAGS + "p.constraint('a', x <= 1); p.constraint('b', x >= 2)" + TRACK,
    "limit beyond the bounds": LAGS + "p.constraint('a', u >= 3)" + TRACK,
    "impossible limit": LAGS + "p.constraint('a', x**2 + u**2 <= -1)" + TRACK,
    "infinite limit": LAGS + "p.constraint('a', x <= np.inf)" + TRACK,
    "complementary": LAGS + "p.constraint('a', u * v <= 0)" + TRACK,
    "target in an obstacle": CART + "p.constraint('a', (x - 1) ** 2 >= 0.01)" + TRACK,
    "limit by a signal": CART + "p.constraint('a', x <= 2 * r - 0.5)" + TRACK,
    "soft equality": CART + "p.constraint('a', x == r, terminal=True, soft_weight=5)" + TRACK,
    "lqr without input cost": CART + "p.cost((x - r) ** 2, terminal='lqr')",
    "lqr of an economic cost": LAGS + "p.cost(-x + r * u**2, terminal='lqr')",
    "lqr of a nonlinear plant": "p.ode(x=v - x**3, v=tanh(u) - r * v); p.cost(track, 'lqr')",
    "idle parameter": "p.parameter('k', 0, adjustable=True); " + LAGS + "p.cost(track)",
    "adjustable target": KNOB + LAGS + "p.cost((x - k) ** 2)",
    "adjustable weight": KNOB + LAGS + "p.cost(k * track, 'lqr')",
    "estimated at a limit": (
        "d = p.parameter('d', 3, estimated=True); p.output('x', x); "
        "p.ode(x=v - x, v=u - v - d)" + TRACK
    ),
    "one-sided rate": "w = p.input('w', rate_bounds=(0, None)); p.ode(x=u + w, v=-v)" + TRACK,
    "numpy": "d = np.eye(2)[::-1] @ np.array([x, v]); p.ode(x=d[0], v=u - d[1])" + TRACK,
}
