"""Compiled coupling of populations: the right-hand side of a whole network, whatever the model.

The state holds each population's variables in turn, then each synapse's, then the stages of the distributed
delays. A kernel that can fail returns 0, or 1 plus the index of the population that left its table.
"""

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from continuation.simd import Emitter, intrinsic
from continuation.systems.system import Floats
from fp_rates.compiled import inner, kernel, short_loops, subroutine
from fp_rates.meanfield.synapses import SHORTEST_TIME, delay_stage, reciprocals, weights
from fp_rates.quantities.tables.lookup import pointer
from fp_rates.reduced.layout import (
    CODE,
    INPUT_COUNT,
    LINK,
    POPULATION,
    POPULATION_BYTES,
    SYNAPSE,
    RecordArray,
    Records,
    offset,
)

# An unsigned index spares Numba's test for a negative one.
unsigned = np.uint64
_SIGNALS_BYTE, _SYNAPSE_BYTES = 8 * offset("signals"), SYNAPSE.itemsize


@intrinsic
def _call(context: Context, function: types.Type, arguments: types.BaseTuple) -> Emitter:
    """Call the `callback` at this address on a tuple of integers."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list) -> ir.Value:
        word, count = ir.IntType(64), len(arguments)
        callee = builder.inttoptr(args[0], ir.FunctionType(word, [word] * count).as_pointer())
        return builder.call(callee, [builder.extract_value(args[1], k) for k in range(count)])

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), generate


@intrinsic
def _untyped(context: Context, address: types.Type) -> Emitter:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list) -> ir.Value:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@inner
def at(array: Floats | RecordArray, index: int) -> np.int64:
    """The address of a float in a contiguous array."""
    return np.int64(array.ctypes.data) + 8 * index


@inner
def run(function: int, populations: RecordArray, k: int, x: int, extra: int, out: int) -> int:
    """Call generated code for population k."""
    return _call(function, (at(populations, 0) + k * POPULATION_BYTES, x, extra, out)) * (k + 1)


@inner
def run_synapse(function: int, synapses: RecordArray, k: int, x: int, out: int) -> None:
    _call(function, (at(synapses, 0) + k * _SYNAPSE_BYTES, x, 0, out))


@inner
def send(records: Records, k: int, x: int, velocity: int) -> int:
    """Set the signals of population k from the addresses of the network's state and its derivative."""
    code, populations = records.code[0], records.populations
    own = 8 * k * code.size
    signals = at(populations, 0) + k * POPULATION_BYTES + _SIGNALS_BYTE
    return run(code.signals, populations, k, x + own, velocity + own, signals)


@kernel(_nrt=False, forceinline=True, no_cfunc_wrapper=True)
def refresh(records: Records) -> None:
    """Update what follows from the parameters, and from where the records lie."""
    populations, connections, links = records.populations, records.connections, records.links
    for k in range(len(populations)):
        population = populations[k]
        population.per_C, population.per_tau_w = 1 / population.C, 1 / population.tau_w
        population.external[0] = population.mu_ext
        population.external[1] = population.sigma_ext * population.sigma_ext
    synapses = records.synapses
    for k in range(len(synapses)):
        synapse = synapses[k]
        synapse.external[0] = synapse.external[1] = 0.0
        synapse.feeds = at(populations[synapse.target].inputs, 0)
    for index in range(len(records.poisson)):
        source = records.poisson[index]
        external = (
            synapses[source.synapse].external if source.synapse >= 0 else populations[source.target].external
        )
        mean, variance = weights(source.K, source.J, source.J_sd)
        external[0] += mean * source.rate_hz / 1000
        external[1] += variance * source.rate_hz / 1000
        if source.synapse >= 0 and source.J:
            synapses[source.synapse].J = source.J
    for index in range(len(connections)):
        c, link = connections[index], links[index]
        link.first, link.stages = c.first, c.stages
        link.mean, link.variance = weights(c.K, c.J, c.J_sd)
        link.speed = c.stages / max(c.tau_d, SHORTEST_TIME)
        link.reads = at(c.arriving if c.lag else populations[c.source].signals, 0)
        link.feeds = at(synapses[c.synapse].inputs if c.synapse >= 0 else populations[c.target].inputs, 0)
        # Any J gives the sign. It is never reset, since a simulation takes some connections out of these.
        if c.synapse >= 0 and c.J:
            synapses[c.synapse].J = c.J
    for k in range(len(synapses)):
        synapse = synapses[k]
        synapse.speed, synapse.per_max, synapse.pace = reciprocals(
            synapse.tau_s, synapse.mu_max, synapse.J, synapse.hard_leak
        )


@inner
def begin_sums(order: int, receivers: RecordArray, external: float) -> None:
    """Set the inputs of populations or of synapses to this multiple of the external ones."""
    short_loops()
    for k in range(len(receivers)):
        for moment in range(2):
            receivers[k].inputs[moment] = external * receivers[k].external[moment]
        if order:
            for moment in range(2, INPUT_COUNT):
                receivers[k].inputs[moment] = external * receivers[k].external[moment]


@inner
def gather(order: int, links: RecordArray, x: Floats, velocity: Floats) -> None:
    """Add each connection's input to the sums, and advance the delay stages. This is linear."""
    short_loops()
    for index in range(len(links)):
        link = links[index]
        signals, inputs = pointer(link.reads), pointer(link.feeds)
        mean, variance, speed = link.mean, link.variance, link.speed
        r, r_dot, r_ddot = signals[0], signals[1], signals[2]
        stage, left = unsigned(link.first), link.stages
        while left > 0:
            r, r_dot, r_ddot = delay_stage(speed, x[stage], r, r_dot)
            velocity[stage] = r_dot
            stage, left = stage + unsigned(1), left - 1
        inputs[0] += mean * r
        inputs[1] += variance * r
        if order:
            inputs[2] += mean * r_dot
            inputs[3] += variance * r_dot
            inputs[4] += mean * r_ddot
            inputs[5] += variance * r_ddot


# Numba makes arrays from addresses only with its reference counts on, even though these have none.
@kernel(_nrt=True, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def couple(
    order: int,
    code_at: int,
    populations: int,
    count: int,
    links: int,
    link_count: int,
    x: int,
    decay: int,
    velocity: int,
) -> None:
    """From the populations' signals to their inputs. It takes addresses, as generated code has them."""
    short_loops()
    code = carray(_untyped(code_at), 1, CODE)[0]
    begin_sums(order, carray(_untyped(populations), count, POPULATION), 1.0)
    begin_sums(order, carray(_untyped(code.synapses), code.synapse_count, SYNAPSE), 1.0)
    gather(order, carray(_untyped(links), link_count, LINK), pointer(x), pointer(velocity))
    if code.synapse_count:
        own = 8 * count * code.size
        _call(
            code.transmit,
            (populations, count, code.synapses, code.synapse_count, x + own, decay + own, velocity + own),
        )


@inner
def _places(records: Records, x: Floats, velocity: Floats, decay: Floats) -> tuple[int, ...]:
    """The arguments of `couple` after the first."""
    code, populations, links = records.code, records.populations, records.links
    return (
        at(code, 0),
        at(populations, 0),
        len(populations),
        at(links, 0),
        len(links),
        at(x, 0),
        at(decay, 0),
        at(velocity, 0),
    )


@inner
def _flow(records: Records, k: int, x: Floats, velocity: Floats, decay: Floats) -> int:
    own = k * records.code[0].size
    return run(records.code[0].flow, records.populations, k, at(x, own), at(decay, own), at(velocity, own))


@inner
def _eliminate(matrix: Floats, count: int) -> None:
    """Solve the system whose right-hand side is column `count`, in place and with row pivoting."""
    for column in range(count):
        pivot = column
        for row in range(column + 1, count):
            if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                pivot = row
        for j in range(column, count + 1):
            matrix[column, j], matrix[pivot, j] = matrix[pivot, j], matrix[column, j]
        for j in range(count, column - 1, -1):
            matrix[column, j] /= matrix[column, column]
        for row in range(count):
            if row != column and matrix[row, column] != 0:
                for j in range(count, column - 1, -1):
                    matrix[row, j] -= matrix[row, column] * matrix[column, j]


@subroutine
def _subtract_probed_gains(records: Records, x: Floats, velocity: Floats, decay: Floats) -> None:
    """What synapses with states pass on at once depends on the state, so raise each signal by one and see."""
    populations, work = records.populations, records.work
    count, top = len(populations), records.code[0].order
    for probed in range(-1, count):
        kept = populations[probed].signals[top]
        populations[probed].signals[top] = kept + (probed >= 0)
        couple(top, *_places(records, x, velocity, decay))
        populations[probed].signals[top] = kept
        for k in range(count):
            inputs = populations[k].inputs
            effect = inputs[2 * top] * work[k, count + 1] + inputs[2 * top + 1] * work[k, count + 2]
            if probed < 0:
                work[k, count + 3] = effect
            else:
                work[k, probed] -= effect - work[k, count + 3]


# It would inherit `forceinline` from its caller, and take the registers of the loop that it seldom serves.
@kernel(_nrt=False, forceinline=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _close_loop(records: Records, x: Floats, velocity: Floats, decay: Floats) -> None:
    """Without a delay, the rate's highest derivative is its own input. It enters linearly: solve for it."""
    populations, links, work = records.populations, records.links, records.work
    count, top = len(populations), records.code[0].order
    for k in range(count):
        population = populations[k]
        assumed = population.signals[top]
        send(records, k, at(x, 0), at(velocity, 0))
        found = population.signals[top]
        for j in range(count):
            work[k, j] = 1.0 if j == k else 0.0
        work[k, count] = found - assumed
        for moment in range(2):
            kept = population.inputs[2 * top + moment]
            population.inputs[2 * top + moment] = kept + 1
            _flow(records, k, x, velocity, decay)
            send(records, k, at(x, 0), at(velocity, 0))
            work[k, count + 1 + moment] = population.signals[top] - found
            population.inputs[2 * top + moment] = kept
        population.signals[top] = assumed
    if len(records.synapses):
        _subtract_probed_gains(records, x, velocity, decay)
    else:
        for index in range(len(links)):
            c, link = records.connections[index], links[index]
            if c.lag == 0 and c.stages == 0:
                work[c.target, c.source] -= (
                    link.mean * work[c.target, count + 1] + link.variance * work[c.target, count + 2]
                )
    _eliminate(work, count)
    for k in range(count):
        populations[k].signals[top] += work[k, count]
    couple(top, *_places(records, x, velocity, decay))
    for k in range(count):
        _flow(records, k, x, velocity, decay)


@inner
def network_flow(records: Records, x: Floats, velocity: Floats, decay: Floats, leap: int) -> int:
    """Fill `velocity` with x', given the external input and what arrives over the fixed delays.

    `leap` is 0, or the address of (steps, dt, len(x)): that many Euler steps then come first, and are counted
    down. They hold all that is outside x constant, and do not close an implicit loop.
    """
    code = records.code[0]
    outside = _call(code.network, (*_places(records, x, velocity, decay), leap))
    if code.implicit and not outside:
        _close_loop(records, x, velocity, decay)
    return outside
