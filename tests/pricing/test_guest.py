"""The pricer inside someone else's program."""

import _thread
import json
import os
import pickle
import re
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from tests.helpers import OPTION, ROOT, python, random_options
from vg_pinn.kernel import threads
from vg_pinn.kernel.runner import Kernel

BOOK = random_options(40_000)
PRELUDE = f"import numpy as np, vg_pinn\noption = {OPTION}\n"


def run(program, **environment):
    result = python("-c", PRELUDE + program, env=os.environ | environment, timeout=200)
    assert result.returncode == 0, result.stderr
    return result


def test_pricing_and_calibrating_import_no_tensorflow_and_change_no_global_state():
    run("""
import gc, multiprocessing, os, signal, sys, threading, warnings
import scipy.optimize, scipy.stats
def state():
    subnormal = np.float64(1e-300) * 1e-15
    return [dict(os.environ), list(warnings.filters), np.geterr(), gc.get_threshold(), subnormal,
            multiprocessing.get_start_method(allow_none=True), threading.active_count(),
            signal.getsignal(signal.SIGINT), os.fstat(2).st_ino, np.random.get_state()[1].sum()]
before = state()
pricer = vg_pinn.load("vg")
pricer.greeks(**option | {"spot": np.linspace(100, 300, 50_000)}, exercise="american")
pricer.price(**option, exercise="american", method="reference")
vg_pinn.calibrate("examples/synthetic_chain.csv")
assert state() == before, [pair for pair in zip(state(), before) if pair[0] != pair[1]]
from vg_pinn.cli import main
assert main(["price", "examples/book.csv", "--greeks"]) == 0
assert main(["calibrate", "examples/synthetic_chain.csv"]) == 0
assert not [name for name in sys.modules if name.startswith(("tensorflow", "keras"))]
""")


def test_a_hosts_keras_settings_do_not_matter(pricer):
    program = """
import keras
keras.config.set_dtype_policy("mixed_float16")
print(vg_pinn.load("vg").price(**option))
"""
    assert float(run(program).stdout) == pricer.price(**OPTION)


def test_a_pricer_pickles(pricer):
    expected = pricer.price(**BOOK, exercise="american")
    copy = pickle.loads(pickle.dumps(pricer))
    np.testing.assert_array_equal(copy.price(**BOOK, exercise="american"), expected)
    assert copy.metrics == pricer.metrics


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_works_after_a_fork_even_while_another_thread_compiles():
    run("""
import multiprocessing, threading
pricer = vg_pinn.load("vg")
book = option | {"spot": np.linspace(100, 300, 100_000)}
expected = pricer.price(**book)
def child(_):
    return pricer.price(**book), pricer.greeks(**option)["price"]
threading.Thread(target=lambda: pricer.greeks(**option, exercise="american")).start()
with multiprocessing.get_context("fork").Pool(2) as pool:
    for prices, price in pool.map(child, range(2)):
        assert (prices == expected).all() and price == pricer.price(**option)
""")


def test_many_threads_share_a_pricer(pricer):
    expected = pricer.price(**BOOK)

    def agrees(row):
        one = pricer.price(**{name: float(column[row]) for name, column in BOOK.items()})
        some = pricer.price(**{name: column[row : row + 50 * row] for name, column in BOOK.items()})
        return one == expected[row] and (some == expected[row : row + 50 * row]).all()

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(agrees, range(400)))


@pytest.mark.parametrize("count", ["1", "3"])
def test_ctrl_c_stops_a_long_book_and_leaves_no_thread(pricer, monkeypatch, count, request):
    # A shell starts a background job with the signal ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    def interrupted(self, *arguments):
        pieces.append(arguments[-1])
        if len(pieces) == 2:
            _thread.interrupt_main()
        return original(self, *arguments)

    original, pieces, before = Kernel._run, [], threading.active_count()
    monkeypatch.setattr(Kernel, "_run", interrupted)
    monkeypatch.setenv("VG_PINN_THREADS", count)
    with pytest.raises(KeyboardInterrupt):
        pricer.price(**OPTION | {"spot": np.broadcast_to(200.0, 50_000_000)})
    assert max(pieces) < 25_000_000
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("membership", "quotas", "cores"),
    [
        ("0::/a/b/c", {"cpu.max": "max 100", "a/cpu.max": "250 100", "a/b/cpu.max": "800 100"}, 3),
        ("0::/a", {"b/cpu.max": "100 100"}, np.inf),
        # A container may see its own group as the root, and the host's path in its membership.
        ("0::/docker/x", {"cpu.max": "200 100"}, 2),
        ("2:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": "50", "cpu/a/cpu.cfs_period_us": "100"}, 1),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, np.inf),
    ],
)
def test_the_least_quota_of_nested_cgroups_holds(membership, quotas, cores, tmp_path, monkeypatch):
    for name, text in (quotas | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(threads, "_CGROUP", tmp_path)
    monkeypatch.setattr(threads, "_MEMBERSHIP", tmp_path / "membership")
    assert threads._quota.__wrapped__() == cores


def test_threads_follow_the_cores_unless_told(pricer, monkeypatch):
    monkeypatch.setattr(threads, "_quota", lambda: np.inf)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 5}, raising=False)
    monkeypatch.delenv("VG_PINN_THREADS", raising=False)
    assert threads.thread_count() == 3
    monkeypatch.setattr(threads, "_quota", lambda: 2)
    assert threads.thread_count() == 2
    expected = pricer.price(**BOOK)
    monkeypatch.setenv("VG_PINN_THREADS", "5")
    assert threads.thread_count() == 5
    np.testing.assert_array_equal(pricer.price(**BOOK), expected)
    monkeypatch.setenv("VG_PINN_THREADS", "all")
    with pytest.raises(ValueError, match="VG_PINN_THREADS is 'all': give a whole number"):
        pricer.price(**BOOK)


def test_without_a_compiler_numpy_prices_after_one_warning(pricer):
    result = run("""
import json, sys, warnings
warnings.simplefilter("always")
sys.modules["llvmlite"] = None
pricer = vg_pinn.load("vg")
pricer.price(**option)
print(json.dumps(pricer.greeks(**option, exercise="american")))
""")
    assert result.stderr.count("RuntimeWarning: no pricing kernel") == 1
    expected = pricer.greeks(**OPTION, exercise="american")
    assert json.loads(result.stdout) == pytest.approx(expected, rel=1e-4)


def test_the_dask_example_runs_on_a_local_cluster(pricer, tmp_path):
    from distributed import Client

    frame = pd.DataFrame(BOOK)
    (tmp_path / "books").mkdir()
    for part in range(3):
        frame[part::3].to_parquet(tmp_path / f"books/{part}.parquet")
    page = (ROOT / "docs/pricing.md").read_text(encoding="utf-8")
    (example,) = (b for b in re.findall(r"```python\n(.*?)```", page, re.S) if "dask" in b)
    example = re.sub(r'"(books|priced)"', lambda m: repr(str(tmp_path / m[1])), example)
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=2, processes=True, **loopback):
        exec(example, {})
    priced = pd.read_parquet(tmp_path / "priced").sort_index()
    np.testing.assert_array_equal(priced["price"], pricer.price(**BOOK))
