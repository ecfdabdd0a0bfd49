"""Where work runs. A CPU stands in for an accelerator, by another name."""

import threading
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd.runtime import container, threads
from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.runtime.kernels import Kernel
from jaxcpd.runtime.memory import MemoryBudget
from jaxcpd.runtime.placement import Placement, one_off, place
from tests.support import found, normal

STEPS = cpd.simulate.mean(n=120, p=200, changes=[50], size=2).X
HUGE = STEPS + 1e7 * (np.arange(120) >= 90)[:, None]


@pytest.fixture
def pretend(monkeypatch):
    def pretend(platform, has_cpu=True):
        monkeypatch.setattr(jax, "default_backend", lambda: platform)
        if not has_cpu:
            monkeypatch.setattr(jax, "local_devices", partial(without_cpu, jax.local_devices()))

    def without_cpu(devices, backend=None):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return devices

    return pretend


@pytest.mark.slow
def test_small_or_sequential_work_leaves_a_gpu_unless_the_user_chose(pretend):
    pretend("gpu")
    assert cpd.esac(STEPS).settings["device"] == "gpu"
    assert cpd.esac(STEPS[:, :2]).settings["device"] == cpd.pelt(STEPS).settings["device"] == "cpu"
    assert cpd.batch(cpd.pelt, STEPS.T)[0].settings["device"] == "gpu"
    with cpd.backend("accelerator"):
        assert cpd.esac(STEPS[:, :2]).settings["device"] == "gpu"


@pytest.mark.parametrize(("platform", "device"), [("gpu", "gpu"), ("tpu", "cpu")])
@pytest.mark.slow
def test_only_a_tpu_hands_float64_to_the_cpu(pretend, platform, device):
    pretend(platform)
    result = cpd.esac(HUGE)
    assert found(result) == [50, 90] and result.settings["device"] == device


@pytest.mark.slow
def test_everything_works_where_jax_has_no_cpu(pretend):
    expected = cpd.esac(HUGE).confidence_intervals()
    pretend("gpu", has_cpu=False)
    result = cpd.esac(HUGE)
    assert result.confidence_intervals().tolist() == expected.tolist()
    assert cpd.pelt(STEPS[:, 0]).settings["device"] == "gpu"
    with cpd.backend("cpu"), pytest.raises(ValueError, match="JAX_PLATFORMS"):
        cpd.esac(STEPS)


def test_tiles_follow_the_devices_own_memory():
    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 9e6, "bytes_in_use": 4e6})
    placement = replace(place(), devices=DeviceGroup((device,)))
    assert placement.tile(100, 1000) == 100 and placement.tile(10**6, 1000) == 128
    assert replace(placement, memory=MemoryBudget(1e5)).tile(10**6, 1000) == 4


def test_a_device_that_reports_no_memory_is_not_given_the_hosts(monkeypatch):
    monkeypatch.setattr(MemoryBudget, "allowance", lambda self, wanted: 4e11)
    tpu, cpu = (SimpleNamespace(memory_stats=lambda: None, platform=x) for x in ("tpu", "cpu"))
    assert MemoryBudget(None).on_device(1e12, tpu) == 4e9
    assert MemoryBudget(None).on_device(1e12, cpu) == 4e11
    assert MemoryBudget(3e10).on_device(1e12, tpu) == 3e10


def exhausted_beyond(monkeypatch, limit):
    """Have kernels fail as a device does, if their arguments are large. Return the failures."""
    failures, call = [], Kernel.__call__

    def limited(kernel, *args, **kwargs):
        if (size := sum(getattr(x, "nbytes", 0) for x in jax.tree.leaves(args))) > limit:
            failures.append(size)
            raise jax.errors.JaxRuntimeError(f"RESOURCE_EXHAUSTED: Out of memory for {size} bytes")
        return call(kernel, *args, **kwargs)

    monkeypatch.setattr(Kernel, "__call__", limited)
    return failures


WIDER = cpd.simulate.mean(n=120, p=1000, changes=[50], columns=20, size=2).X
IN_TILES = {
    "esac": lambda: found(cpd.esac(WIDER)),
    "detect": lambda: found(cpd.detect(WIDER)),
    "batch": lambda: list(map(found, cpd.batch(cpd.esac, WIDER.T.reshape(50, 20, 120).mT))),
    "calibrate": lambda: cpd.calibrate(60, 10, draws=200).penalties.round(2).tolist(),
    "study": lambda: cpd.study(
        lambda key: cpd.simulate.mean(n=100, p=8, key=key), cpd.esac, replications=100
    ).f1.tolist(),
}


@pytest.mark.slow
@pytest.mark.parametrize("work", IN_TILES)
def test_work_goes_on_in_smaller_tiles_when_the_device_runs_out(work, monkeypatch):
    with cpd.backend("accelerator"):
        expected = IN_TILES[work]()
        failures = exhausted_beyond(monkeypatch, 3e5)
        assert IN_TILES[work]() == expected and failures


def test_a_device_that_holds_nothing_gives_a_clear_error(monkeypatch):
    exhausted_beyond(monkeypatch, 0)
    with cpd.backend("accelerator"), pytest.raises(MemoryError, match="even in small tiles"):
        cpd.esac(STEPS)


def test_each_accelerator_has_one_worker_whatever_the_cores(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    monkeypatch.setattr(Placement, "active", lambda self: nullcontext())
    placement = replace(place(), accelerated=True, devices=DeviceGroup(tuple("abcde")))
    all_at_work = threading.Barrier(5, timeout=60)

    def task(number, own):
        all_at_work.wait()
        return number, own.devices.first, threading.get_ident()

    numbers, devices, workers = zip(*placement.among_devices(task, range(15)), strict=True)
    assert numbers == tuple(range(15)) and devices == tuple("abcde" * 3)
    assert len(set(zip(devices, workers, strict=True))) == len(set(workers)) == 5


def test_a_tpu_never_computes_in_float64(pretend):
    pretend("tpu")
    with cpd.backend("accelerator", precision="float64"):
        assert cpd.esac(STEPS).settings["device"] == "cpu"
    with cpd.backend("accelerator"):
        assert cpd.detect(STEPS[:, 0]).settings["device"] == "cpu"
    pretend("tpu", has_cpu=False)
    for call in partial(cpd.detect, STEPS[:, 0]), partial(cpd.Monitor, STEPS[:, 0]):
        with pytest.raises(ValueError, match=r"needs float64.*JAX_PLATFORMS=tpu,cpu"):
            call()


class Reached(Exception):
    pass


NETWORK = cpd.models.Custom(lambda theta, x: ((x - theta) ** 2).sum(), init=np.zeros(300))
LARGE = {
    "one long column": (cpd.detect, (600_000,), {}),
    "a wide table": (cpd.detect, (600, 1000), {}),
    "a wide table of plain noise": (cpd.detect, (600, 1000), {"noise": "mad"}),
    "any kind": (cpd.detect, (300_000, 2), {"model": "any"}),
    "a large loss": (cpd.detect, (1000, 300), {"model": NETWORK}),
    "esac": (cpd.esac, (600, 1000), {}),
    "a batch": (partial(cpd.batch, cpd.detect), (500, 100), {}),
    "a batch of pelt": (partial(cpd.batch, cpd.pelt), (500, 100), {}),
}


@pytest.mark.parametrize("work", LARGE)
def test_large_work_reaches_a_gpu_even_in_a_first_call(work, pretend, monkeypatch):
    """The first kernel stops the call, and tells which device is in use."""
    method, shape, options = LARGE[work]

    def stop(*_, **__):
        raise Reached(jax.config.jax_default_device or "gpu")

    pretend("gpu")
    monkeypatch.setattr(Kernel, "__call__", stop)
    with one_off(), pytest.raises(Reached, match=r"^gpu"):
        method(normal(*shape), **options)


@pytest.mark.parametrize(
    "files",
    [
        {"memory.max": "9000000000", "memory.current": "8900000000", "cpu.max": "50000 100000"}
        | {"memory.stat": "anon 1\ninactive_file 100000000"},
        {"memory/memory.limit_in_bytes": "9000000000", "memory/memory.usage_in_bytes": "8800000000"}
        | {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
    ],
)
def test_a_containers_use_and_quota_are_heeded(files, tmp_path, monkeypatch):
    monkeypatch.setattr(container, "CONTROL_GROUPS", tmp_path)
    assert container.free_memory() == container.cpu_quota() == np.inf
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert MemoryBudget(None).allowance(1e9) == 0.8 * 2e8
    assert threads.thread_count.__wrapped__() == 1
