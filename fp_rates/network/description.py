"""From a user's names and values to checked populations, sources and connections."""

import dataclasses
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from fp_rates.errors import InputError
from fp_rates.network import definitions
from fp_rates.network.checks import ParameterError, neuron_fault, noise_fault, synapse_fault, unit_slip
from fp_rates.network.definitions import Definitions, Step
from fp_rates.network.expressions import Expression
from fp_rates.network.names import FLAT_NAME, Address, Names, Slot
from fp_rates.network.parameters import PARAMETERS, UNUSED, Value, canonical_name, check_limits, parameter
from fp_rates.network.parts import Connection, Neuron, Population, Source
from fp_rates.network.text import quote
from fp_rates.network.units import read_quantity
from fp_rates.network.values import checked, is_in_other_unit, read_value

#: The tables of a description, each with an example of a key.
SECTIONS = {"parameters": "g", "populations": "E", "sources": "X", "connections": "E_to_I"}

_PARTS = {"neuron": Neuron(), "population": Population, "source": Source, "connection": Connection}
DEFAULTS: dict[str, Any] = {
    field: getattr(_PARTS[own.group], field, None) for field, own in PARAMETERS.items()
}
# Two ways to state one thing, of which the later or the more specific one holds.
_RIVALS = {"g_L": "tau_m", "tau_m": "g_L"}
_BOTH_RIVALS = "Both g_L and tau_m are given, but tau_m is C / g_L; keep one."
_NOISE_FIELDS = {"sigma_ext", "rate_hz", "K", "J", "J_sd"}
_SYNAPSE_FIELDS = {"tau_s", "mu_max", "synapse", "J"}


class Description(NamedTuple):
    """All that a `Network` holds."""

    names: Names
    populations: tuple[Population, ...]
    sources: tuple[Source, ...]
    connections: tuple[Connection, ...]
    definitions: Definitions
    #: The values that no part holds: named parameters, a tau_m that was given, and a tau_w that is idle.
    extra: Mapping[Slot, float]
    #: Where the user gave E_L or E_w.
    stated: frozenset[Slot]

    @property
    def is_flat(self) -> bool:
        return self.names.senders == (FLAT_NAME,) and len(self.connections) == 1

    def value(self, slot: Slot) -> Any:
        if slot in self.extra:
            return self.extra[slot]
        group = PARAMETERS[slot.field].group
        if group == "neuron":
            return getattr(self.populations[slot.owner].neuron, slot.field)
        parts = {"population": self.populations, "source": self.sources, "connection": self.connections}
        return getattr(parts[group][slot.owner], slot.field)


class Setting(NamedTuple):
    """A converted value. `bare` means that its unit was left out, so that it may be a slip."""

    value: Value | Expression
    bare: bool = False


Settings = dict[str, Setting]


def _read_setting(field: str, value: object, named: Collection[str], *, trusted: bool) -> Setting:
    """A trusted value comes from a program, and is not suspected of being in the wrong unit."""
    converted = read_value(field, value, named)
    if trusted or not isinstance(converted, float):
        return Setting(converted)
    try:
        return Setting(converted, read_quantity(value).dimension is None)
    except InputError:  # It was computed, as "1/30" is.
        return Setting(converted, True)


def _read_table(table: object, names: Names, owner: str = "", home: str = "", *, trusted: bool) -> Settings:
    """The values of one population, source or connection, or the defaults for all if there is no `owner`."""
    if not isinstance(table, Mapping):
        message = f"{owner} must be a table of parameters, not {quote(table)}."
        raise ParameterError(message, [(owner, "")])
    settings: Settings = {}
    for key, value in table.items():
        try:
            field = canonical_name(key, names.parameters)
            if field in names.parameters:
                raise InputError(f"{field} is a named parameter; set it under [parameters] alone.")
            if field not in PARAMETERS:
                raise InputError(f"Set {quote(key)} in the table of its population or connection.")
            if field in settings:
                raise InputError(f"{field} is given twice, the second time as {quote(key)}; keep one.")
            if _RIVALS.get(field) in settings:
                raise InputError(_BOTH_RIVALS)
            if owner and home != (own_home := PARAMETERS[field].home):
                raise InputError(
                    f"{field} belongs to a {own_home}; move it there, or to the top as a default."
                )
            settings[field] = _read_setting(field, value, names.parameters, trusted=trusted)
        except InputError as error:
            raise ParameterError(f"{owner}: {error}" if owner else str(error), [(owner, str(key))]) from None
    return settings


def build(data: Mapping[str, object], *, trusted: bool) -> tuple[Description, list[str]]:
    """The network that a file's keys and tables mean, and a warning for each value that nothing uses."""
    tables = _sections(data)
    names = Names(
        *(list(tables[section]) for section in ("populations", "connections", "sources", "parameters"))
    )
    shared = _read_table({key: data[key] for key in data if key not in SECTIONS}, names, trusted=trusted)
    settings: dict[Slot, Setting] = {}
    for name, (key, value) in zip(names.parameters, tables["parameters"].items(), strict=True):
        try:
            settings[Slot(name, 0)] = _read_setting(name, value, names.parameters, trusted=True)
        except InputError as error:
            raise ParameterError(str(error), [("parameters", key)]) from None

    def own_settings(home: str) -> Iterable[tuple[Settings, Settings]]:
        """What each table gives, alone and with the defaults."""
        defaults = {field: setting for field, setting in shared.items() if PARAMETERS[field].home == home}
        if not tables[f"{home}s"] and (stray := [f for f in defaults if defaults[f].value != DEFAULTS[f]]):
            example = (
                "[sources.X]" if home == "source" else f"{names.populations[0]}_to_{names.populations[0]}"
            )
            message = f"{stray[0]} is set, but there is no {home}; add one, such as {example}."
            raise ParameterError(message, [("", stray[0])])
        for name, table in tables[f"{home}s"].items():
            own = _read_table(table, names, name, home, trusted=trusted or home != "population")
            yield own, {field: defaults[field] for field in defaults if _RIVALS.get(field) not in own} | own

    given = [(shared, tuple(range(len(names.populations))))]
    for index, (own, merged) in enumerate(own_settings("population")):
        given.insert(-1, (own, (index,)))
        settings |= {Slot(field, index): setting for field, setting in merged.items()}
    for index, (_, merged) in enumerate(own_settings("source")):
        if "rate_hz" not in merged:
            name = names.sources[index]
            raise ParameterError(f"The source {name} has no rate; give it rate_hz.", [(name, "")])
        settings[Slot("rate_hz", index)] = merged["rate_hz"]
    connections = []
    for (_, merged), ((source, target), index) in zip(
        own_settings("connection"), names.ends.items(), strict=True
    ):
        # There may be 250,000 of these, so their plain numbers go straight into place.
        numbers: dict[str, Any] = {}
        for field, setting in merged.items():
            if isinstance(setting.value, Expression):
                settings[Slot(field, index)] = setting
            else:
                numbers[field] = setting.value
        connections.append(Connection(source=source, target=target, **numbers))

    populations = tuple(Population(name=name) for name in names.populations)
    sources = tuple(Source(name=name, rate_hz=0.0) for name in names.sources)
    blank = Description(names, populations, sources, tuple(connections), {}, {}, frozenset())
    built = _applied(blank, settings, _NOISE_FIELDS | _SYNAPSE_FIELDS)
    return built, [message for own, indices in given for message in _ignored(own, built, indices)]


def _sections(data: Mapping[str, object]) -> dict[str, Mapping[str, object]]:
    """The four tables. A description without populations has one, connected to itself."""
    tables = {section: data[section] for section in SECTIONS if data.get(section) is not None}
    if "populations" not in tables:
        for section in sorted(tables.keys() & {"sources", "connections"}):
            message = f"There are {section} but no populations; add a table for each population."
            raise ParameterError(message, [("", section)])
        tables |= {"populations": {FLAT_NAME: {}}, "connections": {f"{FLAT_NAME}_to_{FLAT_NAME}": {}}}
    found = {}
    for section, example in SECTIONS.items():
        if not isinstance(table := tables.get(section, {}), Mapping):
            entry = "value" if section == "parameters" else "table"
            wanted = f"one named {entry} each, such as {section}.{example}"
            message = f"{section} must hold {wanted}, not {quote(table)}."
            raise ParameterError(message, [("", section)])
        found[section] = table
    return found


def changed(
    description: Description, changes: Mapping[str, object], *, trusted: bool
) -> tuple[Description, list[str]]:
    """As `build`, for new values of some parameters. A dotted name wins over a bare one."""
    names = description.names
    settings: dict[Slot, Setting] = {}
    given: dict[tuple[bool, Address], Setting] = {}
    for name in sorted(changes, key=lambda name: "." in str(name)):
        field, group, indices = address = names.locate(name)
        if ("." in name, address) in given:
            raise InputError(f"{canonical_name(name, names.parameters)} is given twice; keep one.")
        if ("." in name, (_RIVALS.get(field), group, indices)) in given:
            raise InputError(_BOTH_RIVALS)
        given["." in name, address] = setting = _read_setting(
            field, changes[name], names.parameters, trusted=trusted
        )
        for index in indices:
            settings[Slot(field, index)] = setting
            if field in _RIVALS:
                settings.pop(Slot(_RIVALS[field], index), None)
    new = _applied(description, settings)
    return new, [
        message
        for (_, (field, group, indices)), setting in given.items()
        if group == "neuron"
        for message in _ignored({field: setting}, new, indices)
    ]


def _applied(
    old: Description, settings: Mapping[Slot, Setting], recheck: Collection[str] = ()
) -> Description:
    """The network with all of `settings` at once, so that their order cannot matter, and all that follows."""

    def is_used(slot: Slot) -> bool:
        if parameter(slot.field).group != "neuron":
            return True
        given = settings.get(Slot("neuron", slot.owner))
        kind = given.value if given else old.populations[slot.owner].neuron.neuron
        return slot.field not in UNUSED[str(kind)]

    defined = definitions.overridden(old.definitions, settings)
    defined |= {slot: value for slot, (value, _) in settings.items() if isinstance(value, Expression)}
    defined = {slot: expression for slot, expression in defined.items() if is_used(slot)}
    values = {slot: setting for slot, setting in settings.items() if slot not in defined and is_used(slot)}
    for step in definitions.steps(defined, old.names, old.connections) if defined else ():
        for operand in step.operands:
            if is_used(step.slot) and not is_used(operand):
                raise _refusal(step, old.names, f"this kind of neuron has no {operand.field}; give a number.")
        if step.slot in settings or any(operand in values for operand in step.operands):
            values[step.slot] = Setting(_computed(step, values, old))
    for slot, expression in list(defined.items()):
        # A current is divided at once, unless C follows other values.
        if (
            expression.names == ("C",)
            and is_in_other_unit(expression)
            and Slot("C", slot.owner) not in defined
        ):
            del defined[slot]

    new = _with_values(old._replace(definitions=defined), values)
    fields = {slot.field for slot in values}.union(recheck)
    if fields & _NOISE_FIELDS and (fault := noise_fault(new.populations, new.sources, new.connections)):
        raise _error(new.names, *fault)
    if fields & _SYNAPSE_FIELDS and (fault := synapse_fault(new.connections, new.names.connections)):
        raise _error(new.names, *fault)
    return new._replace(stated=old.stated | {slot for slot in settings if slot.field in ("E_L", "E_w")})


def _computed(step: Step, values: Mapping[Slot, Setting], old: Description) -> float | int:
    operands = [values[slot].value if slot in values else old.value(slot) for slot in step.operands]
    try:
        number = step.expression.value(operands)  # type: ignore[arg-type]
    except InputError as error:
        raise ParameterError(f"{old.names.of(step.slot)}: {error}", [old.names.place(step.slot)]) from None
    if parameter(step.slot.field).type is int and abs(number - round(number)) <= 1e-12 * abs(number):
        number = round(number)
    try:
        return checked(step.slot.field, number)
    except InputError as error:
        at = ", ".join(
            f"{slot.field} = {value:.8g}" for slot, value in zip(step.operands, operands, strict=True)
        )
        raise _refusal(step, old.names, f"at {at}, {error}") from None


def _refusal(step: Step, names: Names, cause: str) -> ParameterError:
    places = [names.place(slot) for slot in (step.slot, *step.operands)]
    return ParameterError(f"{names.of(step.slot)} is {quote(step.expression.text)}, but {cause}", places)


def _error(names: Names, message: str, fields: Iterable[str], index: int) -> ParameterError:
    """A fault of the population or connection at `index`, which these fields of it bring about."""
    places = [names.place(Slot(field, index)) for field in fields]
    return ParameterError(message if names.senders == (FLAT_NAME,) else f"{places[0][0]}: {message}", places)


def _with_values(old: Description, values: Mapping[Slot, Setting]) -> Description:
    of_parts: dict[tuple[str, int], Settings] = defaultdict(dict)
    for (field, index), setting in values.items():
        of_parts[parameter(field).home, index][field] = setting
    populations, sources, connections = list(old.populations), list(old.sources), list(old.connections)
    extra: dict[Slot, Any] = dict(old.extra)
    for (home, index), settings in of_parts.items():
        numbers: dict[str, Any] = {field: setting.value for field, setting in settings.items()}
        if home == "named":
            extra |= {Slot(name, 0): number for name, number in numbers.items()}
        elif home == "source":
            sources[index] = dataclasses.replace(sources[index], **numbers)
        elif home == "connection":
            connections[index] = Connection(**(vars(connections[index]) | numbers))
        else:
            populations[index], own_extra = _updated_population(old, index, settings)
            for field in ("tau_m", "tau_w"):
                extra.pop(Slot(field, index), None)
            extra |= own_extra
    return old._replace(
        populations=tuple(populations), sources=tuple(sources), connections=tuple(connections), extra=extra
    )


def _updated_population(
    old: Description, index: int, settings: Settings
) -> tuple[Population, dict[Slot, Any]]:
    """The population with these values, and those of them that it does not hold."""
    population, tau_m, tau_w = old.populations[index], Slot("tau_m", index), Slot("tau_w", index)
    own: dict[str, Any] = {field: setting.value for field, setting in settings.items()}
    own.setdefault("tau_w", old.value(tau_w))
    of_neuron = {field: own.pop(field) for field in settings if PARAMETERS[field].group == "neuron"}
    given_tau_m, neuron, extra = of_neuron.pop("tau_m", old.extra.get(tau_m)), population.neuron, {}
    if definitions.has_own_tau_m(old.definitions, index):
        extra[tau_m] = given_tau_m
    if of_neuron:
        # What a kind does not use keeps its default, so that equal dynamics mean an equal Neuron.
        unused = UNUSED[of_neuron.get("neuron", neuron.neuron)]
        of_neuron |= {field: DEFAULTS[field] for field in unused if field != "tau_m"}
        neuron = dataclasses.replace(neuron, **of_neuron)
    for field, (value, bare) in settings.items():
        if bare and isinstance(value, float) and (slip := unit_slip(field, value, neuron)):
            raise _error(old.names, slip, [field], index)
    if of_neuron and (fault := neuron_fault(neuron)):
        raise _error(old.names, *fault, index)
    try:
        check_limits("tau_w", own["tau_w"])
    except InputError as error:
        if own.get("a", population.a) or own.get("b", population.b):
            raise _error(old.names, str(error), ["tau_w"], index) from None
        # Without adaptation w stays zero, whatever its time constant. The equations still divide by one.
        extra[tau_w], own["tau_w"] = own["tau_w"], DEFAULTS["tau_w"]
    return dataclasses.replace(population, neuron=neuron, **own), extra


def _ignored(settings: Settings, description: Description, indices: Iterable[int]) -> list[str]:
    """Messages for the values that none of these populations' neurons uses."""
    kinds = sorted({description.populations[index].neuron.neuron for index in indices})
    return [
        f"{field} has no effect on a {' or '.join(kinds)} neuron and is ignored"
        + ("; such a neuron fires at V_s." if field == "V_T" else ".")
        for field, setting in settings.items()
        # Even at its default, V_T is easily taken for the threshold of a leaky neuron.
        if (field == "V_T" or setting.value != DEFAULTS[field])
        and all(field in UNUSED[kind] for kind in kinds)
    ]
