"""The firmware's library is found wherever it belongs, and its absence is one line."""

import os
import runpy
import shutil
import subprocess
import sys

import pytest

from kmpc_resources.native_library import library
from support import RESOURCES, ROOT, need_tool


@pytest.fixture
def installed(tmp_path):
    library()
    copy = tmp_path / "resources" / "kmpc_resources"
    shutil.copytree(RESOURCES, copy, ignore=shutil.ignore_patterns("tmp*", "__pycache__"))
    return copy


def builder(installed):
    return runpy.run_path(str(installed / "native_library.py"))


def edit(installed, text):
    with (installed / "host" / "kmpc_host.c").open("a") as file:
        file.write(text)


def start(installed, *arguments, before="", path=""):
    """`kmpc` on that copy of the resources, with no ziglang."""
    code = (
        f"import sys; sys.path.insert(0, {str(installed.parent)!r}); sys.modules['ziglang'] = None; {before}"
        "from kmpc_app.cli import main; sys.exit(main())"
    )
    environment = os.environ | {"PATH": path, "CC": ""}
    return subprocess.run(
        [sys.executable, "-c", code, *arguments], env=environment, capture_output=True, text=True
    )


def test_other_line_endings_and_hidden_files_need_no_build_and_no_writing(installed):
    for source in installed.rglob("*.[ch]"):
        source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    (installed / "firmware" / "._kmpc_board.c").write_bytes(b"\0")
    find = builder(installed)["library"]
    find.__globals__.update(build=pytest.fail)
    assert find() == installed / "built" / library().name


@pytest.mark.parametrize("arguments", [[], ["demo"], ["--version"], ["inspect", "a.csv", "--json"]])
def test_an_edit_with_no_compiler_is_one_line(installed, arguments):
    edit(installed, "/* edited */\n")
    done = start(installed, *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "no C compiler" in done.stderr and "bootstrap.py" in done.stderr


def test_with_no_console_the_line_reaches_a_message_box(installed):
    edit(installed, "/* edited */\n")
    windows = (
        "import ctypes, kmpc_app.cli, unittest.mock as mock; sys.stderr, sys.platform = None, 'win32'; "
        "ctypes.windll = mock.Mock(**{'user32.MessageBoxW': print}); "
    )
    assert "no C compiler" in start(installed, before=windows).stdout


def test_a_slip_in_the_c_is_one_line_with_its_place(installed):
    need_tool("gcc")
    for source in installed.glob("firmware/**/*.c"):  # they would only take time to compile
        source.unlink()
    edit(installed, "int slip(void) { return undeclared; }\n")
    done = start(installed, "demo", path=os.environ["PATH"])
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "kmpc_host.c:" in done.stderr and "undeclared" in done.stderr


@pytest.mark.parametrize(
    ("damage", "words"), [("built/kmpc_firmware_*", "cannot be loaded"), ("host/*.c", "cannot be read")]
)
def test_a_damaged_installation_is_one_line(installed, damage, words):
    for path in list(installed.glob(damage)):
        path.unlink() if path.suffix == ".c" else path.write_bytes(b"")
    done = start(installed, "demo")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert words in done.stderr


def test_a_folder_that_cannot_be_written_is_named(installed):
    module = builder(installed)
    with pytest.raises(module["BuildError"], match=r"cannot be built in .*native_library\.py"):
        module["build"](installed / "native_library.py" / "built", ["cc"])


def test_a_compiler_for_another_processor_is_passed_over(installed, monkeypatch):
    need_tool("gcc")
    need_tool("arm-none-eabi-gcc")
    monkeypatch.setenv("CC", "arm-none-eabi-gcc -nostdlib")
    assert builder(installed)["system_compiler"]() in (["cc"], ["gcc"])


def test_the_set_up_script_installs_again_whenever_the_library_is_missing(tmp_path):
    """Also after an edit is undone, when the sources are those of an earlier installation."""
    install, commands = runpy.run_path(str(ROOT / "installer" / "bootstrap.py"))["install"], []
    install.__globals__.update(VENV=tmp_path, succeeds=lambda *command: not commands.append(command))
    for is_built, installations in ((True, 1), (True, 1), (False, 2), (True, 2)):
        install.__globals__.update(has_library=lambda is_built=is_built: is_built)
        assert install(".") and len(commands) == installations
