"""Choosing a torch device, and living within its memory."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class DeviceError(ValueError):
    """The device that was asked for can't be used."""


def choose_device(name: str) -> torch.device:
    """The named device, tried out. `auto` takes CUDA, then MPS, then the CPU."""
    if name == "auto":
        if torch.cuda.is_available():
            return torch.device("cuda")
        return torch.device("mps" if torch.backends.mps.is_available() else "cpu")
    try:
        device = torch.device(name)
        torch.ones(1, device=device).cpu()
    except Exception as error:  # Each backend has its own way of being absent.
        raise DeviceError(
            f"The device {name!r} is not available to torch {torch.__version__} here; "
            "use auto or cpu, or a GPU that torch can see (cuda, cuda:1, mps)."
        ) from error
    return device


@contextmanager
def one_thread() -> Iterator[None]:
    """Blocks that fit one core's cache gain nothing from threads, and sums then round alike
    on every machine. The caller's setting comes back afterwards."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def is_out_of_memory(error: BaseException) -> bool:
    """CUDA's allocator has an exception for it; MPS and the FFT and BLAS libraries only words."""
    return isinstance(error, torch.OutOfMemoryError) or (
        isinstance(error, RuntimeError)
        and any(sign in str(error).lower() for sign in ("out of memory", "alloc_failed"))
    )


def halving(
    work: Callable[[Sequence[_Item]], list[_Result]],
    items: Sequence[_Item],
    *,
    last_resort: Callable[[_Item], _Result],
) -> list[_Result]:
    """`work(items)`, in halves if memory runs out. One item that won't fit gets `last_resort`."""
    try:
        return work(items)
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
    # Outside the handler, where the traceback no longer keeps the failed tensors alive.
    torch.cuda.empty_cache()
    if len(items) == 1:
        return [last_resort(items[0])]
    halves = (items[: len(items) // 2], items[len(items) // 2 :])
    return [result for half in halves for result in halving(work, half, last_resort=last_resort)]


def empty(rows: int, width: int, device: torch.device) -> torch.Tensor:
    """Room for whole signals. On the CPU it comes from NumPy, which asks for huge pages: torch's
    small ones take longer to touch than a long signal takes to copy."""
    if device.type == "cpu":
        return torch.from_numpy(np.empty((rows, width), np.float32))
    return torch.empty(rows, width, device=device)


def to_arrays(tensors: dict[str, torch.Tensor]) -> dict[str, NDArray[np.float32]]:
    """All of them on the host, by one transfer. Whole numbers are exact up to 16 million."""
    flat = torch.cat([tensor.float().flatten() for tensor in tensors.values()]).cpu()
    parts = torch.split(flat, [tensor.numel() for tensor in tensors.values()])
    return {
        name: part.view(tensor.shape).numpy()
        for (name, tensor), part in zip(tensors.items(), parts, strict=True)
    }
