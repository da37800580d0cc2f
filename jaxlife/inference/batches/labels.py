"""What the samples of a batch are called, and how one of them is found."""

import dataclasses
import functools
import operator
from collections.abc import Mapping
from typing import Any

from jaxlife._core.errors import suggestion, warn
from jaxlife._core.labelled import OF_THE_FIT, Labelled, renamed
from jaxlife.data.groups import columns_behind


@dataclasses.dataclass(frozen=True)
class Labels:
    count: int
    texts: list[str] | None = None  # the keys of a dict of samples, as text
    groups: Labelled | None = None  # the columns of a table, if those keys came from one

    @staticmethod
    def of(samples: Mapping[Any, Any]) -> "Labels":
        return Labels(len(samples), list(map(str, samples)), columns_behind(samples))

    @property
    def keys(self) -> list[Any] | None:
        if self.groups and len(self.groups) > 1:
            return list(zip(*self.groups.values(), strict=True))
        return self.texts

    @property
    def columns(self) -> Labelled:
        return renamed(self.groups or {"sample": list(self.texts or range(self.count))}, OF_THE_FIT)

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        """Of two labels that read alike, the first."""
        return {text: index for index, text in reversed(list(enumerate(self.texts or ())))}

    def of_label(self, label: Any) -> int:
        if isinstance(label, tuple) and str(label) not in self._positions:
            label = tuple(map(str, label))
        if (found := self._positions.get(str(label))) is None:
            hint = suggestion(str(label), self._positions)
            raise KeyError(f"No sample is labelled {label!r}.{hint}")
        return found

    def of_position(self, position: int) -> int:
        if not -self.count <= (position := operator.index(position)) < self.count:
            hint = " For a label, use by_label." if self.texts else ""
            raise IndexError(f"There is no position {position} among {self.count} samples.{hint}")
        return position % self.count

    def of_key(self, key: Any) -> int:
        """A whole number is a position, and anything else a label."""
        if not hasattr(key, "__index__"):
            return self.of_label(key)
        number = operator.index(key)
        index = self.of_position(number)
        labelled = self._positions.get(str(number), self._positions.get(f"{number}.0", index))
        if self.texts and labelled != index:
            warn(
                f"[{number}] gives the sample at position {number}, whose label is "
                f"{self.texts[index]!r}, and not the one labelled {number}. Say which you mean, "
                f"with by_label({number}) or by_position({number})."
            )
        return index
