"""The converter's circuit, with the parts that it has and their values."""

from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QPainter, QPainterPath, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter
from kmpc_core.settings.si_prefixes import with_unit

_IDEAL_WIDTH, _HEIGHT = 520, 132
_TOP, _BOTTOM = 18, 118  # the bus's rails
_LINE, _NEUTRAL = 52, 86  # the supply's wires
_MIDDLE = (_LINE + _NEUTRAL) / 2
_TITLES = {"bipolar": "Bipolar PWM", "unipolar": "Unipolar PWM", "totem-pole": "Totem-pole, PWM"}
_SLOT = 68  # the width of a part and its caption


class Drawing:
    """The lines and captions of a circuit, laid out from left to right."""

    def __init__(self, config: Config) -> None:
        self.path, self.captions = QPainterPath(), list[tuple[float, float, str]]()
        self._x, rig = 22.0, config.converter
        self._source(rig)
        self._supply_impedance(rig)
        self._inductor(rig, config.objective.current_limit)
        self._bridge(rig)
        self._bus(rig, config.objective.voltage)
        self.width = self._x

    def _wire(self, *points: tuple[float, float]) -> None:
        self.path.moveTo(*points[0])
        for point in points[1:]:
            self.path.lineTo(*point)

    def _circle(self, x: float, y: float, radius: float) -> None:
        self.path.addEllipse(QPointF(x, y), radius, radius)

    def _arch(self, box: QRectF) -> None:
        self.path.arcMoveTo(box, 0)
        self.path.arcTo(box, 0, 180)

    def _say(self, x: float, y: float, *lines: str) -> None:
        self.captions += [(x, y + 13 * k, text) for k, text in enumerate(lines)]

    def _slot(self, gap: float, width: float = _SLOT) -> float:
        """Take both wires on, with a `gap` in the upper one for a part. Returns its middle."""
        start, middle, self._x = self._x, self._x + width / 2, self._x + width
        self._wire((start, _LINE), (middle - gap / 2, _LINE))
        self._wire((middle + gap / 2, _LINE), (self._x, _LINE))
        self._wire((start, _NEUTRAL), (self._x, _NEUTRAL))
        return middle

    def _resistor(self, caption: str) -> None:
        x = self._slot(30)
        self.path.addRect(x - 15, _LINE - 5, 30, 10)
        self._say(x, 34, caption)

    def _coil(self) -> float:
        x = self._slot(40)
        for turn in range(4):
            self._arch(QRectF(x - 20 + 10 * turn, _LINE - 7, 10, 14))
        return x

    def _capacitor(self, x: float, top: float, y: float, bottom: float) -> None:
        for end, plate in ((top, y - 3), (bottom, y + 3)):
            self._wire((x, end), (x, plate))
            self._wire((x - 10, plate), (x + 10, plate))

    def _source(self, rig: Converter) -> None:
        x = self._x
        self._circle(x, _MIDDLE, 11)
        self.path.moveTo(x - 7, _MIDDLE)
        self.path.cubicTo(x, _MIDDLE - 15, x, _MIDDLE + 15, x + 7, _MIDDLE)
        self._wire((x, _LINE), (x, _MIDDLE - 11))
        self._wire((x, _NEUTRAL), (x, _MIDDLE + 11))
        self._say(x, 102, with_unit(rig.supply_rms, "V"), with_unit(rig.frequency, "Hz"))
        self._slot(0, 8)

    def _supply_impedance(self, rig: Converter) -> None:
        if rig.supply_resistance:
            self._resistor(f"Rs {with_unit(rig.supply_resistance, 'Ω', 3)}")
        if rig.supply_inductance:
            x = self._coil()
            self._say(x, 66 if rig.supply_damping else 34, f"Ls {with_unit(rig.supply_inductance, 'H', 3)}")
            if rig.supply_damping:
                for side in (-1, 1):
                    self._wire((x + 27 * side, _LINE), (x + 27 * side, 32), (x + 15 * side, 32))
                self.path.addRect(x - 15, 27, 30, 10)
                self._say(x, 16, f"Rd {with_unit(rig.supply_damping, 'Ω', 3)}")
        if rig.supply_resistance or rig.supply_inductance or rig.input_capacitance:
            x = self._slot(0, 26)
            for y in (_LINE, _NEUTRAL):
                self._circle(x, y, 1.5)
            if rig.input_capacitance:
                self._capacitor(x, _LINE, _MIDDLE, _NEUTRAL)
                self._say(x, 102, "vac", f"Cin {with_unit(rig.input_capacitance, 'F', 3)}")
            else:
                self._say(x, _MIDDLE, "vac")

    def _inductor(self, rig: Converter, current_limit: float) -> None:
        self._resistor(f"r {with_unit(rig.resistance, 'Ω')}")
        x, saturates = self._coil(), rig.saturation < 1
        self._say(x, 30 if saturates else 34, f"L {with_unit(rig.inductance, 'H')}")
        if saturates:
            self._wire((x - 20, 41), (x + 20, 41))
            current = with_unit(rig.saturation_current or current_limit, "A", 3)
            self._say(x, 66, f"{100 * rig.saturation:.3g}% at {current}")
        self._say(self._slot(0, 23), 42, "i →")

    def _bridge(self, rig: Converter) -> None:
        left, right = self._x + 5, self._x + 60
        self._wire((self._x, _LINE), (left, _LINE))
        self._arch(QRectF(self._x, _NEUTRAL - 5, 10, 10))
        self._wire((left + 5, _NEUTRAL), (right, _NEUTRAL))
        self._x = left
        for x, joint in ((left, _LINE), (right, _NEUTRAL)):
            for start, end in ((_TOP, 26), (43, 94), (111, _BOTTOM)):
                self._wire((x, start), (x, end))
            for y in (43, 111):
                self._wire((x, y), (x + 9, y - 15))
            self._circle(x, joint, 1.5)
        self._say(left + 28, 8, f"{_TITLES[rig.topology]} {with_unit(rig.switching_frequency, 'Hz')}")
        if rig.modulation.has_slow_leg:
            self._slow_leg(rig, left, right)
        if rig.device_drop:
            self._say(left + 28, 60, "Vf", with_unit(rig.device_drop, "V", 3))

    def _slow_leg(self, rig: Converter, left: float, right: float) -> None:
        self._say(left - 2, 125, "fast leg")
        self._say(right + 2, 125, "slow leg")
        if rig.slow_leg_capacitance:
            x, self._x = right + 28, left + _SLOT
            self._wire((right, _NEUTRAL), (x, _NEUTRAL))
            self._capacitor(x, _NEUTRAL, (_NEUTRAL + _BOTTOM) / 2, _BOTTOM)
            self._say(x + 8, 61, "Cs", with_unit(rig.slow_leg_capacitance, "F", 3))
            for y in (_TOP, _BOTTOM):
                self._wire((left, y), (self._x, y))

    def _bus(self, rig: Converter, voltage: float) -> None:
        start = self._x
        capacitor, resistor, sink = start + 92, start + 176, start + 254
        for y in (_TOP, _BOTTOM):
            self._wire((start, y), (sink, y))
        y = 46 if rig.esr else 68
        self._capacitor(capacitor, _TOP, y, 76 if rig.esr else _BOTTOM)
        self._say(capacitor + 42, y - 7, "C", with_unit(rig.capacitance, "F"))
        if rig.esr:
            self.path.addRect(capacitor - 5, 76, 10, 26)
            self._wire((capacitor, 102), (capacitor, _BOTTOM))
            self._say(capacitor + 42, 83, "ESR", with_unit(rig.esr, "Ω", 3))
        for x, half in ((resistor, 15), (sink, 11)):
            self._wire((x, _TOP), (x, 68 - half))
            self._wire((x, 68 + half), (x, _BOTTOM))
        self.path.addRect(resistor - 5, 53, 10, 30)
        self._say(resistor + 36, 61, "G", with_unit(rig.conductance, "S"))
        self._circle(sink, 68, 11)
        tail, barbs, tip = (61, 70, 75) if rig.load_power >= 0 else (75, 66, 61)
        self._wire((sink, tail), (sink, tip), (sink - 4, barbs), (sink, tip), (sink + 4, barbs))
        self._say(sink + 38, 61, "P", with_unit(rig.load_power, "W"))
        self._say(resistor + 20, 8, f"v = {with_unit(voltage, 'V')}")
        self._x = sink + 66


class Circuit(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Circuit diagram of the converter")
        self.setMinimumSize(_IDEAL_WIDTH * 2 // 3, _HEIGHT)
        self.show_config(Config())

    def sizeHint(self) -> QSize:
        return QSize(_IDEAL_WIDTH, _HEIGHT)

    def show_config(self, config: Config) -> None:
        self._drawing = Drawing(config)
        self.setAccessibleDescription(" ".join(text for _, _, text in self._drawing.captions))
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        scale = min(self.width() / self._drawing.width, self.height() / _HEIGHT)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.translate(0, (self.height() - scale * _HEIGHT) / 2)
            painter.scale(scale, scale)
            pen = QPen(self.palette().windowText().color(), 1.3)
            pen.setCapStyle(Qt.PenCapStyle.FlatCap)  # wires that overlap would show a dot
            painter.setPen(pen)
            font = painter.font()
            font.setPixelSize(11)
            painter.setFont(font)
            painter.drawPath(self._drawing.path)
            for x, y, text in self._drawing.captions:
                painter.drawText(QRectF(x - 90, y - 8, 180, 16), Qt.AlignmentFlag.AlignCenter, text)
