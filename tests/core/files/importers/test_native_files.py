"""Real files against what other readers found in them, and files that ngspice and the formats' libraries write."""

import datetime
import json
import struct
import subprocess
import sys
import zipfile

import asammdf
import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from nptdms import ChannelObject, TdmsWriter

from kmpc_core import InputError, read_recording
from kmpc_core.errors import Cancelled
from kmpc_core.files.importers import capture as capture_module
from kmpc_core.files.importers.capture import AmbiguousFile, ReadOptions
from kmpc_core.files.importers.reading import read_capture
from kmpc_core.files.importers.tidying import episodes
from support import ROOT, need, need_tool

NATIVE = ROOT.parent / "shared" / "native-files"
T = 1e-3 * np.arange(50)
A, B = np.round(np.sin(100 * T), 3), np.round(48 + np.cos(70 * T), 3)


def real_files():
    need(NATIVE.is_dir(), "the folder of native files")
    return json.loads((NATIVE / "manifest.json").read_text())


def test_real_files():
    for entry in real_files():
        expected, channels = entry["expected"], read_capture(NATIVE / entry["name"]).channels
        for stated, channel in zip(expected["channels"], channels, strict=False):
            assert (channel.name, len(channel.values)) == (stated["name"], expected["samples"]), entry["name"]
            assert channel.extremes == pytest.approx((stated["min"], stated["max"]), rel=1e-6, abs=1e-12)
            assert channel.t[[0, -1]] == pytest.approx(
                [expected["t_first_s"], expected["t_last_s"]], rel=1e-6
            )
            assert channel.unit in ("V", "A") or "simulink" in entry["name"]
        assert len(channels) >= len(expected["channels"])


def test_real_files_are_known_by_their_signature_and_damage_is_named(tmp_path):
    for entry in real_files():
        if "beside" in entry:
            continue
        content, copy = (NATIVE / entry["name"]).read_bytes(), tmp_path / "capture.txt"
        copy.write_bytes(content)
        whole = read_capture(copy).channels[0]
        assert len(whole.t) == entry["expected"]["samples"], entry["name"]
        copy.write_bytes(content[: len(content) * 7 // 8])
        try:
            assert "cut short" in read_capture(copy).notes[0], entry["name"]
        except InputError as error:
            assert "damaged" in str(error) or "cut short" in str(error), entry["name"]


def write_isf(path, unit="A", across="s", last=0x0A):
    counts = np.r_[np.arange(-24, 25) * 256, last].astype(">i2")
    header = f':WFMPRE:BYT_NR 2;BN_FMT RI;BYT_OR MSB;NR_PT 50;PT_FMT Y;XUNIT "{across}";XINCR 1.0E-3;XZERO 0;'
    path.write_bytes(
        f'{header}PT_OFF 0;YUNIT "{unit}";YMULT 0.5;YOFF 0;YZERO 0;:CURVE #3100'.encode() + counts.tobytes()
    )
    return counts * 0.5


def test_an_isf_keeps_its_unit_and_its_last_sample_and_a_spectrum_is_refused(tmp_path):
    values = write_isf(tmp_path / "f.isf")
    (channel,) = read_capture(tmp_path / "f.isf").channels
    assert (channel.unit, channel.values.tolist()) == ("A", values.tolist())
    write_isf(tmp_path / "f.isf", across="Hz")
    with pytest.raises(InputError, match="against 'Hz'"):
        read_capture(tmp_path / "f.isf")


def ngspice(folder, form, analyses):
    need_tool("ngspice")
    netlist = (
        f"rc\nV1 in 0 DC 1 AC 1\nR1 in out 1k\nC1 out 0 1u IC=0\n.options filetype={form}\n{analyses}\n.end\n"
    )
    (folder / "rc.cir").write_text(netlist)
    subprocess.run(["ngspice", "-b", "-r", "rc.raw", "rc.cir"], cwd=folder, check=True, capture_output=True)
    return folder / "rc.raw"


@pytest.mark.parametrize("form", ["binary", "ascii"])
def test_ngspices_raw_files(form, tmp_path):
    channels = {
        c.name: c
        for c in read_capture(ngspice(tmp_path, form, ".op\n.ac dec 2 1 10\n.tran 10u 5m uic")).channels
    }
    out, current = channels["v(out)"], channels["i(v1)"]
    np.testing.assert_allclose(out.values, 1 - np.exp(-out.t / 1e-3), atol=1e-4)
    np.testing.assert_allclose(current.values, -1e-3 * np.exp(-out.t / 1e-3), atol=1e-7)
    assert (out.unit, current.unit, out.t[-1]) == ("V", "A", pytest.approx(5e-3))
    with pytest.raises(InputError, match="'AC Analysis', not a transient"):
        read_capture(ngspice(tmp_path, form, ".ac dec 2 1 10"))


def spice_header(flags, points, extra=""):
    return (
        f"Title: x\nDate: today\nPlotname: Transient Analysis\nFlags: {flags}\nNo. Variables: 3\nNo. Points: {points}\n"
        f"{extra}Variables:\n\t0\tTIME\ttime\n\t1\ti\tcurrent\n\t2\tv\tvoltage\n"
    )


def write_ltspice(path, flags="real forward", runs=1):
    t, a, b = (np.tile(x, runs) for x in (T * np.where(np.arange(50) % 3, 1, -1), A, B))
    kind = "<f8" if "double" in flags else "<f4"
    columns = [t, a.astype(kind), b.astype(kind)]
    data = (
        b"".join(c.tobytes() for c in columns)
        if "fastaccess" in flags
        else np.rec.fromarrays(columns).tobytes()
    )
    header = spice_header(flags, len(t), "Offset: 0\nCommand: Linear Technology Corporation LTspice XVII\n")
    path.write_bytes(f"{header}Binary:\n".encode("utf-16-le") + data)


def write_xyce(path):
    points = "".join(
        f"{k}\t{t:e}\n\t{a:e}\n\t{b:e}\n\n" for k, (t, a, b) in enumerate(zip(T, A, B, strict=True))
    )
    path.write_text(f"{spice_header('real', 50)}Values:\n{points}", newline="\r\n")


def write_comtrade(path, form="BINARY"):
    analog = "1,i,,,mA,1,0,0,-32767,32767,1,1,P\n2,v,,,kV,1e-6,0.048,0,-32767,32767,1,1,P\n"
    stamps = "01/01/2026,00:00:00.000000\n" * 2
    path.with_suffix(".cfg").write_text(f"Bench,1,1999\n2,2A,0D\n{analog}50\n1\n1000,50\n{stamps}{form}\n1\n")
    rows = [
        (k + 1, 1000 * k, round(1e3 * a), round(1e3 * (b - 48)))
        for k, (a, b) in enumerate(zip(A, B, strict=True))
    ]
    lines = [struct.pack("<IIhh", *row) if form == "BINARY" else b"%d,%d,%d,%d\r\n" % row for row in rows]
    path.with_suffix(".dat").write_bytes(b"".join(lines))


def write_tdms(path, timed=True):
    timing = {"wf_increment": 1e-3} if timed else {}
    with TdmsWriter(path) as file:
        for part in (slice(20), slice(20, None)):
            file.write_segment(
                [ChannelObject("Rig", "Time", T[part])] * (not timed)
                + [
                    ChannelObject("Rig", "i", 1e3 * A[part], {"unit_string": "mA", **timing}),
                    ChannelObject("Rig", "v", B[part], {"unit_string": "Volts", **timing}),
                ]
            )


def write_mdf(path, version="4.10"):
    with asammdf.MDF(version=version) as file:
        file.append([asammdf.Signal(1e3 * A, T, "mA", "i")])
        counts = np.round(1e3 * (B - 48)).astype("i2")
        file.append([asammdf.Signal(counts, T, "V", "v", conversion={"a": 1e-3, "b": 48})])
        file.save(path, overwrite=True)


def write_workbook(path, clock=False):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("Data")
    for row in (["Bench 3, Tuesday"], [], ["Time" if clock else "Time [ms]", "i [mA]", "v [V]"]):
        sheet.append(row)
    for t, a, b in zip(T, A, B, strict=True):
        when = datetime.datetime(2026, 1, 1) + datetime.timedelta(seconds=t)
        sheet.append([when if clock else round(1e3 * t), round(1e3 * a), b])
    book.save(path)


def write_hdf5(path, layout="vectors"):
    with h5py.File(path, "w") as file:
        group = file.create_group("run 1")
        if layout == "matrix":
            group["data"] = np.column_stack([1e3 * T, A, B])
            group["data"].attrs.update(columns=["time", "i", "v"], units=["ms", "A", "V"])
            return
        if layout == "compound":
            group["table"] = np.rec.fromarrays([T, A, B], names="t,i,v")
            return
        group["i"], group["v"] = (np.round(1e3 * A).astype("i2") if layout == "counts" else A), B
        group["i"].attrs["units"], group["v"].attrs["unit"] = "A", np.bytes_("V")
        if layout == "vectors":
            group["time"] = 1e3 * T
            group["time"].attrs["units"] = "ms"
        elif layout == "rate":
            file.attrs["sample_rate"] = 1000
        else:
            group["i"].attrs.update(scale_factor=1e-3, dt=1e-3)
            group["v"].attrs["dt"] = 1e-3


WRITERS = {
    "ltspice.raw": write_ltspice,
    "double.raw": lambda path: write_ltspice(path, "real forward double"),
    "fast.raw": lambda path: write_ltspice(path, "real forward fastaccess"),
    "xyce.raw": write_xyce,
    "binary.cfg": write_comtrade,
    "binary.dat": write_comtrade,
    "text.dat": lambda path: write_comtrade(path, "ASCII"),
    "waveforms.tdms": write_tdms,
    "table.tdms": lambda path: write_tdms(path, timed=False),
    "run.mf4": write_mdf,
    "run.mdf": lambda path: write_mdf(path, "3.30"),
    "book.xlsx": write_workbook,
    "clock.xlsx": lambda path: write_workbook(path, clock=True),
    "arrays.npz": lambda path: np.savez_compressed(path, t=T, i=A, v=B),
    "interval.npz": lambda path: np.savez(path, dt=1e-3, i=A, v=B, note="hot"),
    "headed.npz": lambda path: np.savez(path, data=np.column_stack([T, A, B]), columns=["t", "i", "v"]),
    "records.npy": lambda path: np.save(path, np.rec.fromarrays([T, A, B], names="t,i,v")),
    **{
        f"{kind}.h5": lambda path, kind=kind: write_hdf5(path, kind)
        for kind in ("vectors", "rate", "counts", "compound", "matrix")
    },
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_values_and_holds_to_cancel_and_the_limit(name, tmp_path, monkeypatch):
    WRITERS[name](path := tmp_path / name)
    i, v = read_capture(path).channels
    assert (i.name, v.name) == ("i", "v")
    np.testing.assert_allclose([i.t, v.t, i.values, v.values], [T, T, A, B], atol=1e-5)

    def cancel(fraction):
        if fraction < 1 or name.endswith(".raw"):
            raise Cancelled

    with pytest.raises(Cancelled):
        read_capture(path, progress=cancel)
    monkeypatch.setattr(capture_module, "_MOST_VALUES", 60)
    with pytest.raises(InputError, match="which is the limit"):
        read_capture(path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    content, random, refused = path.read_bytes(), np.random.default_rng(1), 0
    for cut in range(1, 9):
        damaged = bytearray(content[: len(content) * cut // 8] if cut % 2 else content)
        for place in random.integers(len(damaged), size=0 if name.endswith(".h5") else 3):
            damaged[place] = random.integers(256)
        path.write_bytes(damaged[: 20 if cut == 1 else None])
        try:
            read_capture(path)
        except InputError as error:
            refused += str(error).startswith(name)
    assert refused


def test_a_stepped_simulation_is_several_recordings(tmp_path):
    write_ltspice(tmp_path / "f.raw", "real forward stepped", runs=3)
    assert [len(part.channels[0].t) for part in episodes(read_capture(tmp_path / "f.raw"))] == [50] * 3


def test_half_of_a_comtrade_record_names_the_other(tmp_path):
    for gone, kept in ((".cfg", ".dat"), (".dat", ".cfg")):
        write_comtrade(path := tmp_path / "f", "ASCII")
        path.with_suffix(gone).unlink()
        with pytest.raises(InputError, match=f"COMTRADE.*{gone}"):
            read_capture(path.with_suffix(kept))


def test_arrays_with_no_time_ask_and_objects_are_never_unpickled(tmp_path):
    np.savez(tmp_path / "f.npz", i=A, extra=np.array([{}], dtype=object))
    with pytest.raises(AmbiguousFile):
        read_capture(tmp_path / "f.npz")
    capture = read_capture(tmp_path / "f.npz", ReadOptions(sample_interval=1e-3))
    assert ([c.name for c in capture.channels], "'extra' was left out" in capture.notes[0]) == (["i"], True)


def test_a_small_file_that_unpacks_past_the_limit_is_refused(tmp_path):
    with h5py.File(tmp_path / "f.h5", "w") as file:
        file.create_dataset("i", (10**10,), "f8", chunks=True)
    with pytest.raises(InputError, match="the limit"):
        read_capture(tmp_path / "f.h5")


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("f.xls", b"\xd0\xcf\x11\xe0", "Office file.*save it as .xlsx"),
        ("f.dat", b"MDF     4.10", "ASAM MDF"),
        ("f.wdf", b"%WDF", "Yokogawa"),
        ("f.psdata", b"\1\2", "PicoScope.*save it as CSV"),
        ("f.csv", b"\x89PNG", "picture"),
        ("f.bin", b"\7\7", "unknown format: export it as CSV"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, start, words, tmp_path):
    (tmp_path / name).write_bytes(start + bytes(500) + b"x")
    with pytest.raises(InputError, match=words):
        read_capture(tmp_path / name)


def test_an_archive_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "f.zip", "w") as archive:
        archive.writestr("f.csv", "t,i")
    with pytest.raises(InputError, match="unpack it first"):
        read_capture(tmp_path / "f.zip")


def test_spaces_in_a_mat_files_header(tmp_path):
    scipy.io.savemat(path := tmp_path / "f.mat", {"t": T, "i": A})
    content = path.read_bytes()
    path.write_bytes(content[:116] + b"       \0" + content[124:])
    np.testing.assert_array_equal(read_capture(path).channels[0].values, A)


@pytest.mark.parametrize(
    ("cell", "reason"), [("1.2 A?", "it holds text, such as '1.2 A.'"), ("", "its first rows are empty")]
)
def test_the_reason_for_a_missing_channel_is_in_the_error(cell, reason, tmp_path):
    rows = "".join(f"{t},{cell},{b},{a},{a}\n" for t, a, b in zip(T, A, B, strict=True))
    (tmp_path / "f.csv").write_text(f"t,i,v,vac,mu\n{rows}")
    with pytest.raises(InputError, match=rf"column 2 \(i\) was left out: {reason}"):
        read_recording(tmp_path / "f.csv")
    scipy.io.savemat(tmp_path / "f.mat", {"t": T, "i": A * 1j, "v": B, "mu": A})
    with pytest.raises(InputError, match="'i' was left out: it holds no real numbers"):
        read_recording(tmp_path / "f.mat")


def test_the_libraries_load_only_for_their_own_files(tmp_path):
    (tmp_path / "f.csv").write_text("t,i\n0,1\n0.1,2\n0.2,3\n")
    code = (
        "import sys; from kmpc_core.files.importers.reading import read_capture; read_capture('f.csv');"
        "assert not {'RigolWFM', 'matplotlib', 'nptdms', 'comtrade', 'openpyxl', 'h5py', 'matio', 'asammdf'}"
        " & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=False).returncode == 0
