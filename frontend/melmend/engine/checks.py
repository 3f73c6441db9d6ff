"""Calling a method, and holding it to its contract."""

from collections.abc import Callable
from typing import Any

import numpy as np

from melmend.base.errors import MelmendError, PluginError, one_line, where_raised
from melmend.base.rows import with_fields
from melmend.contract.mask import Mask
from melmend.contract.method import Method
from melmend.contract.stages import MaskEstimator, Repair
from melmend.features.utterance import Utterance

MAX_LOG_MEL_NATS = 200.0  # no recording gets there, and its exponential still fits a float


def fault(method: Method, cause: str) -> PluginError:
    return PluginError(f"{method.kind} '{method.name}' {cause}")


def _read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.setflags(write=False)
    elif isinstance(value, (Utterance, Mask)):
        return with_fields(value, {key: _read_only(item) for key, item in vars(value).items()})
    return value


def call(method: Method, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*map(_read_only, arguments))
    except MelmendError:
        raise
    except Exception as error:
        raise fault(method, f"failed: {one_line(error)}{where_raised(error)}") from error


def checked_array(method: Method, array: Any, shape: tuple[int, ...], limit: float = 1e30) -> np.ndarray:
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub":
        raise fault(method, f"returned {type(array).__name__}, not an array of real numbers")
    if array.shape != shape:
        raise fault(method, f"returned shape {array.shape}, not {shape}")
    array = array.astype(np.float64, copy=False)
    if not (peak := np.abs(array).max(initial=0)) <= limit:
        raise fault(method, f"returned values up to {peak:g}" if np.isfinite(peak) else "returned NaN or infinity")
    return array


def checked_mask(method: MaskEstimator, mask: Any, shape: tuple[int, ...]) -> Mask:
    if not isinstance(mask, Mask):
        raise fault(method, f"returned {type(mask).__name__}, not a Mask")
    reliability = checked_array(method, mask.reliability, shape)
    erased = checked_array(method, mask.erased, shape).astype(bool)
    if ((reliability < 0) | (reliability > 1)).any():
        raise fault(method, "returned a reliability outside 0 to 1")
    if method.whole_bands and ((erased != erased[:1]) | (reliability != ~erased)).any():
        raise fault(method, "promises whole bands but marked single cells")
    return Mask(reliability * ~erased, erased)


def checked_repair(method: Method, result: Any, shape: tuple[int, ...]) -> Repair:
    repair = result if isinstance(result, Repair) else Repair(result)
    return Repair(
        checked_array(method, repair.log_mel, shape, MAX_LOG_MEL_NATS),
        None if repair.speech is None else checked_array(method, repair.speech, shape[:1], 1),
        None if repair.band_means is None else checked_array(method, repair.band_means, shape, MAX_LOG_MEL_NATS),
    )
