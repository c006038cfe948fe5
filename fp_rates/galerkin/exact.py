"""The Fokker-Planck equation with exact equilibria, and the Galerkin model's nonlinear terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from continuation.systems.system import Answer, Floats, Item
from fp_rates.meanfield.exact import ExactMeanField
from fp_rates.meanfield.systems import LoopSystem, NetworkSystem
from fp_rates.network.network import Network
from fp_rates.network.variation import Variation

if TYPE_CHECKING:
    from fp_rates.galerkin.sizing import Sizing
    from fp_rates.galerkin.system import GalerkinSystem

_MOST_POPULATIONS = 12
_KEPT_FITS = 6
#: The error of the linear response that a Lyapunov coefficient aims for, and the most that it may have.
_TOLERANCE, _TOO_ROUGH = 2e-4, 0.02


class FullMeanField(ExactMeanField):
    """As `ExactMeanField`, and each Hopf point has its Lyapunov coefficient."""

    def on(self, network: Network) -> FullMeanField:
        return FullMeanField(network)

    def _system(self, variation: Variation) -> NetworkSystem:
        return _FullSystem(self, variation)


class _FullSystem(LoopSystem):
    #: The latest first. The bases of one Hopf point mostly serve its neighbours.
    _fitted: tuple[GalerkinSystem, ...] = ()

    def each(self, work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        """Each piece fits its own bases, so that no result depends on how the pieces were shared out."""

        def afresh(item: Item) -> Answer:
            kept, self._fitted = self._fitted, ()
            try:
                return work(item)
            finally:
                self._fitted = kept

        return super().each(afresh, items)

    def motion_near(self, x: Floats, p: Floats, omega: float) -> tuple[GalerkinSystem, Floats] | None:
        from fp_rates.galerkin.discretised import motion_of
        from fp_rates.galerkin.sizing import Goal, Sizing

        if not omega > 0 or self.mean_field.balance.count > _MOST_POPULATIONS:
            return None
        sizing = Sizing(self.mean_field.name, self.variation, Goal(tolerance=_TOLERANCE))
        sizing.add_hopf(self.balance(p), x, omega)
        system = self._suitable(sizing)
        self._fitted = (system, *(other for other in self._fitted if other is not system))[:_KEPT_FITS]
        return motion_of(system, x, p) if system.mean_field.accuracy.error < _TOO_ROUGH else None

    def _suitable(self, sizing: Sizing) -> GalerkinSystem:
        """Earlier bases that serve, or else the latest ones enlarged if they nearly do, or else new ones."""
        for system in self._fitted:
            if sizing.error(system.layout.bases) <= _allowed(system):
                return system
        if self._fitted and sizing.error(bases := self._fitted[0].layout.bases) < 10 * _TOLERANCE:
            grown = sizing.system(3, bases)
            if grown.mean_field.accuracy.error < _allowed(self._fitted[0]) / 1.2:
                return grown
        return sizing.system(3)


def _allowed(system: GalerkinSystem) -> float:
    """At high frequency a fit may stall just above the tolerance, and a new one would do the same."""
    return min(max(_TOLERANCE, 1.5 * system.mean_field.accuracy.error), 2 * _TOLERANCE)
