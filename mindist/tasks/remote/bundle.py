"""What a job takes to a cluster: its order, mindist, the model's own files, the named data files, and nothing else."""

import json
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mindist.cluster.runtime import PACKAGE
from mindist.data.formats import split_part
from mindist.data.sources import label_of
from mindist.problem import limits
from mindist.problem.errors import InputError
from mindist.problem.model import Model
from mindist.problem.support.command import UPLOADED
from mindist.problem.support.version import VERSION
from mindist.tasks.inputs.digests import commands, local_imports
from mindist.tasks.inputs.lookup import GROUP, installed
from mindist.tasks.inputs.opened import Inputs

ORDER = "job.json"
TRACKING = "MINDIST_TRACKING_URI"


@dataclass(frozen=True)
class Order:
    command: str
    arguments: dict[str, Any]
    store: str
    job: str


def marker(store: Path, job: str) -> Path:
    """A file that the sender leaves in its store. A job that sees it shares that store."""
    return store / "submitted" / job


@dataclass(eq=False)
class Bundle:
    """`origins` maps each of the user's files, by its place in the bundle, to its path here.

    `variables` are for the job's environment.
    """

    folder: Path
    origins: dict[str, str] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)

    def add_mindist(self) -> None:
        shutil.copytree(PACKAGE, self.folder / "mindist", ignore=shutil.ignore_patterns("__pycache__", ".*"))
        # Where mindist is not installed, this is how its built-in models are found.
        (about := self.folder / f"mindist-{VERSION}.dist-info").mkdir()
        (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: mindist\nVersion: {VERSION}\n")
        own = [
            f"{name} = {entry.value}\n" for name, entry in installed().items() if entry.module.startswith("mindist.")
        ]
        (about / "entry_points.txt").write_text("".join([f"[{GROUP}]\n", *own]))

    def add_inputs(self, inputs: Inputs) -> Mapping[str, Any]:
        """The `model` and `data` arguments by which the job finds them."""
        reference, file = inputs.found.reference, inputs.found.file
        if reference is None or None in inputs.sources.paths.values():
            raise InputError(
                "A job needs its model as a built-in, 'file.py:name' or 'file.toml', and its data as files."
            )
        if file is not None:
            reference = self._add_model(file, inputs.model) + reference.removeprefix(str(file))
        data = {}
        for index, (name, source) in enumerate(inputs.sources.paths.items()):
            path, part = split_part(Path(str(source)))
            data[name] = self._add(path, place := Path("data", str(index), path.name), part)
            if label_of(path).exists():
                shutil.copyfile(label_of(path), self.folder / label_of(place))
        return {"model": reference, "data": data or None}

    def _add_model(self, file: Path, model: Model) -> str:
        """Its files and its programs' keep their places relative to each other. The result is that of `file`."""
        programs = [path for command in commands(model) for path in command.contents().values()]
        paths = [*(local_imports(file) if file.suffix == ".py" else [file]), *programs]
        root = Path(os.path.commonpath([path.parent for path in paths]))
        for path in dict.fromkeys(paths):
            place = Path("model", path.relative_to(root))
            if path.is_dir():
                (self.folder / place).mkdir(parents=True, exist_ok=True)
            else:
                self._add(path, place)
        if programs:
            self.variables[UPLOADED] = json.dumps([str(Path.cwd()), str(root), "model"])
        return Path("model", file.relative_to(root)).as_posix()

    def listing(self) -> str:
        files = [f"  {path} ({_size(path):,} bytes)" for path in self.origins.values()]
        return "\n".join(["Uploading:", f"  mindist {VERSION}", *files])

    def _add(self, path: Path, place: Path, part: str | None = None) -> str:
        """A workbook goes whole, and its `part` is named on both sides."""
        suffix = "" if part is None else f"#{part}"
        self.origins[place.as_posix() + suffix] = f"{path}{suffix}"
        size = sum(map(_size, self.origins.values()))
        if size > limits.UPLOAD_BYTES:
            raise InputError(
                f"The job's files take {size:,} bytes, past the limit of {limits.UPLOAD_BYTES:,}. "
                "Save the data as Parquet, or run mindist on the head node with --address auto."
            )
        (self.folder / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, self.folder / place)
        return place.as_posix() + suffix


def _size(path: str) -> int:
    return split_part(Path(path))[0].stat().st_size
