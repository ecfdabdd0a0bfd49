"""Count what a call would ask of a GPU, on a machine that has none.

    from benchmarks.device_steps import measure  # before anything is compiled
    with jaxcpd.backend("accelerator"):
        print(measure(lambda: jaxcpd.esac(X)))

A GPU starts at least one kernel for each compiled call and for each turn of each XLA loop, one
after the other, at some microseconds apiece however little they compute. So `steps` gives a floor
for the time, and so does `host_seconds`, which no device can shorten.

It patches JAX's private parts (checked on 0.10.1 and 0.12.1), so give it a process of its own. It
keeps the process to one core, so that the host's time can be told from the device's.
"""

import gc
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
from jax._src import core, pjit  # noqa: E402
from jax._src.interpreters import mlir, pxla  # noqa: E402
from jax._src.lax.control_flow import loops  # noqa: E402
from jax.experimental import xla_metadata  # noqa: E402


@dataclass
class Demand:
    calls: int = 0
    turns: int = 0
    host_seconds: float = 0.0

    @property
    def steps(self) -> int:
        return self.calls + self.turns


_now = Demand()


def measure(call: Callable[[], object]) -> Demand:
    """Run `call` twice, and return the demand of the second, warm run."""
    global _now
    call()
    gc.collect()  # or the garbage of compiling may be collected in the timed run
    _now, start = Demand(), time.perf_counter()
    call()
    _now.host_seconds += time.perf_counter() - start
    done, _now = _now, Demand()
    return done


def _timed(self, *args, execute=pxla.ExecuteReplicated.__call__):
    start = time.perf_counter()
    results = jax.block_until_ready(execute(self, *args))
    _now.calls += 1
    _now.host_seconds -= time.perf_counter() - start
    return results


def _add_turns(turns) -> None:
    _now.turns += int(turns)


def _counting_loop(*args, cond_jaxpr, body_jaxpr, cond_nconsts, body_nconsts):
    for_cond, for_body = args[:cond_nconsts], args[cond_nconsts : cond_nconsts + body_nconsts]

    def loop():
        return jax.lax.while_loop(
            lambda state: core.jaxpr_as_fun(cond_jaxpr)(*for_cond, *state[1])[0].any(),
            turn,
            (jnp.int32(0), list(args[cond_nconsts + body_nconsts :])),
        )

    def turn(state):
        count, old = state
        new = core.jaxpr_as_fun(body_jaxpr)(*for_body, *old)
        if (going := core.jaxpr_as_fun(cond_jaxpr)(*for_cond, *old)[0]).ndim:  # under vmap
            spread = lambda x: going.reshape(going.shape + (1,) * (x.ndim - going.ndim))  # noqa: E731
            new = [jnp.where(spread(a), a, b) for a, b in zip(new, old, strict=True)]
        return count + 1, list(new)

    traced = jax.make_jaxpr(loop)()
    plain = [
        e.replace(primitive=_plain) if e.primitive is loops.while_p else e for e in traced.eqns
    ]
    count, *state = core.eval_jaxpr(traced.jaxpr.replace(eqns=plain), traced.consts)
    jax.debug.callback(_add_turns, count)
    return state


_plain = core.Primitive("uncounted_while")
_plain.multiple_results = True
_plain.def_effectful_abstract_eval(loops.while_p.abstract_eval)
mlir.register_lowering(_plain, loops._while_lowering)
mlir.register_lowering(
    loops.while_p,
    lambda ctx, *args, **loop: mlir.lower_fun(partial(_counting_loop, **loop))(ctx, *args),
    platform="cpu",
)
pxla.ExecuteReplicated.__call__ = _timed
pjit._get_fastpath_data = lambda *args, **kwargs: None
# A loop that XLA's CPU backend compiles to one routine cannot hold the counter.
xla_metadata.set_xla_metadata = lambda value=None, **metadata: value
