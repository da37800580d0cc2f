"""How one kind of value is stored, apart from the class that holds it in memory.

To add a field, write it in `write` and give it an entry in `defaults`, which files without it then
get. Older releases pass over fields that they do not know. If they would misread the file by that,
or a field changes its meaning, raise the format number and add a migration.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

Fields: TypeAlias = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Record:
    tag: str
    kind: type
    write: Callable[[Any], Fields]
    read: Callable[[Fields], Any]
    defaults: Fields = dataclasses.field(default_factory=dict)
    # Each turns the fields of that format into those of the next.
    migrations: Mapping[int, Callable[[Fields], Fields]] = dataclasses.field(default_factory=dict)

    # The oldest format whose readers understand this value.
    first_format: Callable[[Any], int] = lambda _: 1

    @staticmethod
    def by_name(tag: str, kind: type, names: str, **defaults: Any) -> "Record":
        """For a class whose attributes and keywords are public, and so keep these names."""
        stored = [*names.split(), *defaults]
        return Record(
            tag,
            kind,
            lambda value: {name: getattr(value, name) for name in stored},
            lambda fields: kind(**{name: fields[name] for name in stored}),
            defaults,
        )

    def restored(self, fields: Fields, format_number: int) -> Any:
        for origin, migration in sorted(self.migrations.items()):
            if origin >= format_number:
                fields = migration(fields)
        return self.read(self.defaults | fields)
