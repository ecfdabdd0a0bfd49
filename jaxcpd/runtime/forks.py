"""JAX's threads do not survive a fork, so a forked process would wait for them for ever."""

import os
import sys

_state = {"started": False, "forked": False}


def require_own_process() -> None:
    if _state["forked"]:
        raise RuntimeError(
            "This process was forked after JAX had started, and would hang. Use jaxcpd.batch for "
            'many series, or start processes with multiprocessing.get_context("spawn").'
        )


def _has_started() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")  # JAX itself may not have been imported
    return bool(getattr(bridge, "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _state.update(started=_has_started()),
        after_in_child=lambda: _state.update(forked=_state["started"]),
    )
