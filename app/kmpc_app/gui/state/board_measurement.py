"""The frequency responses on an armed board, as a series of jobs for the bridge."""

from dataclasses import replace

from kmpc_app.gui.state.bridge import Bridge
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.text import sentence
from kmpc_core.qualification.results import Qualification
from kmpc_core.signals.entries import Entry
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.outcome import Outcome
from kmpc_drivers.studies.responses import BoardResponses


class BoardMeasurement:
    """Its responses take the place of those in `simulated`, and its runs join the session."""

    def __init__(self, studio: Studio, bridge: Bridge, simulated: Qualification) -> None:
        self._studio, self._bridge, self._found = studio, bridge, simulated
        self._responses = BoardResponses(replace(studio.design(), config=bridge.linked(studio.config)))

    def start(self) -> None:
        self._studio.session.check_room(sum(job.least_samples for job in self._responses.jobs))
        self._bridge.start(self._responses.jobs[0], self)

    def after(self, outcome: Outcome) -> Job | None:
        responses = self._responses
        try:
            job = responses.after(outcome)
            if job is None and len(responses.runs) > bool(responses.fault):
                self._found = responses.put_into(self._found)
        except Exception as error:  # the bridge must still be released, and the data kept
            job, responses.fault = None, f"an internal error stopped it: {error!r}"
        return job

    def conclude(self) -> list[Entry]:
        studio, runs, fault = self._studio, self._responses.runs, self._responses.fault
        studio.qualifications[self._found.design.controller] = self._found
        studio.record(*runs)
        if fault:
            studio.told.emit(
                sentence(f"the measurement stopped: {fault}") + " Its data are kept." * bool(runs), "bad"
            )
        return list(runs)
