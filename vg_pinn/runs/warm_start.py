"""Starting a run from the weights of a finished one, which the setting `start_from` names."""

from collections.abc import Mapping
from typing import Any

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.runs.config import COLD, INHERITED, NETWORK_SETTINGS, OPTIONS, Config
from vg_pinn.runs.stored import Run, StoredNetwork
from vg_pinn.support.words import as_word


def asked_role(settings: Mapping[str, Any]) -> str | None:
    """What unchecked settings ask a network to price, if they say."""
    words = {as_word(settings.get(name)) for name in ("exercise", "contract")}
    return min(words & {AMERICAN, BARRIER}, default=EUROPEAN if EUROPEAN in words else None)


def inheriting(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with the starting run's problem and network in the place of the defaults."""
    name = OPTIONS["start_from"].check("start_from", settings.get("start_from", COLD))
    if name == COLD:
        return dict(settings)
    source = _network(name, asked_role(settings)).config.settings()
    inherited = {key: source[key] for key in INHERITED if key in source}
    ranges = settings.get("ranges", {})
    if isinstance(ranges, Mapping) and settings.get("model", source["model"]) == source["model"]:
        ranges = source["ranges"] | dict(ranges)
    return inherited | dict(settings) | {"ranges": ranges}


def starting_network(config: Config) -> StoredNetwork | None:
    """Its weights mean the same in the new run's network, or it is refused."""
    if config.start_from == COLD:
        return None
    source = _network(config.start_from, config.role)
    for name in NETWORK_SETTINGS:
        if (theirs := getattr(source.config, name)) != (ours := getattr(config, name)):
            raise InputError(
                f"{name} is {ours!r}, but start_from {config.start_from!r} has {theirs!r}: "
                f"leave {name} out, or start from another run."
            )
    # Bates's networks are Heston's, with jumps added.
    kinds = [type(own.process) for own in (source.config, config)]
    if not (issubclass(kinds[0], kinds[1]) or issubclass(kinds[1], kinds[0])):
        raise InputError(
            f"model is {config.model!r}, but start_from {config.start_from!r} is a run of "
            f"{source.config.model!r}: start from a run of the same model."
        )
    return source


def _network(name: str, role: str | None) -> StoredNetwork:
    """By default the one that the folder was made for, or a shipped model's European one."""
    try:
        run = Run.read(name)
    except InputError as error:
        raise InputError(f"start_from cannot be read: {error}") from None
    if role is None:
        return run.european if run.european.folder.is_shipped else run.trained
    networks = {network.config.role: network for network in run.networks}
    if role not in networks:
        raise InputError(f"start_from {name!r} has no {role} network: start from a run that has.")
    return networks[role]
