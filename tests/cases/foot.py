"""A body held by a contact force that stays in its friction cone."""

from metampc import Problem, Uniform

problem = Problem("foot", dt=0.05, horizon=20, episode_steps=60)
x, y, z = (problem.state(n, initial=Uniform(-0.5, 0.5)) for n in "xyz")
vx, vy, vz = (problem.state("v" + n, initial=0.0) for n in "xyz")
fx, fy = problem.input("fx", bounds=(-20, 20)), problem.input("fy", bounds=(-20, 20))
fz = problem.input("fz", bounds=(0, 30))
problem.ode(x=vx, y=vy, z=vz, vx=fx, vy=fy, vz=fz - 9.81)
problem.constraint("cone", fx**2 + fy**2 <= (0.3 * fz) ** 2)
problem.cost(
    stage=100 * (x**2 + y**2 + z**2)
    + vx**2
    + vy**2
    + vz**2
    + 0.01 * (fx**2 + fy**2 + (fz - 9.81) ** 2)
)
