"""Which side each `where` of a formula takes at each of many points. Nothing is compiled."""

import collections
import linecache
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

import jaxlife
from jaxlife._core.interpreter.arrays import REARRANGING
from jaxlife._core.interpreter.elementwise import elementwise
from jaxlife._core.jaxprs import called_program, live_equations

PACKAGE = jaxlife.__path__[0]
FIELDS = ("logpdf", "logcdf", "logsf", "log_hazard", "log_reversed")


class Step(NamedTuple):
    name: str
    operands: list
    result: np.ndarray
    source: object


class Branch(NamedTuple):
    condition: int  # one line may hold several
    line: str  # of source, that states the condition
    outcome: bool


class Walk:
    """A family's formula, run in NumPy at times `x`, each with its own column of `values`."""

    def __init__(self, family, x, values):
        def fields(place, *values):
            tails = family.at_values(values).at_place(place)
            return [getattr(tails, field) for field in FIELDS]

        self.steps, self.size = [], len(x)
        with jax.enable_x64(True), np.errstate(all="ignore"):
            inputs = [family.support(values).place(x), *values]
            results = self._call(jax.make_jaxpr(fields)(*inputs), inputs, None)
        self.results = dict(zip(FIELDS, results, strict=True))

    def _call(self, program, inputs, caller):
        """Inside JAX's own functions, an operation goes by the line that called them."""
        jaxpr = program.jaxpr
        known = dict(zip(jaxpr.constvars + jaxpr.invars, [*program.consts, *inputs], strict=True))
        is_ours = caller is None or PACKAGE in jaxpr.debug_info.func_src_info

        def read(atom):
            return np.asarray(atom.val) if isinstance(atom, Literal) else known[atom]

        for equation in live_equations(jaxpr.eqns, jaxpr.outvars)[0]:
            operands, source = list(map(read, equation.invars)), equation if is_ours else caller
            if (called := called_program(equation)) is not None:
                results = self._call(called, operands, source)
            else:
                if function := elementwise(equation):
                    found = function(*operands)
                elif function := REARRANGING.get(equation.primitive.name):
                    found = function(equation, *operands, **equation.params)
                else:
                    found = equation.primitive.bind(*operands, **equation.params)
                # Results are told apart by identity, so each is a view of its own.
                results = [np.asarray(found).view()]
                self.steps.append(Step(equation.primitive.name, operands, results[0], source))
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def branches(self, field):
        """The points at which each is taken. One whose result is then discarded does not count."""
        made = {id(step.result): step for step in self.steps}
        used = collections.defaultdict(bool, {id(self.results[field]): True})
        taken = collections.defaultdict(bool)
        for step in reversed(self.steps):
            if (here := used.get(id(step.result))) is None:
                continue
            if step.name != "select_n":
                for operand in step.operands:
                    used[id(operand)] = used[id(operand)] | here
                continue
            condition, *cases = step.operands
            origin = made.get(id(condition))
            while origin and origin.name == "broadcast_in_dim":
                origin = made.get(id(origin.operands[0]))
            varies = origin and origin.result.shape[:1] == (self.size,)
            for outcome, case in zip((False, True), cases, strict=True):
                chosen = condition == outcome
                chosen = here & (chosen.reshape(self.size, -1).any(1) if varies else chosen.any())
                used[id(case)] = used[id(case)] | chosen
                if varies:
                    taken[Branch(id(origin), _line(origin.source), outcome)] |= chosen
        return taken


def _line(equation):
    frame = next(f for f in equation.source_info.traceback.frames if PACKAGE in f.file_name)
    return linecache.getline(frame.file_name, frame.line_num).strip()
