"""JAX's threads do not survive a fork, so a forked process would wait for them for ever."""

import os

from jax._src.xla_bridge import backends_are_initialized

_state = {"started": False, "forked": False}


def require_own_process() -> None:
    if _state["forked"]:
        raise RuntimeError(
            "This process was forked after JAX had started, and would hang. Use jaxcpd.batch for "
            'many series, or start processes with multiprocessing.get_context("spawn").'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _state.update(started=backends_are_initialized()),
        after_in_child=lambda: _state.update(forked=_state["started"]),
    )
