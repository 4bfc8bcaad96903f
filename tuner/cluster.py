"""Keras Tuner's chief and workers, started and watched on this machine."""

import collections
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

from tuner.backend import oracle_chief, protos
from tuner.connection import chief_address
from tuner.oracles import ResumableOracle
from vg_pinn.cli.shell import BAD_INPUT, note
from vg_pinn.errors import InputError

SUPERVISED = "VG_PINN_SUPERVISED_WORKER"
_LOOPBACK = "127.0.0.1"
_MAX_DEATHS = 3
# Seconds that a finished chief stays, for workers that are still reconnecting.
_GRACE_PERIOD = 3.0


def exit_with_supervisor() -> None:
    """A worker whose chief was killed would wait long for it. The pipe closes at once."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def check_chief_address() -> None:
    """gRPC would share a port that another chief holds, and each would get some of the workers."""
    host, port = os.environ["KERASTUNER_ORACLE_IP"], os.environ["KERASTUNER_ORACLE_PORT"]
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host.strip("[]"), int(port)), family=family).close()
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"the chief cannot listen on {host}:{port} ({error}): set KERASTUNER_ORACLE_IP to an "
            "address of this host, and KERASTUNER_ORACLE_PORT to a free port."
        ) from None


def serve(oracle: ResumableOracle) -> None:
    """Answers workers until the search is over. Keras Tuner's loop would wait for dead ones."""
    server, servicer = grpc.server(ThreadPoolExecutor(1)), oracle_chief.OracleServicer(oracle)
    protos.get_service_grpc().add_OracleServicer_to_server(servicer, server)
    server.add_insecure_port(chief_address())
    oracle.save()
    server.start()
    reported: set[str] = set()
    try:
        while not servicer.stop_triggered or oracle.awaits_workers():
            time.sleep(0.2)
            silent = set(filter(oracle.is_silent, list(oracle.ongoing_trials)))
            for worker in silent - reported:
                note(f"{worker} is silent: its trial goes to the next worker that asks for one.")
            reported = silent
        time.sleep(_GRACE_PERIOD)
    finally:
        server.stop(None)


def supervise(oracle: ResumableOracle, count: int, arguments: Sequence[str]) -> None:
    """Runs the chief here, and `python -m tuner *arguments` in `count` workers."""
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        port = probe.getsockname()[1]
    os.environ.update(
        KERASTUNER_ORACLE_IP=_LOOPBACK,
        KERASTUNER_ORACLE_PORT=str(port),
        KERASTUNER_TUNER_ID="chief",
    )
    chief = threading.Thread(target=serve, args=[oracle], daemon=True)
    chief.start()
    workers = {name: _start(name, arguments) for name in (f"worker{i}" for i in range(count))}
    deaths: collections.Counter[str] = collections.Counter()
    finished = False
    try:
        # A worker leaves of its own accord only when the chief has no more trials to give.
        while workers and not (finished and not oracle.ongoing_trials):
            time.sleep(0.2)
            for name, worker in list(workers.items()):
                if worker.poll() == 0:
                    finished = True
                    _stop(workers.pop(name))
                elif worker.returncode is not None:
                    _record_death(oracle, name, worker.returncode, deaths)
                    _stop(worker)
                    workers[name] = _start(name, arguments)
            if not chief.is_alive() and not oracle.tuner_ids:
                if not oracle.trials:
                    raise InputError(f"the chief could not serve on port {port}: run it again.")
                return
    finally:
        for worker in workers.values():
            _stop(worker)


def _record_death(
    oracle: ResumableOracle, name: str, status: int, deaths: collections.Counter[str]
) -> None:
    trial = oracle.ongoing_trials.get(name)
    cause = f"trial {trial.trial_id}" if trial else name
    deaths[cause] += 1
    if status == BAD_INPUT or (trial is None and deaths[cause] >= _MAX_DEATHS):
        raise InputError(f"{name} cannot go on: mend what it reported above, and run this again.")
    if trial is not None and deaths[cause] >= _MAX_DEATHS:
        # Most likely it does not fit in memory.
        trial.status, trial.message = "FAILED", f"its worker died {_MAX_DEATHS} times"
        oracle.end_trial(trial)
    # The chief hands a returning worker the trial that it held.
    note(f"{name} died with status {status}: starting it again.")


def _start(name: str, arguments: Sequence[str]) -> subprocess.Popen[bytes]:
    root = str(Path(__file__).resolve().parents[1])
    environment = os.environ | {
        "KERASTUNER_TUNER_ID": name,
        SUPERVISED: "1",
        "no_grpc_proxy": _LOOPBACK,
        "PYTHONPATH": os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")])),
    }
    # In a session of its own, Ctrl-C reaches only the supervisor, which then stops the workers.
    worker = subprocess.Popen(
        [sys.executable, "-m", "tuner", *arguments],
        env=environment,
        stdin=subprocess.PIPE,
        start_new_session=True,
    )
    note(f"{name} started as process {worker.pid}.")
    return worker


def _stop(worker: subprocess.Popen[bytes]) -> None:
    worker.kill()
    worker.communicate()
