"""Calling a method, and holding it to its contract."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from melmend.base.errors import MelmendError, PluginError, one_line, where_raised
from melmend.base.rows import with_fields
from melmend.contract.mask import Mask
from melmend.contract.method import Method
from melmend.contract.stages import MaskEstimator, Repair
from melmend.features.utterance import Utterance

MAX_LOG_MEL_NATS = 200.0  # no recording gets there, and its exponential still fits a float
MAX_VALUE = 1e30  # of any other result, so that it fits a float32


def fault(method: Method, cause: str) -> PluginError:
    return PluginError(f"{method.kind} '{method.name}' {cause}")


def _read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.setflags(write=False)
    elif isinstance(value, (Utterance, Mask)):
        return with_fields(value, {key: _read_only(item) for key, item in vars(value).items()})
    return value


@contextmanager
def blaming(method: Method) -> Iterator[None]:
    """Whatever goes wrong inside names the method, and the line of its code."""
    try:
        yield
    except MelmendError:
        raise
    except Exception as error:
        raise fault(method, f"failed: {one_line(error)}{where_raised(error)}") from error


def call(method: Method, function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls one of the method's functions on read-only arguments. Whatever goes wrong in it names the method."""
    with blaming(method):
        return function(*map(_read_only, arguments))


def checked_array(method: Method, array: Any, shape: tuple[int, ...], limit: float = MAX_VALUE) -> np.ndarray:
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub":
        raise fault(method, f"returned {type(array).__name__}, not an array of real numbers")
    if array.shape != shape:
        raise fault(method, f"returned shape {array.shape}, not {shape}")
    array = array.astype(np.float64, copy=False)
    peak = np.abs(array).max(initial=0)
    if not np.isfinite(peak):
        raise fault(method, "returned NaN or infinity")
    if peak > limit:
        raise fault(method, f"returned values up to {peak:g}")
    return array


def checked_mask(method: MaskEstimator, mask: Any, shape: tuple[int, ...]) -> Mask:
    if not isinstance(mask, Mask):
        raise fault(method, f"returned {type(mask).__name__}, not a Mask")
    reliability = checked_array(method, mask.reliability, shape)
    erased = checked_array(method, mask.erased, shape).astype(bool)
    if ((reliability < 0) | (reliability > 1)).any():
        raise fault(method, "returned a reliability outside 0 to 1")
    if method.whole_bands:
        varies_over_time = (erased != erased[:1]).any()
        distrusts_other_cells = (reliability != ~erased).any()
        if varies_over_time or distrusts_other_cells:
            raise fault(method, "promises whole bands but marked single cells")
    return Mask(reliability * ~erased, erased)


def checked_repair(method: Method, result: Any, shape: tuple[int, ...]) -> Repair:
    repair = result if isinstance(result, Repair) else Repair(result)
    log_mel = checked_array(method, repair.log_mel, shape, MAX_LOG_MEL_NATS)
    speech = repair.speech
    if speech is not None:
        speech = checked_array(method, speech, shape[:1], limit=1)
    band_means = repair.band_means
    if band_means is not None:
        band_means = checked_array(method, band_means, shape, MAX_LOG_MEL_NATS)
    return Repair(log_mel, speech, band_means)
