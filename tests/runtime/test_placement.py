"""Where work runs. A CPU stands in for an accelerator, by another name."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd.runtime import container, threads
from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.runtime.memory import MemoryBudget
from jaxcpd.runtime.placement import place
from tests.support import found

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
