"""Results on standard output: tables for people, or one JSON object."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TextIO

from rich.console import Console

from mindist.report import text
from mindist.report.document import Document
from mindist.tracking.formats import strict


@dataclass(frozen=True)
class Screen:
    stream: TextIO
    as_json: bool

    def show(self, content: Document | str, record: Mapping[str, Any]) -> None:
        if self.as_json:
            print(json.dumps(strict(dict(record)), allow_nan=False), file=self.stream, flush=True)
        elif isinstance(content, str):
            print(content, file=self.stream, flush=True)
        elif self.stream.isatty():
            text.show(content, Console(file=self.stream))
        else:
            print(text.render(content), file=self.stream, flush=True)
