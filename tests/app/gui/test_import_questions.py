import numpy as np
from PySide6.QtWidgets import QApplication, QLineEdit

from support import FAULTY


def test_the_window_asks_for_the_interval_of_a_time_that_counts(user, tmp_path):
    table = np.loadtxt(FAULTY / "good.csv", delimiter=",", skiprows=1)
    interval, table[:, 0] = table[1, 0] - table[0, 0], np.arange(len(table))
    np.savetxt(tmp_path / "counted.csv", table, delimiter=",", header="t,i,v,vac,mu", comments="")
    question = user.drop(tmp_path / "counted.csv")
    assert "counts 0, 1, 2" in question.labelText()
    user.type(question.findChild(QLineEdit), f"{interval:.6g}")
    user.wait(lambda: hasattr(QApplication.activeModalWidget(), "fields"))
    dialog = QApplication.activeModalWidget()
    user.wait(dialog.main.isEnabled)
    user.click(dialog.main)
    assert np.ptp(user.session.recordings[0].t) > 0.9 * interval * len(table)
    assert user.session.recordings[0].t[-1] < interval * len(table)
