"""What Ray and MLflow share in order to stay on this machine."""

import os


def unproxied() -> dict[str, str]:
    """Variables that keep loopback traffic away from any proxy."""
    return {name: f"{os.environ.get(name, '')},127.0.0.1,localhost".lstrip(",") for name in ("no_proxy", "NO_PROXY")}
