"""What a call may and may not do to the process that makes it."""

import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd.runtime import threads
from tests.support import normal, run_python


def test_import_is_light_and_settings_stay():
    run_python("""
import sys, jax, jaxcpd
from jaxcpd import *
from jax._src import xla_bridge
assert not xla_bridge.backends_are_initialized()
assert not {"pandas", "matplotlib", "optax", "sklearn"} & set(sys.modules)
before = dict(jax.config.values)
jaxcpd.esac([0, 0, 0, 0, 5, 5, 5, 5])
assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == "float32"
""")


def test_ctrl_c_stops_long_work():
    code = """
import signal, jaxcpd
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
jaxcpd.calibrate(500, 1000, draws=100_000, progress=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            assert b"calibrate" in process.stderr.read(12)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


@pytest.mark.parametrize("moment", ["threading.Thread.start", "threads.stop_if_given_up"])
def test_ctrl_c_while_helpers_start_lets_the_process_end(moment):
    code = f"""
import threading, time
from jaxcpd.runtime import threads
def interrupted(*arguments, usual={moment}):
    value = usual(*arguments)
    if threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt
    return value
threads.thread_count, {moment} = lambda: 3, interrupted
threads.in_parallel(lambda _: threads.stop_if_given_up() or time.sleep(0.1), range(10_000))
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert b"KeyboardInterrupt" in ended.stderr


def test_ctrl_c_ends_the_task_that_a_helper_is_in(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    begun, calls = threading.Event(), []

    def task(_):
        if threading.current_thread() is threading.main_thread():
            begun.wait(60)
            raise KeyboardInterrupt
        begun.set()
        calls.extend(cpd.esac([0] * 9 + [1] * 9) for _ in range(1000))

    with pytest.raises(KeyboardInterrupt):
        threads.in_parallel(task, range(2))
    assert begun.is_set() and len(calls) < 1000


def test_ctrl_c_while_the_bar_is_drawn_lets_the_process_end():
    code = """
import threading, time, tqdm
from jaxcpd.runtime import progress, threads
def interrupted(bar, *arguments, **options):
    if threading.current_thread() is threading.main_thread():
        time.sleep(0.5)
        raise KeyboardInterrupt
threads.thread_count, tqdm.tqdm.display = lambda: 2, interrupted
with progress.progress_bar("work", True) as advance:
    threads.in_parallel(lambda _: time.sleep(0.15) or advance(0.001), range(1000))
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert b"KeyboardInterrupt" in ended.stderr


def test_work_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match=r"needs 80\.0 TB of memory and the limit is"):
        cpd.esac(np.broadcast_to(0.0, (10**7, 10**6)))
    with cpd.memory_budget(1e4), pytest.raises(MemoryError, match=r"limit is 10\.0 kB"):
        cpd.esac(normal(500, 40))


def test_the_compilation_cache_is_hit_by_a_second_process(tmp_path):
    code = f"""
import jax, jaxcpd
from jaxcpd import esac  # importing it makes JAX define one more option
events, before = [], dict(jax.config.values)
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.split("/")[-1]))
with jaxcpd.compilation_cache({str(tmp_path)!r}):
    assert jaxcpd.esac([0] * 9 + [1] * 9).change_points == [9]
assert dict(jax.config.values) == before
print(events.count("cache_misses"), events.count("cache_hits"))
"""
    assert [run_python(code).split() for _ in range(2)] == [["2", "0"], ["0", "2"]]
    damaged = next(tmp_path.glob("*-cache"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    strict = "import warnings; warnings.simplefilter('error')" + code
    assert [run_python(strict).split() for _ in range(2)] == [["1", "1"], ["0", "2"]]


@pytest.mark.slow
def test_a_forked_process_gets_an_error_and_does_not_hang():
    code = """
import os, jaxcpd as cpd
x = [0] * 9 + [1] * 9
cpd.pelt(x)
if os.fork() == 0:
    try:
        cpd.pelt(x)
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    assert "spawn" in run_python(code)
