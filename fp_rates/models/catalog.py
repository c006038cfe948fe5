"""The models that a user chooses from."""

import difflib
from typing import TYPE_CHECKING, Any

import numpy as np

from fp_rates.errors import InputError
from fp_rates.models.base import Model, RateModel
from fp_rates.models.reduced import ReducedModel
from fp_rates.network.network import Network

if TYPE_CHECKING:
    from continuation.system import Floats
    from fp_rates.models.assembly import Moving
    from fp_rates.models.balance import Balance
    from fp_rates.models.loop import Loop
    from fp_rates.models.systems import NetworkSystem


class LNexp(ReducedModel):
    """The linear-nonlinear cascade with exponential filters: the quickest and most robust reduced model."""

    name = "LNexp"


class LNdos(ReducedModel):
    """The cascade with a damped oscillator as the mean's filter, which follows resonance at weak noise."""

    name = "LNdos"


class Spec1(ReducedModel):
    """The spectral model with the dominant eigenvalue of the Fokker-Planck operator."""

    name = "spec1"


class Spec2(ReducedModel):
    """The spectral model with two eigenvalues and slowly changing input. It takes no refractory period."""

    name = "spec2"

    def __init__(self, network: Network, **options: Any) -> None:
        super().__init__(network, **options)
        if T_ref := max(population.neuron.T_ref for population in network.populations):
            raise InputError(
                f"spec2 takes no refractory period, but T_ref = {T_ref:g} ms; "
                "set T_ref = 0, or use LNexp, LNdos, spec1 or FP."
            )


class FokkerPlanck(RateModel):
    """The full mean-field equation. Its bifurcations are exact, and it needs no table."""

    name = "FP"

    def _system(self, moving: "Moving") -> "NetworkSystem":
        from fp_rates.models.systems import LoopSystem

        return LoopSystem(self, moving)

    def loop(self, balance: "Balance", x: "Floats") -> "Loop":
        from fp_rates.models.loop import FokkerPlanckLoop

        return FokkerPlanckLoop(balance, x)

    def outside(self, x: "Floats") -> str | None:
        from fp_rates.models.search import MU_LIMIT

        if np.abs(x).max() < MU_LIMIT and x[len(x) // 2 :].min() > 0:
            return None
        return f"the total input needs a positive noise and a mean within {MU_LIMIT:g} mV/ms of zero"

    def _simulator(self) -> tuple[Any, Any]:
        from fp_rates.simulators.fokker_planck import simulate_fokker_planck

        return simulate_fokker_planck, self.network


class Spiking(Model):
    """The network of N spiking neurons itself, in Brian2. It can only be simulated."""

    name = "spiking"

    def _simulator(self) -> tuple[Any, Any]:
        from fp_rates.simulators.spiking import simulate_spiking

        return simulate_spiking, self.network


MODELS: dict[str, type[Model]] = {
    kind.name: kind for kind in (LNexp, LNdos, Spec1, Spec2, FokkerPlanck, Spiking)
}
_SPELLINGS = {spelling.lower(): name for name, kind in MODELS.items() for spelling in (name, kind.__name__)}


def model_name(text: str) -> str:
    """Our spelling of a model's name, whatever its case, hyphens and underscores."""
    folded = "".join(filter(str.isalnum, str(text))).lower()
    if folded in _SPELLINGS:
        return _SPELLINGS[folded]
    guess = difflib.get_close_matches(folded, _SPELLINGS, n=1)
    remedy = f"did you mean {_SPELLINGS[guess[0]]}?" if guess else f"the models are {', '.join(MODELS)}."
    raise InputError(f"Unknown model {text!r:.40}; {remedy}")


def model_class(text: str) -> type[Model]:
    return MODELS[model_name(text)]
