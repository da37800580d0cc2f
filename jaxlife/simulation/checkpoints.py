"""A folder of finished chunks. Each file names its design, and its checksum shows if it is torn.

What is stored is spelled out here, so that the classes can change and the files stay as they are.
"""

import hashlib
import json
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife._core.errors import InputError, warn
from jaxlife._core.results import plain, strict_json
from jaxlife._core.writing import PARTIAL, atomically, user_path
from jaxlife.distributions.combinators.composition import definitions_of
from jaxlife.distributions.formulas.probing import is_same_signature, signature
from jaxlife.distributions.public.model import model_of
from jaxlife.estimation.covariates.model import RegressionSpec
from jaxlife.simulation.chunks import Chunk, Replicates
from jaxlife.simulation.design import Design
from jaxlife.simulation.targets import Target

FORMAT = 1
_MANIFEST = "design.json"
# These are compared to a tolerance, so they stay out of the digest.
_SIGNATURES = "signatures"
# Folders without this entry hold derived limits by another rule, which must not be mixed with ours.
_RULE = "rule for derived limits"
_CHUNK = re.compile(r"chunk-(\d+)-(\d+)-(\d+)\.npz")


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], design: Design, targets: list[Target]) -> None:
        self.folder = user_path(path)
        self.manifest = plain(_manifest(design) | _fingerprints(design, targets))
        self.signatures = _signatures(design)
        self.digest = _digest(self.manifest)
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(
                f"The checkpoint {self.folder} is a file. Give a folder, or a new name."
            )
        self.folder.mkdir(parents=True, exist_ok=True)
        self.is_claimed = self._check_manifest()

    def _check_manifest(self) -> bool:
        try:
            stored = dict(json.loads((self.folder / _MANIFEST).read_bytes()))
        except (FileNotFoundError, TypeError, ValueError):
            names = (file.name for file in self.folder.iterdir())
            if any(
                n != _MANIFEST and not _CHUNK.fullmatch(n) and not n.endswith(PARTIAL)
                for n in names
            ):
                raise InputError(f"{self.folder} is neither empty nor a checkpoint.") from None
            return False
        if isinstance(stored.get("format"), int) and stored["format"] > FORMAT:
            raise InputError(
                f"The checkpoint {self.folder} is from a newer jaxlife. Upgrade to use it."
            )
        for role, theirs in stored.pop(_SIGNATURES, {}).items():
            if role in self.signatures and not is_same_signature(self.signatures[role], theirs):
                raise self._refusal(f": its {role} was another formula of the same name")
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

    def _refusal(self, detail: str = "") -> InputError:
        return InputError(
            f"The checkpoint {self.folder} is of another design{detail}. Use a new folder."
        )

    def finished(self) -> Iterator[tuple[Chunk, Replicates]]:
        """The chunks that are whole. Once none has proved foreign, the folder is this design's."""
        outdated = _digest({key: value for key, value in self.manifest.items() if key != _RULE})
        for file in sorted(self.folder.iterdir()):
            if not _CHUNK.fullmatch(file.name):
                continue
            try:
                with file.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
                    digest, chunk = str(stored["digest"]), Chunk(*stored["chunk"].tolist())
                    outcome = replicates_from(stored)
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
            if digest == self.digest:
                yield chunk, outcome
            elif digest != outdated:
                raise self._refusal()
        if not self.is_claimed:
            with atomically(self.folder / _MANIFEST) as manifest:
                manifest.write(
                    strict_json(
                        self.manifest | ({_SIGNATURES: self.signatures} if self.signatures else {})
                    ).encode()
                )

    def keep(self, chunk: Chunk, outcome: Replicates) -> None:
        try:
            with atomically(self.folder / "chunk-{}-{}-{}.npz".format(*chunk)) as stream:
                np.savez(stream, digest=self.digest, chunk=chunk, **stored_arrays(outcome))
        except OSError as error:
            advice = "The finished chunks are kept: make room and run the study again to resume."
            raise OSError(error.errno, f"{error.strerror}. {advice}") from error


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
    if not isinstance(design.fit_model, RegressionSpec) or design.covariates is None:
        return {}
    columns = {name: column.tolist() for name, column in design.covariates.items()}
    return {
        "table of covariates": f"{design.covariates.size} rows with checksum {_digest(columns)}",
        "order of coefficients": design.coefficients,
        "robust": design.fit_model.formulas.robust,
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
            f"{value:.7g}" for target in targets for value in target.values[count:]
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
