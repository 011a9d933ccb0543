"""Results on standard output: tables for people, or one JSON object."""

import json
from dataclasses import dataclass
from typing import TextIO

from rich.console import Console

from mindist.problem.types import Record
from mindist.report import text
from mindist.report.document import Document
from mindist.report.machine import strict


@dataclass(frozen=True)
class Screen:
    stream: TextIO
    as_json: bool

    def show(self, content: Document | str, record: Record) -> None:
        if self.as_json:
            print(json.dumps(strict(record), allow_nan=False), file=self.stream, flush=True)
        elif isinstance(content, str):
            print(content, file=self.stream, flush=True)
        elif self.stream.isatty():
            text.show(content, Console(file=self.stream))
        else:
            print(text.render(content), file=self.stream, flush=True)
