"""How a console program is told to end. On Windows a closed console, a logoff and a shutdown are no signals."""

import contextlib
import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from ctypes import c_int, c_size_t, c_ssize_t, c_uint, c_void_p, c_wchar_p
from typing import Any

ENDING_SIGNALS = ("SIGINT", "SIGBREAK", "SIGTERM", "SIGHUP")  # no system has them all
CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT = 2, 5, 6
WM_QUIT, WM_ENDSESSION = 0x12, 0x16
_GWLP_WNDPROC = -4
_MESSAGE_BYTES = 64  # room for a MSG
_CALLBACK: Any = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)
_in_use: list[Any] = []  # Windows may still be inside a callback after it is withdrawn, so none is freed


def _library(name: str) -> Any:
    """None where there is no Windows."""
    if sys.platform != "win32":
        return None
    return ctypes.WinDLL(name)


@contextlib.contextmanager
def _console_handler(kernel32: Any, finish: Callable[[], None]) -> Iterator[None]:
    def on_event(event: int) -> bool:
        if is_the_end := event in (CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT):
            finish()
        return is_the_end  # Ctrl+C and Ctrl+Break go on to become signals

    _in_use.append(callback := _CALLBACK(c_int, c_uint)(on_event))
    kernel32.SetConsoleCtrlHandler(callback, True)
    try:
        yield
    finally:
        kernel32.SetConsoleCtrlHandler(callback, False)


def _serve_hidden_window(user32: Any, finish: Callable[[], None], ready: threading.Event) -> None:
    parameters = (c_void_p, c_uint, c_size_t, c_ssize_t)
    user32.DefWindowProcW.argtypes, user32.DefWindowProcW.restype = parameters, c_ssize_t
    user32.CreateWindowExW.argtypes = (c_uint, c_wchar_p, c_wchar_p, c_uint, *[c_int] * 4, *[c_void_p] * 4)
    user32.CreateWindowExW.restype = c_void_p

    def on_message(window: int, message: int, first: int, second: int) -> int:
        if message == WM_ENDSESSION and first:
            finish()
        return int(user32.DefWindowProcW(window, message, first, second))

    try:
        _in_use.append(callback := _CALLBACK(c_ssize_t, *parameters)(on_message))
        window = user32.CreateWindowExW(0, "STATIC", "kmpc", 0, 0, 0, 0, 0, None, None, None, None)
        set_long = getattr(user32, "SetWindowLongPtrW", None) or user32.SetWindowLongW  # 32-bit Windows
        set_long(c_void_p(window), _GWLP_WNDPROC, callback)
    finally:
        ready.set()
    message = ctypes.create_string_buffer(_MESSAGE_BYTES)
    while user32.GetMessageW(message, None, 0, 0) > 0:
        user32.DispatchMessageW(message)


@contextlib.contextmanager
def _session_handler(user32: Any, finish: Callable[[], None]) -> Iterator[None]:
    """A program that has loaded user32.dll hears of a logoff or a shutdown only through a window."""
    ready = threading.Event()
    thread = threading.Thread(target=_serve_hidden_window, args=(user32, finish, ready), daemon=True)
    thread.start()
    ready.wait()
    try:
        yield
    finally:
        user32.PostThreadMessageW(thread.native_id, WM_QUIT, 0, 0)


@contextlib.contextmanager
def console_events_calling(handler: Callable[[], object]) -> Iterator[None]:
    """Within it, those events call `handler` from another thread, and then wait for the block to end.

    Windows ends the program as soon as the event is answered, or else after about five seconds.
    """
    if (kernel32 := _library("kernel32")) is None:
        yield
        return
    ended = threading.Event()

    def finish() -> None:
        handler()
        ended.wait()

    with _console_handler(kernel32, finish), _session_handler(_library("user32"), finish):
        try:
            yield
        finally:
            ended.set()  # first, since withdrawing a handler waits for it to return
