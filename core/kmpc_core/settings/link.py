"""The settings of a connection to a controller board."""

import ipaddress
from typing import Any, Literal, Self

from pydantic import model_validator

from kmpc_core.settings.declaration import Settings, setting

DEFAULT_PORT = 47800


def _gain(signal: str) -> Any:
    meaning = (
        f"Multiplies the board's reading of the {signal}. A negative gain reverses the sensor's polarity."
    )
    return setting(1.0, f"{signal[0].upper()}{signal[1:]} gain", "", "", meaning, ge=-1e6, le=1e6)


def _offset(signal: str, unit: str) -> Any:
    meaning = f"Added to the reading of the {signal}, after its gain."
    return setting(0.0, f"{signal[0].upper()}{signal[1:]} offset", "", unit, meaning, ge=-1e6, le=1e6)


class Link(Settings):
    """The UDP link to a board, and what the board needs beyond the design values."""

    address: str = setting(
        f"127.0.0.1:{DEFAULT_PORT}", "Address", "", "", "IPv4 address and port of the board, as HOST:PORT."
    )
    local_port: int = setting(
        0,
        "Local port",
        "",
        "",
        "The port on this PC that the board sends to. 0 takes any free one.",
        ge=0,
        le=65535,
    )
    any_reply_port: bool = setting(
        False,
        "Any reply port",
        "",
        "",
        "For a board that sends from a port of its own choosing. The host must still be the one in the address.",
    )
    controller: Literal["auto", "board", "pc"] = setting(
        "auto",
        "Controller runs on",
        "",
        "",
        "For kmpc-fast and energy. auto takes the board where it can, and otherwise the PC, with a warning.",
    )
    processor_clock: float = setting(
        170e6,
        "Processor clock",
        "",
        "Hz",
        "Clock of the board's Cortex-M4F. It is used only to estimate the processor's load.",
        ge=1e6,
        le=1e10,
    )
    byte_order: Literal["little", "big"] = setting(
        "little", "Byte order", "", "", "Byte order of the float32 words in a frame."
    )
    latency: float | None = setting(
        None,
        "Allowed latency",
        "",
        "s",
        "Round trip that a controller on the PC allows for. Empty: one supply period.",
        gt=0,
    )
    trip_current: float | None = setting(
        None,
        "Current trip",
        "",
        "A",
        "The board trips above this current. Empty: 1.5 times the current limit.",
        gt=0,
        le=1e7,
    )
    trip_voltage: float | None = setting(
        None,
        "Voltage trip",
        "",
        "V",
        "The board trips above this bus voltage. Empty: 1.25 times the set-point.",
        gt=0,
        le=1e7,
    )
    current_gain: float = _gain("AC current")
    current_offset: float = _offset("AC current", "A")
    voltage_gain: float = _gain("DC voltage")
    voltage_offset: float = _offset("DC voltage", "V")
    supply_gain: float = _gain("supply")
    supply_offset: float = _offset("supply", "V")
    load_gain: float = _gain("load current")
    load_offset: float = _offset("load current", "A")

    @model_validator(mode="after")
    def _check(self) -> Self:
        _ = self.endpoint
        if not (self.current_gain and self.voltage_gain and self.supply_gain and self.load_gain):
            raise ValueError("a sensor's gain must not be zero")
        return self

    @property
    def is_stand_in(self) -> bool:
        """Only a program on this PC can answer at a loopback address."""
        return ipaddress.IPv4Address(self.endpoint[0]).is_loopback

    @property
    def board(self) -> str:
        """What is at the address, in words."""
        return f"{'stand-in board' if self.is_stand_in else 'board'} at {self.address}"

    @property
    def endpoint(self) -> tuple[str, int]:
        """The board's host and port. Host names are refused, so that the peer is the one that was typed."""
        host, _, port = self.address.strip().rpartition(":")
        try:
            parsed = ipaddress.IPv4Address("127.0.0.1" if host == "localhost" else host)
            if 0 < int(port) < 65536 and not (
                parsed.is_multicast or parsed.is_unspecified or parsed.is_reserved
            ):
                return str(parsed), int(port)
        except ValueError:
            pass
        raise ValueError(
            f"address must be one IPv4 host and a port, such as 127.0.0.1:{DEFAULT_PORT} (got {self.address!r:.60})"
        )
