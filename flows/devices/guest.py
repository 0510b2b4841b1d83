"""Beat This! in a device's process. If it fails there, the worker's core runs it instead."""

from typing import TYPE_CHECKING

import torch

from ...ops import devices, selftest
from ...ops.activations import Activations
from ...ops.extract import Signal
from ...tracker.options import OwnMember
from ..processes import Report
from .records import GuestDone, fault_of

if TYPE_CHECKING:
    from ...ops import beat_this

#: After so many failures in a row it is left to the CPU.
MAX_FAULTS = 3


class Guest:
    """Its failures are its own, and never count against the device's other work."""

    def __init__(self, device: torch.device, member: OwnMember, report: Report) -> None:
        self.member, self._device, self._report = member, device, report
        self._n_faults = 0
        self._model: beat_this.Model | None = None

    def hear(self, signal: Signal) -> Activations | None:
        if self._n_faults >= MAX_FAULTS:
            return None
        try:
            self._model = self._model or self._tested_model()
            activations = self._model(signal.samples, signal.rate)
        except Exception as error:
            is_wrong = isinstance(error, selftest.WrongResultError)
            self._n_faults += 1 if self._model else MAX_FAULTS
            fault = str(error) if is_wrong else f"it raised {fault_of(error)}"
            self._report("guest", GuestDone(0.0, fault))
            devices.release_memory(self._device)
            return None
        self._n_faults = 0
        self._report("guest", GuestDone(signal.duration_s))
        return activations

    def _tested_model(self) -> "beat_this.Model":
        from ...ops import beat_this

        assert self.member.checkpoint
        on_cpu, there = (
            beat_this.Model(self.member.checkpoint, name, lambda: self._report("alive"))
            for name in ("cpu", str(self._device))
        )
        control = selftest.music(selftest.CONTROL_S)
        expected = on_cpu(control.samples, control.rate)
        if not selftest.same_activations(there(control.samples, control.rate), expected):
            raise selftest.WrongResultError("its results there differ from the CPU's")
        return there
