"""A worker's line to the chief. It outlasts a restart of the chief, and says when it waits."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import grpc

from tuner.backend import protos
from vg_pinn.cli.shell import note
from vg_pinn.errors import InputError

# In seconds. One request may take long, as a Bayesian chief fits a model for each.
_PAUSE, _QUIET_WAIT, _REQUEST_TIMEOUT, _HEARTBEAT = 0.3, 2.0, 60.0, 5.0
_UNANSWERED = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.CANCELLED,
)


def chief_address() -> str:
    return f"{os.environ['KERASTUNER_ORACLE_IP']}:{os.environ['KERASTUNER_ORACLE_PORT']}"


class Connection:
    """Stands in for Keras Tuner's gRPC stub. The oracle allows every request to be sent twice."""

    def __init__(self, patience: float) -> None:
        self.address, self.patience = chief_address(), patience
        # gRPC's own pause between attempts grows to two minutes.
        channel = grpc.insecure_channel(self.address, [("grpc.max_reconnect_backoff_ms", 1000)])
        self.stub = protos.get_service_grpc().OracleStub(channel)

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda request, **_: self._ask(getattr(self.stub, method), request)

    def _ask(self, method: Callable[..., Any], request: Any) -> Any:
        started = time.monotonic()
        notice = threading.Timer(_QUIET_WAIT, note, [self._waiting()])
        notice.start()
        try:
            while (left := started + self.patience - time.monotonic()) > 0:
                try:
                    return method(request, timeout=min(left, _REQUEST_TIMEOUT))
                except grpc.RpcError as error:
                    if error.code() == grpc.StatusCode.UNKNOWN:
                        raise InputError(
                            f"the chief at {self.address} failed ({error.details()}): mend that "
                            "on its host, and start this worker again."
                        ) from None
                    if error.code() not in _UNANSWERED:
                        raise InputError(
                            f"{self.address} answered {error.code().name} ({error.details()}): "
                            "check that the chief of this search listens there."
                        ) from None
                time.sleep(_PAUSE)
        finally:
            notice.cancel()
        raise InputError(
            f"no chief answered at {self.address} in {self.patience:g} s: start it, check "
            "KERASTUNER_ORACLE_IP and KERASTUNER_ORACLE_PORT, or raise --chief-timeout."
        )

    def _waiting(self) -> str:
        return f"Waiting up to {self.patience:g} s for the chief at {self.address}."

    @contextlib.contextmanager
    def holding(self, trial_id: str) -> Iterator[None]:
        """Meanwhile tells the chief that the trial's worker lives, by reports with no metrics."""
        request, done = (
            protos.get_service().UpdateTrialRequest(trial_id=trial_id),
            threading.Event(),
        )

        def beat() -> None:
            while not done.wait(_HEARTBEAT):
                with contextlib.suppress(grpc.RpcError):
                    self.stub.UpdateTrial(request, timeout=_HEARTBEAT)

        threading.Thread(target=beat, daemon=True).start()
        try:
            yield
        finally:
            done.set()
