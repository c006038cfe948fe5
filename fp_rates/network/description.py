"""From a user's names and values to checked populations and connections, and back."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fp_rates.errors import InputError
from fp_rates.network.checks import ParameterError, neuron_fault, unit_slip
from fp_rates.network.parameters import (
    MAX_POPULATIONS,
    PARAMETERS,
    UNUSED,
    Current,
    Value,
    canonical_name,
    check_limits,
    closest,
    read_value,
)
from fp_rates.network.parts import Connection, Neuron, Population
from fp_rates.network.text import quote
from fp_rates.network.units import read_quantity

FLAT_NAME = "P"  # The one population of a flat description.

_NAME = re.compile(r"[^\W_][\w-]{0,63}")
_LINK = re.compile(r"[_ -]to[_ -]|\s*->\s*", re.IGNORECASE)
_PARTS = {"neuron": Neuron, "population": Population, "connection": Connection}
DEFAULTS: dict[str, Value] = {
    field: getattr(_PARTS[parameter.group], field) for field, parameter in PARAMETERS.items()
}


class Setting(NamedTuple):
    """A converted value. `bare` means that its unit was left out, so that it may be a slip."""

    value: Value | Current
    bare: bool


Settings = dict[str, Setting]


def read_setting(field: str, value: object, *, trusted: bool) -> Setting:
    """A trusted value comes from a program, and is not suspected of being in the wrong unit."""
    converted = read_value(field, value)
    bare = not trusted and isinstance(converted, float) and read_quantity(value).dimension is None
    return Setting(converted, bare)


def read_settings(table: object, owner: str = "", *, connection: bool = False, trusted: bool) -> Settings:
    """The values of one population or connection, or the defaults for all if there is no `owner`."""
    if not isinstance(table, Mapping):
        message = f"{owner} must be a table of parameters, not {quote(table)}."
        raise ParameterError(message, [(owner, "")])
    settings: Settings = {}
    for key, value in table.items():
        try:
            field = canonical_name(key)
            if field not in PARAMETERS:
                raise InputError(f"Set {quote(key)} in the table of its population or connection.")
            if field in settings:
                raise InputError(f"{field} is given twice, the second time as {quote(key)}; keep one.")
            if owner and connection != (PARAMETERS[field].group == "connection"):
                home = "population" if connection else "connection"
                raise InputError(f"{field} belongs to a {home}; move it there, or to the top as a default.")
            settings[field] = read_setting(field, value, trusted=trusted)
        except InputError as error:
            raise ParameterError(f"{owner}: {error}" if owner else str(error), [(owner, str(key))]) from None
    return settings


def updated_population(population: Population, settings: Settings, *, named: bool) -> Population:
    """The population with all of `settings` at once, so that their order cannot matter."""
    values: dict[str, dict[str, Any]] = {"neuron": {}, "population": {}, "connection": {}}
    for field, setting in settings.items():
        values[PARAMETERS[field].group][field] = setting.value
    neuron = population.neuron
    if values["neuron"]:
        # What a kind does not use keeps its default, so that equal dynamics mean an equal Neuron.
        for field in UNUSED[values["neuron"].get("neuron", neuron.neuron)]:
            values["neuron"][field] = DEFAULTS[field]
        neuron = dataclasses.replace(neuron, **values["neuron"])

    def refusal(message: str, fields: Iterable[str]) -> ParameterError:
        where = f"{population.name}: " if named else ""
        return ParameterError(where + message, [(population.name, field) for field in fields])

    for field, (value, bare) in settings.items():
        used = field not in UNUSED[neuron.neuron]
        if bare and used and isinstance(value, float) and (slip := unit_slip(field, value, neuron)):
            raise refusal(slip, [field])
    if values["neuron"] and (fault := neuron_fault(neuron)):
        raise refusal(*fault)
    if isinstance(current := values["population"].get("mu_ext"), Current):
        try:
            values["population"]["mu_ext"] = check_limits("mu_ext", current.pA / neuron.C)
        except InputError as error:
            raise refusal(str(error), ["mu_ext"]) from None
    return dataclasses.replace(population, neuron=neuron, **values["population"])


def updated_connection(connection: Connection, settings: Settings) -> Connection:
    return Connection(**(vars(connection) | _connection_values(settings)))


def _connection_values(settings: Settings) -> dict[str, Any]:
    return {
        field: setting.value for field, setting in settings.items() if PARAMETERS[field].group == "connection"
    }


def ignored(settings: Settings, populations: Iterable[Population]) -> list[str]:
    """Messages for the values that none of these populations' neurons uses."""
    kinds = sorted({population.neuron.neuron for population in populations})
    return [
        f"{field} has no effect on a {' or '.join(kinds)} neuron and is ignored"
        + ("; such a neuron fires at V_s." if field == "V_T" else ".")
        for field, setting in settings.items()
        # Even at its default, V_T is easily taken for the threshold of a leaky neuron.
        if (field == "V_T" or setting.value != DEFAULTS[field])
        and all(field in UNUSED[kind] for kind in kinds)
    ]


def build(
    populations: object, connections: object, defaults: Mapping[str, object], *, trusted: bool
) -> tuple[tuple[Population, ...], tuple[Connection, ...], list[str]]:
    """The parts that a description means, and messages about values that it gives in vain."""
    shared = read_settings(defaults, trusted=trusted)
    named = populations is not None
    if not named:
        if connections is not None:
            message = "There are connections but no populations; add a table for each population."
            raise ParameterError(message, [("", "connections")])
        populations, connections = {FLAT_NAME: {}}, {f"{FLAT_NAME}_to_{FLAT_NAME}": {}}
    populations = _tables(populations, "populations", "E")
    connections = _tables({} if connections is None else connections, "connections", "E_to_I")
    check_names(list(populations))

    built, in_vain = [], []
    for name, table in populations.items():
        own = read_settings(table, name, trusted=trusted)
        built.append(updated_population(Population(name=name), shared | own, named=named))
        in_vain += ignored(own, built[-1:])
    in_vain += ignored(shared, built)

    indices = {name: index for index, name in enumerate(populations)}
    shared_values = _connection_values(shared)
    links: dict[tuple[int, int], Connection] = {}
    for name, table in connections.items():
        source, target = ends = connection_ends(name, indices)
        if ends in links:
            raise ParameterError(f"The connection {name} is given twice; keep one.", [(name, "")])
        own = read_settings(table, name, connection=True, trusted=True)
        links[ends] = Connection(source=source, target=target, **(shared_values | _connection_values(own)))
    if not links and (stray := [field for field in shared_values if shared_values[field] != DEFAULTS[field]]):
        first = built[0].name
        message = f"{stray[0]} is set, but there is no connection; add one, such as {first}_to_{first}."
        raise ParameterError(message, [("", stray[0])])
    return tuple(built), tuple(links.values()), list(dict.fromkeys(in_vain))


def _tables(value: object, what: str, example: str) -> Mapping[str, object]:
    if not isinstance(value, Mapping):
        message = f"{what} must hold one named table each, such as {what}.{example}, not {quote(value)}."
        raise ParameterError(message, [("", what)])
    return value


def check_names(names: Sequence[str]) -> None:
    """Population names appear in addresses, column headers and legends, so they are kept plain."""
    if not 1 <= len(names) <= MAX_POPULATIONS:
        message = f"A network has 1 to {MAX_POPULATIONS} populations, not {len(names)}."
        raise ParameterError(message, [("", "populations")])
    seen = set()
    for name in names:
        if not isinstance(name, str) or not _NAME.fullmatch(name) or _LINK.search(f"_{name}_"):
            raise ParameterError(
                f"{quote(name)} cannot name a population; use up to 64 letters, digits, hyphens and "
                "underscores, beginning with a letter or digit, and without the word 'to'.",
                [(str(name), "")],
            )
        if name in seen:
            raise ParameterError(f"Two populations are named {name}; rename one.", [(name, "")])
        seen.add(name)


def population_index(name: str, indices: Mapping[str, int]) -> int:
    """The population of this name, in another case too if that is unambiguous."""
    if name in indices:
        return indices[name]
    alike = [index for known, index in indices.items() if known.lower() == name.strip().lower()]
    if len(alike) == 1:
        return alike[0]
    if list(indices) == [FLAT_NAME]:
        raise InputError(
            f"There is no population {quote(name)}; this network has only one, so use bare names."
        )
    guess = closest(name, indices)
    remedy = f"did you mean {guess}?" if guess else f"the populations are {listed(list(indices))}."
    raise InputError(f"There is no population {quote(name)}; {remedy}")


def connection_ends(name: object, indices: Mapping[str, int]) -> tuple[int, int]:
    """(source, target) of a name such as `I_to_E`."""
    try:
        ends = _LINK.split(name) if isinstance(name, str) else []
        if len(ends) != 2:
            first, last = next(iter(indices)), list(indices)[-1]
            raise InputError(f"{quote(name)} does not name a connection; write it like {last}_to_{first}.")
        return population_index(ends[0], indices), population_index(ends[1], indices)
    except InputError as error:
        raise ParameterError(str(error), [(str(name), "")]) from None


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


def population_values(population: Population) -> dict[str, Value]:
    """Every parameter that the population uses."""
    values = vars(population) | vars(population.neuron)
    unused = UNUSED[population.neuron.neuron]
    return {field: values[field] for field in PARAMETERS if field in values and field not in unused}


def connection_values(connection: Connection) -> dict[str, Value]:
    return {field: value for field, value in vars(connection).items() if field in PARAMETERS}
