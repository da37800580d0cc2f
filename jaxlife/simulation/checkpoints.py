"""A folder of finished chunks. Each file names its design, and its checksum shows if it is torn.

What is stored is spelled out here, so that the classes can change and the files stay as they are.
"""

import hashlib
import itertools
import json
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, warn
from jaxlife._core.results import plain, strict_json
from jaxlife._core.writing import PARTIAL, atomically, user_path
from jaxlife.distributions.combinators.composition import definitions_of
from jaxlife.distributions.formulas.probing import is_same_signature, signature
from jaxlife.distributions.public.model import model_of
from jaxlife.simulation.chunks import Chunk, Finished, Replicates
from jaxlife.simulation.design import Design, Run
from jaxlife.simulation.methods import BAYES
from jaxlife.simulation.targets import Target

FORMAT = 1
_MANIFEST = "design.json"
# These are compared to a tolerance, so they stay out of the digest.
_SIGNATURES = "signatures"
# Folders without this entry hold derived limits by another rule, which must not be mixed with ours.
_RULE = "rule for derived limits"
# A later study may have more of these than the first, which the manifest goes on describing.
_EXTENT = ("sizes", "replicates", "derived values")
# The first study's chunks are numbered by their cells. Any other names its truth, size and method.
_CHUNK = re.compile(r"chunk-(\d+)-(\d+)-(\d+)(-n\d+-[a-z]+)?\.npz")
_OF_A_MODEL = re.compile(r"model-[0-9a-f]{12}")


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], design: Design, targets: list[Target]) -> None:
        self.folder = user_path(path)
        self.design, self.signatures = design, _signatures(design)
        self.manifest = plain(_manifest(design) | _fingerprints(design, targets))
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(
                f"The checkpoint {self.folder} is a file. Give a folder, or a new name."
            )
        self.folder.mkdir(parents=True, exist_ok=True)
        self.is_claimed = self._check_manifest()
        self.digest = _digest(self.manifest)
        extent = [self.manifest["sizes"], self.manifest["replicates"]]
        self.is_first = not design.methods and extent == [design.sizes, design.replicates]

    def _check_manifest(self) -> bool:
        try:
            stored = dict(json.loads((self.folder / _MANIFEST).read_bytes()))
        except (FileNotFoundError, TypeError, ValueError):
            names = (file.name for file in self.folder.iterdir())
            if any(
                n != _MANIFEST and not _CHUNK.fullmatch(n) and not n.endswith(PARTIAL)
                for n in names
            ):
                raise InputError(
                    f"{self.folder} is neither empty nor a checkpoint of one model."
                ) from None
            return False
        if isinstance(stored.get("format"), int) and stored["format"] > FORMAT:
            raise InputError(
                f"The checkpoint {self.folder} is from a newer jaxlife. Upgrade to use it."
            )
        for role, theirs in stored.pop(_SIGNATURES, {}).items():
            if role in self.signatures and not is_same_signature(self.signatures[role], theirs):
                raise self._refusal(f": its {role} was another formula of the same name")
        self._adopt_extent(stored)
        for key in self.manifest | stored:
            if key != _RULE and stored.get(key) != (value := self.manifest.get(key)):
                raise self._refusal(f": its {key} is {stored.get(key)}, not {value}")
        if stored.get(_RULE) != self.manifest.get(_RULE):
            warn(
                f"The checkpoint {self.folder} has limits for derived quantities that are not "
                "those "
                "of estimate(). They are being corrected, by fitting the same samples again."
            )
        return stored == self.manifest

    def _adopt_extent(self, stored: Mapping[str, Any]) -> None:
        """Take the first study's sizes and replicates, where this one only adds to them."""
        sizes, replicates, design = stored.get("sizes"), stored.get("replicates"), self.design
        if isinstance(replicates, int) and replicates <= design.replicates:
            self.manifest["replicates"] = replicates
        if isinstance(sizes, list) and sizes and all(size in design.sizes for size in sizes):
            self.manifest["sizes"] = sizes
            if design.derived:
                shape = len(design.truths), len(design.sizes), -1
                values = np.reshape(self.manifest["derived values"], shape)
                self.manifest["derived values"] = values[:, [0] * len(sizes)].ravel().tolist()

    def _digest_of(self, method: str) -> str:
        """For a chunk that names its size and method."""
        shared = {key: value for key, value in self.manifest.items() if key not in _EXTENT}
        own = [self.design.priors, self.design.draws] if method == BAYES else []
        return _digest(shared | {"method": [method, *own]})

    def _refusal(self, detail: str = "") -> InputError:
        return InputError(
            f"The checkpoint {self.folder} is of another design{detail}. Use a new folder."
        )

    def finished(self) -> Iterator[Finished]:
        """The chunks that are whole. Once none has proved foreign, the folder is this design's."""
        outdated = _digest({key: value for key, value in self.manifest.items() if key != _RULE})
        cells = list(itertools.product(range(len(self.design.truths)), self.manifest["sizes"]))
        places = {run: place for place, run in enumerate(self.design.runs)}
        for file in sorted(self.folder.iterdir()):
            if not _CHUNK.fullmatch(file.name):
                continue
            try:
                with file.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
                    digest, (number, first, last) = str(stored["digest"]), stored["chunk"].tolist()
                    is_named = "method" in stored
                    run = (
                        Run(number, int(stored["size"]), str(stored["method"]))
                        if is_named
                        else None
                    )
                    outcome = replicates_from(stored)
                    device = str(stored["device"]) if "device" in stored else None
            except (
                EOFError,
                KeyError,
                NotImplementedError,
                OSError,
                RuntimeError,
                SyntaxError,
                TypeError,
                ValueError,
                zipfile.BadZipFile,
            ):
                continue
            is_bayes = run is not None and run.method == BAYES
            if digest == outdated != self.digest or (is_bayes and not self.design.priors):
                continue
            if digest != (self._digest_of(run.method) if run else self.digest):
                raise self._refusal(": it had other priors or draws" * is_bayes)
            run = run or Run(cells[number][0], cells[number][1], "mle")
            last = min(last, self.design.replicates)
            if run in places and first < last:
                wanted = Replicates(*(column[..., : last - first] for column in outcome))
                yield Finished(Chunk(places[run], first, last), wanted, device)
        if not self.is_claimed:
            with atomically(self.folder / _MANIFEST) as manifest:
                manifest.write(
                    strict_json(
                        self.manifest | ({_SIGNATURES: self.signatures} if self.signatures else {})
                    ).encode()
                )

    def keep(self, finished: Finished) -> None:
        chunk, outcome, device = finished
        name = "chunk-{}-{}-{}".format(*chunk)
        label: dict[str, Any] = {"digest": self.digest, "chunk": chunk}
        if not self.is_first:
            truth, size, method = self.design.runs[chunk.run]
            name = f"chunk-{truth}-{chunk.first}-{chunk.last}-n{size}-{method}"
            label = {"digest": self._digest_of(method), "chunk": (truth, *chunk[1:])}
            label |= {"size": size, "method": method}
        try:
            with atomically(self.folder / f"{name}.npz") as stream:
                np.savez(stream, device=str(device), **label, **stored_arrays(outcome))
        except OSError as error:
            advice = "The finished chunks are kept: make room and run the study again to resume."
            raise OSError(error.errno, f"{error.strerror}. {advice}") from error


def folder_for(path: str | os.PathLike[str], design: Design) -> Path:
    """In the checkpoint of a study of several models, that of one. More can be added later."""
    parent = user_path(path)
    if parent.is_file():
        return parent
    if not all(_OF_A_MODEL.fullmatch(each.name) for each in parent.glob("*")):
        raise InputError(
            f"{parent} is neither empty nor the checkpoint of a study of several models."
        )
    return parent / f"model-{_digest({'fit_model': design.fit_model.name})[:12]}"


def _digest(manifest: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def stored_arrays(replicates: Replicates) -> dict[str, Any]:
    return {
        "estimate": replicates.estimate,
        "se": replicates.se,
        "lower": replicates.lower,
        "upper": replicates.upper,
        "loglik": replicates.loglik,
        "ending": replicates.verdict,
    }


def replicates_from(stored: Mapping[str, Host]) -> Replicates:
    return Replicates(
        estimate=stored["estimate"],
        se=stored["se"],
        lower=stored["lower"],
        upper=stored["upper"],
        loglik=stored["loglik"],
        verdict=stored["ending"],
    )


def stored_settings(design: Design) -> dict[str, Any]:
    """A new setting is left out while it has its default, so that older folders still match."""
    newer = {
        "side": (design.side, "both"),
        "entry": (design.entry, 0.0),
        "truncated_above": (design.truncated_above, np.inf),
        "at": (design.at, None),
    }
    return {
        "truths": design.truths,
        "sizes": design.sizes,
        "replicates": design.replicates,
        "seed": design.seed,
        "start": design.start,
        "censoring": design.censoring,
        "interval": design.interval,
        "level": design.level,
        "derived": design.derived,
    } | {name: value for name, (value, default) in newer.items() if value != default}


def _manifest(design: Design) -> dict[str, Any]:
    models = {"model": design.model.name, "fit_model": design.fit_model.name} | _regression(design)
    definitions = definitions_of([design.model.base, design.fit_model.base])
    if texts := {d.name: d.text for d in definitions if d.text is not None}:
        return {"format": FORMAT, "definitions": texts} | models | stored_settings(design)
    return {"format": FORMAT} | models | stored_settings(design)


def _regression(design: Design) -> dict[str, Any]:
    """The formulas and the link are in the models' names."""
    if design.covariates is None:
        return {}
    columns = {name: column.tolist() for name, column in design.covariates.items()}
    return {
        "table of covariates": f"{design.covariates.size} rows with checksum {_digest(columns)}",
        "order of coefficients": design.coefficients,
        "robust": design.fit_model.is_robust,
    }


def _signatures(design: Design) -> dict[str, list[float]]:
    roles = {"model": design.model.base, "fit_model": design.fit_model.base}
    return {
        role: signature(spec)
        for role, spec in roles.items()
        if any(d.parts for d in spec.definitions)
    }


def _fingerprints(design: Design, targets: list[Target]) -> dict[str, Any]:
    """Functions of the user's own are known by their values, since a name can be reused."""
    found: dict[str, Any] = {}
    count = len(design.fit_model.parameters)
    if design.derived:
        found["derived values"] = [
            f"{value:.7g}"
            for target in targets[:: len(design.fitted_by)]
            for value in target.values[count:]
        ]
    if design.derived and design.interval != "wald":
        found[_RULE] = "that of estimate"
    for role, model in (("model", design.model.base), ("fit_model", design.fit_model.base)):
        if any(definition.parts for definition in model.definitions):
            values = (np.average(p.typical, weights=[2, 1]) for p in model.declared)
            found[f"{role} formula"] = [
                f"{v:.7g}" for v in model_of(model)(*values).logpdf([0.37, 0.91, 1.73])
            ]
    return found
