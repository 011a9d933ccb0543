"""What the sender of a job tells the job."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
