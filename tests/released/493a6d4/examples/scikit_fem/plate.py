"""-div(k grad T) = source on the unit square, with T = 0 on its sides. log k is a cosine series."""

import numpy as np
import skfem
from skfem.helpers import dot, grad

conduction = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
unit_load = skfem.LinearForm(lambda v, _: v)


def solve(cells: int, modes: np.ndarray, source: float, deviation: float) -> dict[str, float]:
    line = np.linspace(0, 1, cells + 1)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(line, line), skfem.ElementQuad1())
    x, y = np.asarray(basis.global_coordinates())
    waves = sorted(np.ndindex(8, 8), key=sum)[: len(modes)]
    log_k = sum(z * np.cos(i * np.pi * x) * np.cos(j * np.pi * y) / (1 + i + j) for z, (i, j) in zip(modes, waves))

    matrix, load = conduction.assemble(basis, k=np.exp(deviation * log_k)), unit_load.assemble(basis)
    temperature = skfem.solve(*skfem.condense(matrix, source * load, D=basis.get_dofs()))
    return {"centre": temperature[len(temperature) // 2], "average": load @ temperature}
