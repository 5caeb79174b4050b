"""Meshes, several hosts and accelerators, as far as a CPU can show them."""

import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from laws import KEY

import jaxnull as jn
from jaxnull._kernels.auto import METHODS
from jaxnull._sampling.devices import chains_that_fit

JOB = """
import hashlib, sys
import jax, numpy as np
import jaxnull as jn

if len(sys.argv) > 2:
    jax.distributed.initialize(sys.argv[2], 2, int(sys.argv[3]), coordinator_bind_address=sys.argv[2])
mesh = jax.make_mesh((jax.device_count(),), ("chains",), (jax.sharding.AxisType.Explicit,)) if sys.argv[1] else None
rng, key = np.random.default_rng(0), jax.random.key(0)
model = jn.NullModel(rng.random((6, 40)) < 0.4)
result = jn.null_test(key, model, num_draws=4000, mesh=mesh)
draws = jn.sample(key, model, 200, 2, 10, 2, mesh=mesh)
if mesh:
    assert len(draws.sharding.device_set) == jax.device_count()
if len(sys.argv) > 2:
    from jax.experimental.multihost_utils import process_allgather
    draws = process_allgather(draws, tiled=True)
elif mesh:
    text = jax.jit(lambda key: jn.sample(key, model, 256, 2, 10, 2, mesh=mesh)).lower(key).compile().as_text()
    assert not any(name in text for name in ("all-reduce", "all-gather", "all-to-all", "collective-permute"))
print("digest", hashlib.sha1(result.draws.tobytes() + np.asarray(draws).tobytes()).hexdigest())
"""


def start(devices, *arguments):
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    script = JOB if len(arguments) < 2 else ON_LOOPBACK + JOB
    return subprocess.Popen([sys.executable, "-c", script, *arguments], env=environment, stdout=subprocess.PIPE)


# Gloo, which carries the results between CPU processes, would otherwise listen on the host's public address.
ON_LOOPBACK = """
import functools
from jax._src.lib import _jax
_jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
"""


@pytest.mark.slow
def test_draws_do_not_depend_on_devices_or_hosts():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    jobs = [start(1, ""), start(4, "mesh"), start(1, "mesh", address, "0"), start(1, "mesh", address, "1")]
    try:
        digests = [job.communicate(timeout=240)[0].partition(b"digest")[2].split()[:1] for job in jobs]
    finally:
        for job in jobs:
            job.kill()
    assert [job.returncode for job in jobs] == [0] * 4
    assert digests[0]
    assert digests == digests[:1] * 4


@pytest.mark.parametrize("method", [*METHODS.values(), jn.Hexagon], ids=lambda make: make.__name__)
@pytest.mark.filterwarnings("ignore:.*may not reach")
def test_kernels_and_driver_export_for_accelerators(method):
    weights = np.random.default_rng(0).lognormal(size=(40, 40))
    model = jn.NullModel.digraph(np.roll(np.eye(40), 1, 1), weights=weights)

    def run(key):
        kernel = method(model)
        step = kernel.step(key, kernel.init(model.matrix))[0].matrix
        return step, jn.sample(key, model, 128, 2, 3, 2, method, [jn.stats.c_score, jn.stats.nodf])

    exported = jax.export.export(jax.jit(run), platforms=["cuda", "tpu"])(KEY)
    assert exported.platforms == ("cuda", "tpu")
    assert "callback" not in exported.mlir_module()


def test_batches_follow_the_devices_memory(monkeypatch):
    model = jn.NullModel(np.random.default_rng(0).random((6, 40)) < 0.4)
    kernel, on_threads = jn.Auto(model), jn.sample(KEY, model, 300, 2, 10, 2)
    fits = [
        chains_that_fit(kernel, SimpleNamespace(memory_stats=lambda n=n: {"bytes_limit": n})) for n in (2**30, 2**33)
    ]
    assert fits[1] // fits[0] == 8
    monkeypatch.setattr("jaxnull._sampling.devices.chains_that_fit", lambda *_: 128)
    assert (jn.sample(KEY, model, 300, 2, 10, 2) == on_threads).all()
