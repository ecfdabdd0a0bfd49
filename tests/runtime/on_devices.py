"""Run by test_devices.py, in processes of its own: the number of devices is fixed at start-up."""

import sys
from functools import partial
from itertools import product
from unittest.mock import patch

import jax
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

import jaxcpd as cpd
from jaxcpd.runtime.kernels import Kernel, recorded_calls

X = cpd.simulate.mean(n=90, p=101, changes=[30, 61], columns=99, size=1.2).X
X[45:, 100] += 6


def answers(data, devices):
    series = [X[: 40 + 9 * k, 100] for k in range(5)]
    design = partial(cpd.simulate.mean, n=60, changes=1)
    results = [cpd.esac(data, devices=devices), cpd.mxpbf(data, draws=40, devices=devices)]
    results += cpd.batch(cpd.esac, series, devices=devices)
    assert results[0].change_points.tolist() == [30, 45, 61] and results[1].shape == X.shape
    numbers = [[*r.change_points, *r.scores, *r.costs, *map(sum, r.columns)] for r in results]
    numbers.append(cpd.calibrate(64, 1, draws=1100, devices=devices).penalties)
    numbers.append(cpd.study(design, cpd.esac, replications=5, devices=devices).hausdorff)
    return np.concatenate(numbers)


def drawn(devices):
    """What depends on random draws that the devices share."""
    study = cpd.study(keyed, cpd.esac, replications=7, per_replication=True, devices=devices)
    penalties = cpd.calibrate(64, 1, draws=200, devices=devices).penalties
    curves = cpd.mxpbf(X[:, :6], draws=40, devices=devices).details.curves
    return [*study.hausdorff, *study.seed, *penalties, *(curve["alpha"] for curve in curves)]


def keyed(key):
    return cpd.simulate.mean(n=60, changes=1, size=1.5, key=key)


def local():
    jax.config.update("jax_num_cpu_devices", 3)
    expected = answers(X, 1)
    for count in (2, 3):
        with recorded_calls() as calls:
            np.testing.assert_allclose(answers(X, count), expected, rtol=1e-5)
        arrays = [x for call in calls for x in call.args if isinstance(x, jax.Array)]
        assert max(len(x.devices()) for x in arrays) == count
    with cpd.backend("accelerator"):
        one, three = (drawn(count) for count in (1, 3))
    np.testing.assert_allclose(one, three, rtol=1e-5)
    last, tall = jax.devices()[2], np.stack([X[:, 100:]] * 6)
    for path in ("cpu", "accelerator"):
        with cpd.backend(path):
            assert devices_used(cpd.pelt, jax.device_put(X[:, 100:], last)) == {last}
            assert devices_used(cpd.batch, cpd.pelt, jax.device_put(tall, last)) == {last}
            with jax.default_device(last):
                assert devices_used(cpd.pelt, X[:, 100:]) == {last}
            explicit_meshes(tall)


def devices_used(method, *arguments):
    """Where the kernels' outputs lie. Their inputs may all come from the host."""
    outputs, call = [], Kernel.__call__

    def observed(*args, **kwargs):
        outputs.append(answer := call(*args, **kwargs))
        return answer

    with patch.object(Kernel, "__call__", observed):
        method(*arguments)
    return {device for x in jax.tree.leaves(outputs) for device in x.devices()}


def explicit_meshes(tall):
    mesh, wide = jax.make_mesh((3,), ("x",)), X[:, 2:]
    by_series = jax.device_put(tall, NamedSharding(mesh, P("x")))
    assert devices_used(cpd.batch, cpd.pelt, by_series) == set(jax.devices())
    with jax.set_mesh(mesh):
        for spec in (P(None, "x"), P("x")):
            result = cpd.esac(jax.device_put(wide, NamedSharding(mesh, spec)))
            assert result.change_points.tolist() == [30, 45, 61]
        by_cells = jax.device_put(tall, NamedSharding(mesh, P(None, "x")))
        for sharded in (by_cells, by_series):
            assert [r.change_points.tolist() for r in cpd.batch(cpd.pelt, sharded)] == [[45]] * 6
        assert cpd.pelt(X[:, 100:]).change_points.tolist() == [45]


def distributed(address, rank):
    jax.distributed.initialize(
        address, 2, rank, coordinator_bind_address=address, initialization_timeout=120
    )
    own, everyone = (X[:, :37], X[:, 37:])[rank].copy(), jax.devices()
    np.testing.assert_allclose(answers(own, everyone), answers(X, None), rtol=1e-5)
    for spec, order in product((P("x"), P(None, "x"), P()), (1, -1)):
        sharding = NamedSharding(Mesh(np.array(everyone[::order]), ("x",)), spec)
        sharded = jax.make_array_from_callback((90, 100), sharding, X[:, 1:].__getitem__)
        for result in (cpd.esac(sharded), cpd.esac(sharded, devices=everyone)):
            assert result.change_points.tolist() == [30, 45, 61] and result.shape == (90, 100)
            assert result.columns[1].tolist() == [99]
    with pytest.raises(ValueError, match="false_alarm must be"):
        cpd.esac(own, false_alarm=0.01 + rank, devices=everyone)
    with pytest.raises(ValueError, match="rows=90 and process 1 has 89"):
        cpd.esac(own[rank:], devices=everyone)
    own[3, 3] = np.nan if rank else 0
    with pytest.raises(ValueError, match=r"missing value.*row 3"):
        cpd.esac(own, devices=everyone)


if __name__ == "__main__":
    distributed(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else local()
