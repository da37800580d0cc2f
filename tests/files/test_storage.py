import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import jaxlife as jl
from jaxlife.files.storage.record import Record
from results import MAKERS, STUDY, TIMES, result

pytestmark = pytest.mark.quick

FORMAT_1 = Path(__file__).parent.parent / "data" / "format1"
FORMAT_2 = FORMAT_1.with_name("format2")
FORMAT_3 = FORMAT_1.with_name("format3")


@pytest.mark.parametrize("kind", MAKERS)
def test_every_result_comes_back_whole(kind, tmp_path):
    jl.save(result(kind), tmp_path / "result")
    loaded = jl.load(tmp_path / "result")
    assert type(loaded) is type(result(kind))
    np.testing.assert_equal(loaded.to_dict(), result(kind).to_dict())
    assert str(loaded) == str(result(kind))


def assert_contains(found, expected):
    """Later releases may add to a result, but what was there stays."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_contains(found[key], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_contains(*pair)
    else:
        assert found == (
            pytest.approx(expected, rel=1e-12) if isinstance(expected, float) else expected
        )


@pytest.mark.parametrize("file", sorted(FORMAT_1.glob("*.jaxlife")), ids=lambda file: file.stem)
def test_format_1_still_opens(file):
    expected = json.loads((FORMAT_1 / "expected.json").read_text())[file.stem]
    assert_contains(json.loads(jl.load(file).to_json()), expected)


def test_results_of_format_1_still_compute():
    fit, study = jl.load(FORMAT_1 / "fit.jaxlife"), jl.load(FORMAT_1 / "study.jaxlife")
    assert jl.loglik(fit.distribution, fit.data) == pytest.approx(fit.loglik)
    assert jl.load(FORMAT_1 / "batch.jaxlife")["c"].params == pytest.approx(fit.params)
    assert jl.fit("weibull", study.sample(2, 30)).loglik == pytest.approx(
        study.replicates(30)["loglik"][2]
    )


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "checkpoint", tmp_path / "checkpoint")
    done = []
    study = jl.simulate(**STUDY, checkpoint=folder, progress=lambda count, _: done.append(count))
    assert (done[0], done[-1]) == (3, 12)
    np.testing.assert_allclose(
        study.to_pandas().rmse, jl.load(FORMAT_1 / "study.jaxlife").to_pandas().rmse, rtol=1e-7
    )


def test_a_checkpoint_with_outdated_limits_is_corrected(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "checkpoint_log", tmp_path / "checkpoint")
    design = STUDY | {"sizes": [20], "censoring": None, "derived": ["sf(2)"], "interval": "log"}
    with pytest.warns(jl.JaxlifeWarning, match="being corrected"):
        corrected = jl.simulate(**design, checkpoint=folder)
    done = []
    resumed = jl.simulate(**design, checkpoint=folder, progress=lambda n, _: done.append(n))
    assert corrected.to_json() == resumed.to_json() == jl.simulate(**design).to_json()
    assert done == [6]


def test_format_2_still_opens(python):
    """In a new process, where none of its models has been defined."""
    program = f"""
import json, pathlib, jaxlife as jl
found = {{f.stem: jl.load(f) for f in pathlib.Path({str(FORMAT_2)!r}).glob("*.jaxlife")}}
print(json.dumps({{name: json.loads(result.to_json()) for name, result in found.items()}}))
for fit in (found["fit"], found["named"], found["support_end"]):
    print(jl.loglik(fit.distribution, fit.data) - fit.loglik)
"""
    found, *gaps = python(program).splitlines()
    assert_contains(json.loads(found), json.loads((FORMAT_2 / "expected.json").read_text()))
    assert list(map(float, gaps)) == pytest.approx([0, 0, 0], abs=1e-9)


@pytest.mark.parametrize(
    "file", sorted(FORMAT_3.parent.glob("format[34]/*.jaxlife")), ids=lambda file: file.stem
)
def test_later_formats_still_open(file):
    expected = json.loads(file.with_name("expected.json").read_text())[file.stem]
    assert_contains(json.loads(jl.load(file).to_json()), expected)
    assert json.loads(zipfile.Path(file, "result.json").read_text())["format"] == int(
        file.parent.name[-1]
    )


def test_a_checkpoint_of_several_models_still_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_3.with_name("format4") / "checkpoint", tmp_path / "checkpoint")
    before = sorted(folder.rglob("*"))
    study = jl.simulate(**STUDY, fit_model=["exponential", "weibull"], checkpoint=folder)
    assert sorted(folder.rglob("*")) == before
    assert_contains(
        json.loads(study.to_json())["selection"],
        json.loads(result("study_of_models").to_json())["selection"],
    )


def test_an_extended_checkpoint_still_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_3 / "checkpoint", tmp_path / "checkpoint")
    design = STUDY | {"replicates": 9, "sizes": [10, 20, 30], "methods": ["mle", "mps"]}
    before, study = sorted(folder.iterdir()), jl.simulate(**design, checkpoint=folder)
    assert sorted(folder.iterdir()) == before
    fit = jl.fit("weibull", study.sample(8, 20), method="mps")
    kept = study.replicates(20, method="mps")["params"]["shape"][8]
    assert kept == pytest.approx(fit.params["shape"], rel=1e-4)


def test_a_checkpoint_of_a_typed_model_still_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_2 / "checkpoint", tmp_path / "checkpoint")
    design = STUDY | {"model": "sf = exp(-(x/scale)^shape)", "side": "lower", "interval": "log"}
    done = []
    study = jl.simulate(**design, checkpoint=folder, progress=lambda n, _: done.append(n))
    assert done == [6, 12]
    stored = jl.load(FORMAT_2 / "study.jaxlife")
    for size in STUDY["sizes"]:
        np.testing.assert_equal(study.replicates(size), stored.replicates(size))


def test_a_users_model_opens_without_its_formula(python):
    program = f"""
import jaxlife as jl
fit = jl.load({str(FORMAT_1 / "own_model.jaxlife")!r})
print(fit.params["r"])
try:
    fit.distribution.mean()
except ValueError as error:
    print(error)
"""
    rate, message = python(program).splitlines()
    assert float(rate) == pytest.approx(1 / np.mean(TIMES))
    assert "Define it" in message


def with_extra_fields(stored):
    """The same JSON, with an unknown field in every record."""
    if isinstance(stored, list):
        return [with_extra_fields(item) for item in stored]
    if not isinstance(stored, dict) or stored.keys() & {"array", "float"}:
        return stored
    ((tag, fields),) = stored.items()
    extra = {} if tag == "dict" else {"added_later": [1, {"dict": {"a": "b"}}]}
    return {tag: {name: with_extra_fields(value) for name, value in fields.items()} | extra}


@pytest.mark.parametrize("file", sorted(FORMAT_1.glob("*.jaxlife")), ids=lambda file: file.stem)
def test_unknown_fields_are_passed_over(file, tmp_path):
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(tmp_path / "result", "w") as new:
        index = json.loads(old.read("result.json"))
        index |= {"result": with_extra_fields(index["result"]), "added_later": 1}
        for name in old.namelist():
            new.writestr(name, json.dumps(index) if name == "result.json" else old.read(name))
    assert jl.load(tmp_path / "result").to_json() == jl.load(file).to_json()


def test_a_missing_field_takes_its_default():
    record = Record.by_name("pair", dict, "old", new=7)
    assert record.restored({"old": 1}, 1) == {"old": 1, "new": 7}
    assert record.restored({"old": 1, "new": None}, 1) == {"old": 1, "new": None}
    with pytest.raises(KeyError, match="old"):
        record.restored({"new": 2}, 1)


@pytest.mark.parametrize(("written_in", "steps"), [(1, [1, 2, 3]), (2, [2, 3]), (4, [])])
def test_migrations_run_in_order_from_the_format_of_the_file(written_in, steps):
    def migration(origin):
        return lambda fields: fields | {"steps": [*fields["steps"], origin]}

    migrations = {origin: migration(origin) for origin in (3, 1, 2)}
    record = Record("steps", dict, dict, dict, {"new": 7}, migrations)
    assert record.restored({"steps": []}, written_in) == {"steps": steps, "new": 7}


def test_newer_and_damaged_files(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "result", "w") as archive:
        archive.writestr("result.json", '{"format": 99}')
    with pytest.raises(ValueError, match="newer version"):
        jl.load(path)
    whole = (FORMAT_1 / "fit.jaxlife").read_bytes()
    for content in (b"", b"text", whole[:-40], whole[:100] + b"\0" * 8 + whole[108:]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            jl.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "result").write_text("old")
    fit = result("fit")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left"):
        jl.save(fit, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def edited(file, path, edit):
    """`edit` takes the text of the index."""
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, edit(content.decode()) if name == "result.json" else content)
    return path


@pytest.mark.parametrize("stored", ["null", "3", "[]", '{"dict": {}}', '{"array": 0}'])
def test_a_file_that_holds_no_result_is_refused(stored, tmp_path):
    index = f'{{"format": 1, "result": {stored}}}'
    with pytest.raises(jl.InputError, match="neither a result nor data"):
        jl.load(edited(FORMAT_1 / "fit.jaxlife", tmp_path / "bad", lambda _: index))


@pytest.mark.parametrize("kind", ["fit", "batch", "bootstrap", "study", "comparison"])
def test_a_result_that_does_not_fit_its_model_is_refused(kind, tmp_path):
    bad = edited(
        FORMAT_1 / f"{kind}.jaxlife",
        tmp_path / "bad",
        lambda text: text.replace('"weibull"', '"dagum"'),
    )
    with pytest.raises(jl.InputError, match="do not fit"):
        jl.load(bad)


@pytest.mark.parametrize("file", sorted(FORMAT_1.glob("*.jaxlife")), ids=lambda file: file.stem)
def test_a_field_of_the_wrong_kind_is_refused(file, tmp_path):
    with zipfile.ZipFile(file) as archive:
        index = json.loads(archive.read("result.json"))
    ((tag, fields),) = index["result"].items()
    # A bootstrap takes its model from its fit.
    for name in fields.keys() - ({"model"} if tag == "bootstrap" else set()):
        text = json.dumps(index | {"result": {tag: fields | {name: [[None]]}}})
        with pytest.raises(jl.InputError, match="damaged"):
            jl.load(edited(file, tmp_path / name, lambda _, text=text: text))


def test_a_changed_function_is_noticed_in_format_1():
    jl.define("stored", cumulative_hazard=lambda x, r: 2 * r * x)
    fit = jl.load(FORMAT_1 / "own_model.jaxlife")
    assert fit.params["r"] == pytest.approx(1 / np.mean(TIMES))
    with pytest.raises(jl.InputError, match="another formula"):
        fit.distribution.mean()
    jl.define("stored", cumulative_hazard=lambda x, r: r * x)
    fit = jl.load(FORMAT_1 / "own_model.jaxlife")
    assert fit.distribution.mean() == pytest.approx(np.mean(TIMES))
