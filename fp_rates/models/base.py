"""What every model can do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fp_rates.errors import ComputationError, InputError, OutsideDomain, ValidityWarning
from fp_rates.network.network import Network
from fp_rates.network.parameters import PARAMETERS

if TYPE_CHECKING:
    from continuation.system import Floats, Seam
    from fp_rates.analysis.diagram import Diagram
    from fp_rates.analysis.map import Map
    from fp_rates.analysis.response import Response
    from fp_rates.analysis.stability import Equilibrium, Stability
    from fp_rates.models.assembly import Moving
    from fp_rates.models.balance import Balance
    from fp_rates.models.loop import Loop
    from fp_rates.models.systems import NetworkSystem
    from fp_rates.simulators.inputs import Drive
    from fp_rates.simulators.trace import Trace

Range = tuple[float, float]


class Model(ABC):
    """A network, and one way to compute what it does."""

    name: ClassVar[str]

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(
                f"{self.name} needs a Network, not {network!r:.60}; use Network(...) or load(...)."
            )
        self._network = network
        self._options: dict[str, Any] = {}

    @property
    def network(self) -> Network:
        return self._network

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that this model was made with, where they are not the defaults."""
        return dict(self._options)

    def on(self, network: Network) -> Self:
        """The same model, with the same options, of another network."""
        return type(self)(network, **self._options)

    def replace(self, /, **parameters: object) -> Self:
        """The same model with other parameter values. Nothing is compiled again."""
        return self.on(self.network.replace(**parameters))

    def simulate(
        self,
        duration: float | str,
        *,
        mu_ext: Any = None,
        sigma_ext: Any = None,
        var_ext: Any = None,
        input: Any = None,
        start: Any = None,
        **options: Any,
    ) -> "Trace":
        """Run for `duration` ms.

        `mu_ext`, `sigma_ext` and `var_ext` replace the network's input by a constant, a function of time,
        an array or an `OrnsteinUhlenbeck` process; `input` names a CSV file. `start` is an `Equilibrium`
        or an array of membrane voltages, and for a reduced model also a dict of state variables.
        The `options`, such as `method`, `dt` or `seed`, are the simulator's.
        """
        import inspect

        from fp_rates.simulators.inputs import check_duration, make_drive

        simulator, subject = self._simulator()
        accepted = inspect.signature(simulator).parameters
        known = [name for name, parameter in accepted.items() if parameter.kind is parameter.KEYWORD_ONLY]
        for name in options.keys() - set(known):
            raise InputError(f"{self.name} has no option {name!r}; its options are {', '.join(known)}.")
        duration = check_duration(duration)
        drive: Drive = make_drive(
            self.network, duration, mu_ext=mu_ext, sigma_ext=sigma_ext, var_ext=var_ext, input=input
        )
        return simulator(subject, duration, drive, start=start, **options)

    @abstractmethod
    def _simulator(self) -> tuple[Any, Any]:
        """The function that simulates, and its first argument."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.network, self._options)

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"{type(self).__name__}({self.network}{options})"


def _rebuild(kind: type[Model], network: Network, options: dict[str, Any]) -> Model:
    return kind(network, **options)


class RateModel(Model):
    """A model with equations, and so with equilibria and bifurcations."""

    def equilibria(self) -> list["Equilibrium"]:
        """Every equilibrium with its eigenvalues, in the order of rising rate."""
        return list(self.stability().equilibria)

    def stability(self) -> "Stability":
        """The equilibria as one result, to print, plot or save."""
        from fp_rates.analysis.stability import stability

        return stability(self)

    def diagram(
        self,
        param: str,
        bounds: Range,
        *,
        engine: str | None = None,
        cycles: bool = False,
        exact: bool = True,
    ) -> "Diagram":
        """All branches of equilibria along one parameter, with their folds and Hopf points.

        `engine` is "pydstool" or "native", and is chosen for you by default. `cycles` adds the limit cycles.
        With `exact`, each Hopf point of a reduced model comes with that of the Fokker-Planck system.
        """
        from fp_rates.analysis.diagram import diagram

        return diagram(self, param, bounds, engine=engine, cycles=cycles, exact=exact)

    def map(
        self,
        ranges: dict[str, Range] | None = None,
        /,
        *,
        engine: str | None = None,
        cycles: bool = False,
        **named: Range,
    ) -> "Map":
        """Fold and Hopf curves in two parameters: `map(mu_ext=(0, 4), J=(0, 0.05))`, or a dict of the two."""
        from fp_rates.analysis.map import parameter_map

        return parameter_map(self, dict(ranges or {}) | named, engine=engine, cycles=cycles)

    def response(
        self,
        frequencies_hz: ArrayLike | None = None,
        *,
        modulate: str = "mu_ext",
        equilibrium: int | None = None,
    ) -> "Response":
        """Gain and phase of the rate when `mu_ext` or `sigma_ext` (or `E.mu_ext`, ...) is weakly modulated.

        `equilibrium` is an index into `equilibria()`; by default the first stable one is taken.
        """
        from fp_rates.analysis.response import response

        return response(self, frequencies_hz, modulate, equilibrium)

    def to_pydstool(self, *, name: str | None = None) -> Any:
        raise InputError(
            f"{self.name} is a partial differential equation, which PyDSTool cannot state; "
            "use the native engine, or export LNexp, LNdos, spec1 or spec2."
        )

    def system(self, *names: str, bounds: Sequence[Range] | None = None) -> "NetworkSystem":
        """The model as a `continuation.System` in these parameters, which will move within `bounds`."""
        moving: Moving = dict(zip(names, bounds, strict=True)) if bounds else dict.fromkeys(names)
        claimed: set[tuple[str, int]] = set()
        for name in names:
            field, _, indices = self.network.address(name)
            if PARAMETERS[field].type is not float:
                raise InputError(f"{field} does not vary smoothly; use a sweep for it.")
            if claimed & (own := {(field, index) for index in indices}):
                raise InputError(f"{' and '.join(names)} set the same value; choose different parameters.")
            claimed |= own
        if bounds:
            for corner in np.ndindex(*[2] * len(names)):
                self.network.varied({n: float(b[k]) for n, b, k in zip(names, bounds, corner, strict=True)})
        return self._system(moving)

    def start_value(self, name: str) -> float:
        """A parameter's value; that of the first population or connection where they differ."""
        field, group, indices = self.network.address(name)
        if group == "connection":
            return getattr(self.network.connections[indices[0]], field)
        population = self.network.populations[indices[0]]
        return getattr(population.neuron if group == "neuron" else population, field)

    @cached_property
    def balance(self) -> "Balance":
        from fp_rates.models.balance import Balance

        return Balance(self.network)

    def balanced_inputs(self) -> list["Floats"]:
        """(each mu_tot, each sigma_tot) of every equilibrium. Raises where there is none."""
        import warnings

        from fp_rates.models.search import RATE_LIMIT, find_equilibria

        found = find_equilibria(self.balance)
        if not found:
            raise ComputationError(
                f"The network has no equilibrium below {1000 * RATE_LIMIT:g} Hz: its excitation runs away; "
                "lower J, K or mu_ext, or add adaptation or a refractory period."
            )
        reasons = [self.outside(x) for x in found]
        if reason := next(filter(None, reasons), None):
            if all(reasons):
                raise OutsideDomain(reason)
            warnings.warn(f"An equilibrium is left out: {reason}", ValidityWarning, stacklevel=4)
        return [x for x, reason in zip(found, reasons, strict=True) if reason is None]

    @abstractmethod
    def _system(self, moving: "Moving") -> "NetworkSystem": ...

    @abstractmethod
    def loop(self, balance: "Balance", x: "Floats") -> "Loop":
        """The linearisation at the equilibrium x = (each mu_tot, each sigma_tot)."""

    @abstractmethod
    def outside(self, x: "Floats") -> str | None:
        """Why the model is not defined at these total input moments, if it is not."""

    def seam(self, mu: "Floats", sigma: "Floats") -> "Seam | None":
        return None
