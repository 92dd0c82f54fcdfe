"""Which of a checkpoint's tensors are the model's weights."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from r2b2._core import InputError
from r2b2._display import log
from r2b2._torch import is_module

_AVERAGED = re.compile(r"(^|[._])(ema|swa|avg|averaged?)([._]|$)", re.IGNORECASE)
#: What training keeps beside a network, and no forward pass uses.
_FOR_TRAINING = re.compile(r"loss|criterion|(^|\.)n_averaged$", re.IGNORECASE)


def weights_for(
    checkpoint: Any, wanted: Collection[str], key: str | None, misfit: str
) -> dict[str, Any]:
    """The state dict for a network with the `wanted` names. `misfit` starts an error about that.

    A set of weights is named by the keys and prefixes that lead to it, as "state_dict.model". Of
    several, `key` picks one. Without it the averaged one is taken, as timm does, with a warning.
    """
    groups = list(_groups_in(checkpoint))
    tensors = {place + name: value for place, group in groups for name, value in group.items()}
    needed = [name for name in wanted if not name.endswith("num_batches_tracked")]
    prefixes = _prefixes_of(needed, tensors, misfit)
    prefix = _chosen(prefixes, key)
    if key is None and len(prefixes) == 1 and not _AVERAGED.search(prefix):
        for name in filter(_AVERAGED.search, map(str, checkpoint)):
            if isinstance(checkpoint.get(name), Mapping) and not prefix.startswith(name):
                log(f"warning: the checkpoint's {name!r} is passed over: it doesn't fit the model.")

    # What else lies in the same state dict may be a layer that the architecture lacks.
    known = {each + name for each in prefixes for name in wanted}
    place, group = next(
        (place, group)
        for place, group in groups
        if (prefix + needed[0]).removeprefix(place) in group and prefix.startswith(place)
    )
    extra = [place + name for name in group if place + name not in known]
    parts = tuple(prefix + name.partition(".")[0] + "." for name in wanted)
    unexplained = [name for name in extra if not _FOR_TRAINING.search(name.removeprefix(place))]
    if inner := [name for name in unexplained if name.startswith(parts)]:
        raise InputError(f"{misfit}: it also has {_some(inner)}")
    if unexplained and key is None:
        raise InputError(
            f"{misfit}: it also has {_some(unexplained)}. If the model doesn't use that, leave it "
            f"out with {_flag(prefix)}"
        )
    if extra:
        log(f"warning: the checkpoint's {_some(extra)} is left out, as no part of the model.")
    return {name: tensors[prefix + name] for name in wanted if prefix + name in tensors}


def _groups_in(value: Any, place: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """The tensors of each dict, with the keys that lead to it."""
    value = value.state_dict() if is_module(value) else value
    if isinstance(value, Mapping):
        yield place, {str(name): each for name, each in value.items() if hasattr(each, "shape")}
        for name, each in value.items():
            yield from _groups_in(each, f"{place}{name}.")


def _prefixes_of(needed: list[str], tensors: Collection[str], misfit: str) -> list[str]:
    """The prefixes under which all needed names are found. Each is empty, or ends in a dot."""
    if not tensors or not needed:
        raise InputError(
            f"{misfit}: {'that has no weights' if tensors else 'it has no state dict'}"
        )
    starts = [
        name.removesuffix(needed[0]) for name in tensors if f".{name}".endswith(f".{needed[0]}")
    ]
    missing = {start: [name for name in needed if start + name not in tensors] for start in starts}
    if whole := [start for start in starts if not missing[start]]:
        return whole
    lacking = min(missing.values(), key=len, default=needed)
    raise InputError(f"{misfit}: it lacks {_some(lacking)}, and has {_some(list(tensors))}")


def _chosen(prefixes: list[str], key: str | None) -> str:
    if key is None:
        left = [each for each in prefixes if _AVERAGED.search(each)] or prefixes
    else:
        start = f"{key.strip('.')}.".lstrip(".")
        left = [start] if start in prefixes else [p for p in prefixes if p.startswith(start)]
    if len(left) != 1:
        fault = "has several sets of weights" if left else f"has no such weights as {key!r}"
        raise InputError(f"the checkpoint {fault}. Give {' or '.join(map(_flag, prefixes))}")
    if key is None and (others := [_flag(each) for each in prefixes if each != left[0]]):
        log(
            f"warning: taking the checkpoint's averaged weights, {left[0][:-1]!r}. "
            f"For the others, give {' or '.join(others)}"
        )
    return left[0]


def _flag(prefix: str) -> str:
    return f"--weights {shlex.quote(prefix[:-1] or '.')}"


def _some(names: list[str]) -> str:
    return repr(names[0]) + (f" and {len(names) - 1} more" if len(names) > 1 else "")
