"""The window and the command line. `export_pdf` is the one public name here, since it needs Qt."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kmpc_core import Session
    from kmpc_core.files.exporters.selection import Exported
    from kmpc_core.qualification.results import Qualification

__all__ = ["export_pdf"]


def export_pdf(
    session: "Session", path: str | PathLike[str], qualifications: Sequence["Qualification"] = ()
) -> "Exported":
    """The session's report, drawn with no window. Returns its notes and summary, as `export` does."""
    from kmpc_app.gui.system_check import check_can_draw
    from kmpc_core import Session
    from kmpc_core.errors import expect
    from kmpc_core.files.exporters.by_form import report_summary
    from kmpc_core.files.exporters.selection import Exported
    from kmpc_core.files.outputs import backed_up
    from kmpc_core.qualification.results import Qualification

    expect(session, Session, "export_pdf takes a Session, such as Session(config).added(run)")
    expect(qualifications, Sequence, "export_pdf takes a list of what `qualify` returned")
    for each in qualifications:
        expect(each, Qualification, "export_pdf takes a list of what `qualify` returned")
    check_can_draw(on_screen=False)
    from kmpc_app.gui.plots.report import write_report_without_window

    notes = Exported(report_summary(session, qualifications))
    with backed_up(path, notes):
        write_report_without_window(session, path, qualifications)
    return notes
