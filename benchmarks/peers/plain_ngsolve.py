"""The script an NGSolve user would write: the paper's gradient flow on one uniform space."""

import time

import ngsolve as ng


def solve(
    mesh: ng.Mesh,
    order: int,
    V: ng.CoefficientFunction,
    beta: float,
    omega: float,
    guess: ng.CoefficientFunction,
    target: float,
    maxiter: int = 2000,
) -> tuple[float, int, int, float]:
    """Iterate until the energy is below `target`; return (energy, dofs, steps, seconds)."""
    start = time.perf_counter()
    with ng.TaskManager():
        fes = ng.H1(mesh, order=order, complex=bool(omega), dirichlet=".*")
        (w, v), u, g = fes.TnT(), ng.GridFunction(fes), ng.GridFunction(fes)
        rho = u.real * u.real + u.imag * u.imag if omega else u * u
        linear = ng.grad(w) * ng.grad(v) + 2 * V * w * v
        if omega:
            linear = linear - 2j * omega * v * (ng.CF((ng.y, -ng.x)) * ng.grad(w))
        dx = ng.dx(bonus_intorder=2 * order)
        a0, m = (ng.BilinearForm(f * dx).Assemble().mat for f in (linear, w * v))
        a = ng.BilinearForm((linear + 2 * beta * rho * w * v) * dx)

        def dot(p: ng.GridFunction, matrix: ng.BaseMatrix, q: ng.GridFunction) -> float:
            return complex(ng.InnerProduct(p.vec, (matrix * q.vec).Evaluate())).real

        u.Set(guess)
        u.vec.data = ng.Projector(fes.FreeDofs(), True) * u.vec
        for step in range(maxiter):
            u.vec.data /= dot(u, m, u) ** 0.5
            energy = dot(u, a0, u) / 2 + beta / 2 * ng.Integrate(rho * rho, mesh, order=4 * order)
            if energy < target:
                break
            inverse = a.Assemble().mat.Inverse(
                fes.FreeDofs(), "umfpack" if omega else "sparsecholesky"
            )
            g.vec.data = inverse * (m * u.vec)
            u.vec.data = g.vec
    return energy, fes.FreeDofs().NumSet(), step, time.perf_counter() - start
