"""Data in, and results and progress out."""

import contextlib
import dataclasses
import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jaxlife as jl
from jaxlife._core.errors import InputError, optional_import, suggestion
from jaxlife._core.tables import wrapped
from jaxlife._core.writing import user_path
from jaxlife.cli.options import Reading

_SECONDS_TO_CONNECT, _SECONDS_TO_CLOSE = 15, 3


def is_data(name: str) -> bool:
    return name == "-" or os.path.exists(os.path.expanduser(name)) or name in jl.datasets.names()


def data_source(name: str) -> str:
    """A file of that name comes before a bundled data set."""
    if not is_data(name):
        raise InputError(
            f"There is no file or bundled data set {name!r}.{suggestion(name, jl.datasets.names())}"
        )
    if name == "-" and sys.stdin.isatty():
        print("Type or paste the data, then press Ctrl-D.", file=sys.stderr)
    if name in jl.datasets.names() and not os.path.isfile(name):
        return str(Path(jl.__file__).parent / "files" / "data" / f"{name}.csv")
    return name


def lifetimes(name: str, reading: Reading, columns: Sequence[str] = ()) -> "jl.Lifetimes":
    """`columns` are those that formulas read."""
    source = data_source(name)
    data = jl.read(source, covariates=columns, **reading.given)
    if source != name:
        data.source = data.source.replace(source, f"the bundled data set {name}")
    return data


def define_from(paths: Sequence[Path]) -> list["jl.Model"]:
    """Each line is `name: formula`, blank, or a comment after #."""
    models = []
    for path in paths:
        content = user_path(path).read_bytes()
        try:
            text = content.decode(
                "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            )
        except UnicodeDecodeError:
            raise InputError(f"{path} is not text in UTF-8.") from None
        for number, line in enumerate(text.splitlines(), 1):
            name, colon, formula = line.partition("#")[0].strip().partition(":")
            try:
                if name and not colon:
                    raise InputError("Expected name: formula.")
                models += [jl.define(name.strip(), formula)] if colon else []
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
    return models


@dataclasses.dataclass(frozen=True)
class Output:
    """Where a command's result goes. It is checked before the work, so that none is wasted."""

    form: str
    plot: Path | None
    save: Path | None

    @staticmethod
    def of(
        given: Mapping[str, Any], reads: Sequence[str] = (), writes: Sequence[Path] = ()
    ) -> "Output":
        """`reads` and `writes` are the command's further files."""
        paths = {key: user_path(given[key]) for key in ("plot", "save", "report") if given.get(key)}
        read = ("data", "file", "covariates")
        inputs = [given[key] for key in read if isinstance(given.get(key), str | Path)]
        taken = [user_path(p).resolve() for p in (*inputs, *reads, *(given.get("define") or []))]
        if clash := [path for path in writes if user_path(path).resolve() in taken]:
            raise InputError(f"This command would overwrite {clash[0]}, which it also reads.")
        taken += [user_path(path).resolve() for path in writes]
        for key, path in paths.items():
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(
                    f"--{key} must name a file in a folder that exists; got {str(path)!r}."
                )
            if path.resolve() in taken:
                raise InputError(f"--{key} would overwrite {path}, which this command also uses.")
            taken.append(path.resolve())
        if paths.keys() & {"plot", "report"}:
            from jaxlife.report import canvas

            canvas.picture_format(paths.get("plot", "report.png"))
        from jaxlife._core.cache import choose_for_command

        choose_for_command(wanted=not given.get("no_cache"))
        define_from(given.get("define") or [])
        return Output(
            "json" if given["json"] else str(given["form"]), paths.get("plot"), paths.get("save")
        )

    def show(
        self,
        result: Any,
        read: str = "",
        extras: Mapping[str, Any] | None = None,
        document: Any = None,
        text: str = "",
        records: list[dict[str, Any]] | None = None,
    ) -> None:
        """`extras` are further results by name.

        `document` replaces the result's own JSON, `text` its plain text, and `records` all the CSV.
        """
        from jaxlife._core.results import csv_of, strict_json

        results = [result, *(extras or {}).values()]
        if self.form == "json":
            more = {name: extra.to_dict() for name, extra in (extras or {}).items()}
            text = strict_json(
                (document or result.to_dict()) | more | ({"read": read} if read else {})
            )
        elif self.form == "text":
            text = text or "\n\n".join(
                [wrapped(read)] * bool(read) + [str(item) for item in results]
            )
        else:
            if read:
                print(wrapped(read), file=sys.stderr)
            parts = (
                [csv_of(records)] if records else [getattr(r, f"to_{self.form}")() for r in results]
            )
            text = "\n\n".join(part.rstrip("\n") for part in parts)
        try:
            print(text, flush=True)
        finally:
            if self.save:
                jl.save(result, self.save)

    def draw(self, kind: str, *subjects: Any) -> None:
        if self.plot:
            from jaxlife.report import canvas, sheets

            canvas.write_picture(getattr(sheets, f"of_{kind}")(*subjects), self.plot)


@contextlib.contextmanager
def progress(unit: str) -> Iterator[Callable[[int, int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import console
    from rich import progress as bars

    columns = (
        bars.SpinnerColumn(),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        unit,
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(unit, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextlib.contextmanager
def dask_client(address: str) -> Iterator[Any]:
    distributed = optional_import("distributed", "--scheduler", "'jaxlife[dask]'")
    # Dask logs a traceback for every broken connection. The study's own error says what happened.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answered at {address}: {error}") from None
    try:
        yield client
    finally:
        # A scheduler that is gone by now must not cost a finished study.
        with contextlib.suppress(OSError):
            client.close(timeout=_SECONDS_TO_CLOSE)
