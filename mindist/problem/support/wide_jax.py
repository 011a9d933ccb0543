"""JAX in double precision, which it lacks by default."""

from typing import Any

from mindist.problem.errors import InputError


class WideJax:
    """Making one switches on 64 bits, and so does unpickling one."""

    def __init__(self) -> None:
        try:
            import jax
        except ImportError:
            raise InputError("derivative='jax' needs JAX. Install it with: pip install jax") from None
        jax.config.update("jax_enable_x64", True)

    def __reduce__(self) -> tuple[Any, ...]:
        return WideJax, ()
