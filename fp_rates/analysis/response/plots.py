"""The gain and phase of responses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fp_rates.figures import DASHES, legend_above, subplots
from fp_rates.network.panels import Populations, panels_for
from fp_rates.network.parameters import unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fp_rates.analysis.response.result import Response


def plot_responses(
    responses: Sequence["Response"], ax: "Axes | None", populations: Populations | None = None
) -> "Axes":
    """A new figure has a row for each population, with its gain and its phase. Given axes get all gains."""
    network = max((one.network for one in responses), key=lambda network: len(network.populations))
    shown, remark = panels_for(network, populations)
    if ax is not None:
        rows = [[ax]] * len(shown)
    elif len(shown) == 1:
        rows = [subplots(2, sharex=True, figsize=(6.4, 5.2))[1]]
    else:
        size = (8.5, 0.9 + max(1.25, 4 / len(shown)) * len(shown))
        rows = subplots(len(shown), 2, sharex=True, figsize=size)[1]
    per = unit(responses[0].modulate).replace("sqrt(ms)", r"$\sqrt{\mathrm{ms}}$")
    for (gain, *phase), k in zip(rows, shown, strict=True):
        name = "" if len(network.populations) == 1 else network.population_names[k]
        for one in (one for one in responses if k < len(one.response)):
            label = f"{one.model}, {name}" if ax and name else one.model
            dashes = DASHES[len(gain.lines) % len(DASHES)]
            for panel, values in zip((gain, *phase), (one.gain[k], one.phase_deg[k]), strict=False):
                panel.plot(one.frequency_hz, values, linestyle=dashes, label=label)
        title = f"{name}: gain\n" if name and not ax else "gain "
        gain.set(xscale="log", yscale="log", ylabel=f"{title}(Hz per {per})")
        for panel in phase:
            panel.set_ylabel("phase (degrees)")
    for panel in rows[-1] if len(shown) > 1 else rows[0][-1:]:
        panel.set_xlabel(f"frequency of {responses[0].modulate} (Hz)")
    legend_above(rows[0][0])
    if remark:
        rows[0][-1].set_title(remark.strip(" ()"), loc="right", fontsize="small")
    return rows[0][0]
