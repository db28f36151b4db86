"""A board that runs the controller itself, as a `Driver`. The PC sends it the table, and then watches."""

import math

from kmpc_core.control.injection import Tone
from kmpc_core.control.on_board.watcher import BoardStep, Watcher
from kmpc_core.errors import RunFault
from kmpc_core.inner_loop.interface import Command, InnerLoopSetup
from kmpc_core.signals.recording import Delivery
from kmpc_drivers.board import protocol
from kmpc_drivers.board.hardware import HardwareDriver
from kmpc_drivers.board.protocol import BoardFrame, Hosting, Refusal
from kmpc_drivers.board.upload import Upload
from kmpc_drivers.driver import Block

_UPLOAD_PERIODS = 200
_PATIENT_PERIODS = 2  # for samples that come out of order: no input waits for them
_REFUSALS = {
    Refusal.NONE: "the controller did not reach the board: the link loses too many frames",
    Refusal.DAMAGED: "the controller keeps reaching the board damaged: check the cable and the board's port",
    Refusal.MALFORMED: "the board cannot read the controller: flash the sources that `kmpc firmware` writes",
    Refusal.MISMATCHED: "the board refuses the controller as made for other design values",
}


class HostingDriver(HardwareDriver):
    """Unless the board takes what `offer` brings, it is a plain `HardwareDriver`."""

    _upload: Upload | None = None
    tone = Tone()
    """What the board adds to its controller's samples of v."""

    def offer(self, watcher: Watcher, setup: InnerLoopSetup) -> str:
        """Call it before `start`. Returns why the board cannot run the controller; nothing is energised."""
        self._greet(setup)
        room, needed = self._board.program_room, len(watcher.table.words)
        if not room:
            return "the board's firmware holds no controller: flash the sources that `kmpc firmware` writes"
        if room < needed:
            return f"it needs {needed} words, and the board's firmware has room for {room}"
        self._watcher, self._steps = watcher, dict[int, BoardStep]()
        self._set_points: list[tuple[int, float]] = []
        self._begin_upload()
        return ""

    def _begin_upload(self) -> None:
        self._upload = Upload(self._watcher.table, self._upload.name.number + 1 if self._upload else 1)
        self._upload_deadline = self._frames + self._frames_in(_UPLOAD_PERIODS)

    def _arm(self) -> None:
        if self._upload:
            self._patience = max(self._patience, _PATIENT_PERIODS * self._setup.samples_per_period)
            # The scenario's set-points go ahead, like its loads, so that the link does not delay them.
            for event in self._scenario.timeline:
                if event.voltage is not None:
                    end = (self._zero + event.time * self._sample_rate - 0.5) / self._setup.samples_per_window
                    self._set_points.append((max(math.ceil(end) - 1, 0), event.voltage))
            while not self._upload.done:
                self._listen()
        super()._arm()

    def _hosting(self) -> Hosting | None:
        if not self._upload:
            return None
        set_points = tuple(self._set_points[: protocol.SET_POINTS_PER_FRAME])
        return Hosting(set_points, self._upload.name, *self._upload.next_chunk(), self.tone)

    def _take(self, frame: BoardFrame) -> None:
        super()._take(frame)
        if not (self._upload and frame.hosted):
            return
        first = frame.hosted.step_count - len(frame.hosted.steps)
        unread = self._next_sample // self._setup.samples_per_window - 1
        self._steps |= {
            window: step for window, step in enumerate(frame.hosted.steps, first) if window >= unread
        }
        if frame is self._link.newest:
            self._upload.hear(frame.hosted.upload)

    def _listen(self) -> None:
        super()._listen()
        upload = self._upload
        if not upload or upload.done:
            return
        if upload.refusal > Refusal.DAMAGED or self._frames > self._upload_deadline:
            raise RunFault(_REFUSALS[upload.refusal])

    @property
    def _frames_per_heartbeat(self) -> int:
        return 1 if self._upload and not self._upload.done else super()._frames_per_heartbeat

    def read(self) -> Block:
        block = super().read()
        if not self._upload or block.fault:
            return block
        while block.window not in self._steps and not self._is_past(self._next_sample):
            self._listen()
        self._steps.pop(block.window - 1, None)
        return block._replace(step=self._steps.pop(block.window, None))

    def _queue(self, command: Command) -> None:
        if self._upload:
            coming = [entry for entry in self._set_points if entry[0] > command.window]
            self._set_points = [(command.window, command.voltage), *coming]
        else:
            super()._queue(command)

    def send(self, command: Command) -> None:
        if self._upload:
            self._queue(command)  # the next heartbeat carries it
        else:
            super().send(command)

    def configure(self, setup: InnerLoopSetup) -> None:
        if self._upload and self._upload.table is not self._watcher.table:
            self._begin_upload()
        super().configure(setup)

    @property
    def delivery(self) -> Delivery:
        return super().delivery._replace(on_board=self._upload is not None)
