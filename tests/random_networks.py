"""Seeded random networks that a neuroscientist might study, each with ranges to explore."""

import warnings
from typing import NamedTuple

import numpy as np

from fp_rates.network.network import Network


class Case(NamedTuple):
    """`ranges` holds two parameters: the first is for a diagram, and both together for a map."""

    network: Network
    ranges: dict

    @property
    def param(self):
        return next(iter(self.ranges))

    @property
    def bounds(self):
        return self.ranges[self.param]


def random_case(seed, *, fixed_delays=True, refractory=True):
    """Excitatory, inhibitory or E-I, with any delay form.

    There are two neurons only (Table 1's, with or without 2 ms of refractoriness), so that two tables serve
    all seeds. PyDSTool needs `fixed_delays=False`, and spec2 `refractory=False`.
    """
    rng = np.random.default_rng(seed)
    uniform = rng.uniform
    family = rng.choice(["excitatory", "inhibitory", "pair"], p=[0.5, 0.3, 0.2])
    shared = {"sigma_ext": uniform(1.0, 2.6), "T_ref": 2.0 * (rng.random() < 0.4 and refractory)}
    adaptation = {"a": uniform(0, 8), "b": uniform(5, 70), "tau_w": uniform(80, 400)}
    if rng.random() < (0.6 if family == "inhibitory" else 0.15):
        adaptation.update(a=0.0, b=0.0)

    def connection(gain):
        K = int(rng.choice([500, 1000, 2000]))
        form, mean, order = rng.random(), uniform(2, 10), int(rng.integers(3, 9))
        if form < 0.1:
            delay = {}
        elif form < 0.35:
            delay = {"tau_d": mean}
        elif form < 0.75 or not fixed_delays:
            delay = {"tau_d": mean, "delay_order": order}
        else:
            delay = {"d": mean, "tau_d": mean / 2 * (order % 2)}
        return {
            "K": K,
            "J": gain / K,
            "J_sd": abs(gain) / K * uniform(0, 0.5) * (rng.random() < 0.2),
            **delay,
        }

    if family == "pair":
        gains = {"E_to_E": (25, 45), "E_to_I": (15, 45), "I_to_E": (-50, -10), "I_to_I": (-30, -5)}
        description = {
            "populations": {
                "E": {"mu_ext": uniform(0.5, 2.5), **adaptation},
                "I": {"mu_ext": uniform(0, 1.5), "a": 0, "b": 0},
            },
            "connections": {name: connection(uniform(*gain)) for name, gain in gains.items()},
        }
        ranges = [("E.mu_ext", (0.0, 4.0)), ("I.mu_ext", (-0.5, 2.5))]
    else:
        excitatory = family == "excitatory"
        own = connection(uniform(27, 42) if excitatory else uniform(-160, -40))
        description = {"mu_ext": uniform(0.3, 2) if excitatory else uniform(1.5, 4), **adaptation, **own}
        strongest = (45 if excitatory else -160) / own["K"]
        others = [
            ("J", (0.0, strongest)),
            ("J", (0.0, strongest)),
            ("b", (5.0, 100.0)),
            ("sigma_ext", (1.0, 4.0)),
        ]
        others += [(name, (0.5, 10.0)) for name in ("d", "tau_d") if own.get(name)]
        ranges = [("mu_ext", (-0.5, 4.0)), others[rng.integers(len(others))]]
    if rng.random() < 0.35:
        ranges.reverse()
    with warnings.catch_warnings():
        # A corner of these ranges may strain the theory, which is no concern of the tests that use them.
        warnings.simplefilter("ignore")
        return Case(Network(**description, **shared), dict(ranges))
