"""Check a special point against its definition, apart from the equations that located it.

Newton's method stops at a small step, which a huge derivative gives too, far from any solution.
"""

import numpy as np

from continuation.engines.track import Track
from continuation.errors import ComputationError
from continuation.systems.linearisation import singular_matrix
from continuation.systems.system import Floats

_SMALL = 1e-3
_ROUNDING = 1e-9
_HAS_ZERO_ROOT = ("fold", "branch_point", "cusp", "bogdanov_takens", "zero_hopf")


def meets_definition(kind: str, track: Track, y: Floats, omega: float | None, copies: int = 1) -> bool:
    """Whether the roots that define this kind of point lie on the axis. Symmetry makes `copies` of each."""
    equations = track.equations

    def singular_values(y: Floats) -> np.ndarray:
        scale, jacobian = equations.system.state_scale, equations.system.jacobian(*equations.place(y))
        return np.linalg.svd(jacobian * scale / scale[:, None], compute_uv=False)

    try:
        if omega:
            matrix = singular_matrix(equations.system, *equations.place(y))
            here, beside = np.linalg.svd([matrix(1j * omega), matrix((0.1 + 1j) * omega)], compute_uv=False)
            if not here[-1] <= 10 * _SMALL * beside[-1] + 1e-15 * here[0]:
                return False
        if kind not in _HAS_ZERO_ROOT:
            return True
        here, nodes = singular_values(y), track.nodes
        others = (nodes[len(nodes) * share // 4].y for share in range(4))
        # Two zero roots that have an eigenvector each are no Bogdanov-Takens point: two curves merely meet.
        if kind == "bogdanov_takens" and len(here) > copies:
            usual = min(singular_values(z)[-1 - copies] for z in others)
            return bool(here[-1 - copies] >= 0.1 * _SMALL * usual)
        # On a branch the other steps show what is small. On a curve all are singular, or nearly.
        if here[-1] <= _ROUNDING * here[0] or equations.kind != "equilibrium":
            return True
        return any(here[-1] <= _SMALL * singular_values(z)[-1] for z in (*others, nodes[-1].y))
    except (ComputationError, np.linalg.LinAlgError):
        return False
