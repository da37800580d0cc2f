"""The rules of the package's layout that neither the linters nor the type checker can see."""

import ast
import typing
from pathlib import Path

import numpy as np
import pytest

import interface
import jaxlife as jl
from jaxlife._core.cache import source_files
from jaxlife.data.rows import Rows
from jaxlife.distributions.catalogue.names import GENERATORS, MODELS
from jaxlife.distributions.public.model import spec_of
from jaxlife.estimation.estimator import MAXIMUM_LIKELIHOOD
from jaxlife.estimation.optima import optima_of
from jaxlife.simulation.results.study import experiment_of
from results import TIMES, result

pytestmark = pytest.mark.quick

PACKAGE = Path(jl.__file__).parent
FILES = sorted(PACKAGE.rglob("*.py"))
# Public despite the underscore: the methods of named tuples, and os._exit.
STANDARD = {"_asdict", "_fields", "_replace", "_exit"}


def foreign_reads(source):
    """The underscored attributes that a module reads, and that none of its classes defines."""
    nodes, defined, read = list(ast.walk(ast.parse(source))), set(STANDARD), set()
    for statement in (s for node in nodes if isinstance(node, ast.ClassDef) for s in node.body):
        match statement:
            case (
                ast.FunctionDef(name=name)
                | ast.AnnAssign(target=ast.Name(name))
                | ast.Assign(targets=[ast.Name(name)])
            ):
                defined.add(name)
    for node in nodes:
        match node:
            case ast.Attribute(ast.Name("self" | "cls"), name, context):
                defined |= {name} if isinstance(context, ast.Store) else set()
            case ast.Attribute(_, name, ast.Load()) if name[0] == "_" and name[-2:] != "__":
                read.add(name)
    return read - defined


def test_no_module_reads_the_private_attributes_of_another():
    assert foreign_reads("class A:\n _own: int\nf(a._own, a._other, self._base)") == {"_other"}
    found = {str(file): foreign_reads(file.read_text(encoding="utf-8")) for file in FILES}
    assert {file: names for file, names in found.items() if names} == {}


def test_the_cache_notices_a_change_in_any_file():
    assert set(FILES) <= set(source_files())


def test_the_public_modules_list_the_catalogue():
    assert interface.names_in(jl.models) == sorted(MODELS)
    assert interface.names_in(jl.generators) == sorted(GENERATORS)
    assert [name for name in MODELS if spec_of(getattr(jl.models, name)) is not MODELS[name]] == []


def axes_of(record, **known):
    """The length of each named axis, which must be the same wherever the name appears."""
    hints, lengths = typing.get_type_hints(type(record), include_extras=True), dict(known)
    named = {k: v.__metadata__[0].split() for k, v in hints.items() if hasattr(v, "__metadata__")}
    assert named, f"{type(record).__name__} names no axes"
    for field, axes in named.items():
        array, where = getattr(record, field), f"{type(record).__name__}.{field}"
        assert isinstance(array, np.ndarray), where
        assert array.ndim == len(axes), where
        for axis, length in zip(axes, array.shape, strict=True):
            wanted = int(axis) if axis.isdigit() else lengths.setdefault(axis, length)
            assert length == wanted, f"{where}, along {axis}"
    return lengths


def test_the_records_of_a_fit_have_the_axes_that_they_name():
    # The axes differ in length, so that one cannot pass for another.
    times = np.array(TIMES)
    rows = Rows.of([jl.Lifetimes(times * factor, times * factor < 3) for factor in (1, 1.5, 2)])
    problem, found = MAXIMUM_LIKELIHOOD.explore(spec_of("weibull"), rows, None)
    optima = optima_of(problem, found)
    evaluation = problem.evaluate(found.climbs.theta[:, :3], np.arange(3))
    known = {"slots": 2, "samples": 3, "fits": 3, "edges": 4, "rows": 24}
    known = axes_of(found.climbs, **known)
    assert known["climbs"] > 3
    assert len(problem.samples.parts) == 2
    records = rows, rows.columns, problem.samples, evaluation, found, optima
    for record in records:
        axes_of(record, **known)
    for part in problem.samples.parts:
        axes_of(part, samples=3, rows=part.sizes.sum())


def test_the_replicates_of_a_study_have_the_axes_that_they_name():
    for replicates in experiment_of(result("study")).outcomes:
        axes_of(replicates, quantities=3, replicates=6)
