"""Values as strict JSON, in which every object is {tag: content}."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxlife._core.arrays import Host
from jaxlife.files.storage.records import RECORDS


@dataclasses.dataclass
class Contents:
    """What encoding a value gathers beside its JSON, in which arrays stand by their number."""

    arrays: list[Host] = dataclasses.field(default_factory=list)
    format_number: int = 1


def encoded(value: Any, contents: Contents) -> Any:

    def each(fields: Mapping[str, Any]) -> dict[str, Any]:
        return {key: encoded(item, contents) for key, item in fields.items()}

    if record := _BY_KIND.get(type(value)):
        contents.format_number = max(contents.format_number, record.first_format(value))
        return {record.tag: each(record.write(value))}
    if isinstance(value, np.ndarray):
        contents.arrays.append(value)
        return {"array": len(contents.arrays) - 1}
    if isinstance(value, dict):
        return {"dict": each(value)}
    if isinstance(value, list | tuple):
        return [encoded(item, contents) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    finite = not isinstance(value, float) or math.isfinite(value)
    return value if finite else {"float": repr(value)}


def decoded(stored: Any, array: Callable[[int], Host], format_number: int) -> Any:
    if isinstance(stored, list):
        return [decoded(item, array, format_number) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    if tag in ("array", "float"):
        return array(content) if tag == "array" else float(content)
    fields = {key: decoded(item, array, format_number) for key, item in content.items()}
    return fields if tag == "dict" else _BY_TAG[tag].restored(fields, format_number)


_BY_KIND = {record.kind: record for record in RECORDS}
_BY_TAG = {record.tag: record for record in RECORDS}
