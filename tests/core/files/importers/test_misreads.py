"""Files that are easy to read wrongly: marks for missing values, units and origins of time, segments and pairs."""

import json
import shutil
import struct
import subprocess
import sys

import asammdf
import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

from kmpc_core import InputError
from kmpc_core.files.importers.capture import AmbiguousFile, ReadOptions
from kmpc_core.files.importers.native import workbook
from kmpc_core.files.importers.reading import merged, read_capture
from kmpc_core.files.importers.tidying import episodes
from support import ROOT, need

T = 1e-3 * np.arange(50)
A = np.round(np.sin(100 * T), 3)
EVERY_100_US = ReadOptions(sample_interval=1e-4)


@pytest.fixture
def real():
    need((folder := ROOT.parent / "shared" / "more-files").is_dir(), "the folder of further real files")
    return folder


def written(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def rows(*columns):
    return [",".join(map(str, row)) for row in zip(*columns, strict=True)]


def test_real_files_read_as_their_manifest_says(real):
    entries = [e for e in json.loads((real / "manifest.json").read_text()) if isinstance(e["expected"], dict)]
    assert len(entries) == 6
    for name, expected in ((entry["name"], entry["expected"]) for entry in entries):
        channels = read_capture(real / name, EVERY_100_US if name.startswith("ccs") else None).channels
        for channel, right in zip(channels, expected["channels"], strict=True):
            assert right["name"] in (channel.name, channel.name.replace(" ", ""), "(unnamed)"), name
            found = [len(channel.t), *channel.t[[0, -1]], *channel.extremes]
            stated = [
                *(expected[key] for key in ("samples", "t_first_s", "t_last_s")),
                right["min"],
                right["max"],
            ]
            assert found == pytest.approx(stated, rel=1e-7, abs=1e-14), name


def test_a_ds1000z_waveform_warns_of_no_less_than_its_error(real):
    capture, exact = (read_capture(real / f"DS1054Z-A.{suffix}") for suffix in ("wfm", "csv"))
    assert "approximate" in capture.notes[0] and "CSV" in capture.notes[0] and not exact.notes
    for ours, theirs, division in zip(capture.channels, exact.channels, (2, 2, 2, 5), strict=True):
        assert ours.values.mean() == pytest.approx(theirs.values.mean(), abs=division)


def test_a_real_lecroy_sequence_is_its_segments(real):
    capture = read_capture(real / "lecroy_3.trc")
    assert "20 segments" in capture.notes[0]
    assert np.ptp(capture.channels[0].t) == pytest.approx(0.195, abs=1e-3)
    spans = [np.ptp(part.channels[0].t) for part in episodes(capture)]
    assert spans == pytest.approx([501e-9] * 20, rel=1e-5)


def write_lecroy(path, source, triggers=(), order="<", segments=1):
    descriptor, counts = bytearray(346), np.arange(60, dtype=order + "i2")
    times = np.array([(trigger, -2e-3) for trigger in triggers], order + "f8").tobytes()
    for offset, kind, *values in [
        (0, "16s16s", b"WAVEDESC", b"LECROY_2_3"),
        (32, "2h7i", 1, order == "<", 346, 0, 0, len(times), 0, 0, counts.nbytes),
        (116, "i", len(counts)),
        (144, "i", len(triggers) or segments),
        (156, "f", 0.5),
        (176, "fd", 1e-3, -2e-3),
        (196, "48s48s", b"A", b"S"),
        (344, "h", source),
    ]:
        struct.pack_into(order + kind, descriptor, offset, *values)
    path.write_bytes(descriptor + times + counts.tobytes())
    return path


@pytest.mark.parametrize("order", "<>")
def test_lecroy_channels_keep_their_numbers_and_segments_their_times(order, tmp_path):
    captures = [read_capture(write_lecroy(tmp_path / "F1.trc", k, (0, 1, 3), order)) for k in (0, 4, 7, 9)]
    parts = episodes(merged(captures))
    assert [channel.name for channel in parts[0].channels] == ["CH 1", "CH 5", "CH 8", "F1"]
    last = parts[2].channels[1]
    np.testing.assert_allclose([last.t, last.values], [2.998 + T[:20], np.arange(40, 60) / 2])
    assert len(episodes(read_capture(write_lecroy(tmp_path / "f.trc", 0, order=order, segments=4)))) == 4


@pytest.mark.parametrize(
    ("source", "name"), [("Ch3, DC coupling", "CH 3"), ("Ref2", "CH 2"), ("Math, 1V", "Math")]
)
def test_an_isf_is_named_for_its_source(source, name, tmp_path):
    header = f':WFMPRE:BYT_NR 1;BN_FMT RI;WFID "{source}";NR_PT 3;XINCR 1E-3;YMULT 1;:CURVE #13'
    (tmp_path / "f.isf").write_bytes(header.encode() + b"\1\2\3")
    assert read_capture(tmp_path / "f.isf").channels[0].name == name


def test_half_of_a_rohde_schwarz_pair_names_the_other(real, tmp_path):
    for kept, gone in (("rs_rtp_01.bin", "rs_rtp_01.Wfm.bin"), ("rs_rtp_01.Wfm.bin", "rs_rtp_01.bin")):
        with pytest.raises(InputError, match=f"{gone} is not beside it"):
            read_capture(shutil.copyfile(real / kept, tmp_path / kept))
        (tmp_path / kept).unlink()


def test_keysight_waveforms_that_are_not_read_are_noted(tmp_path):
    need(
        (original := ROOT.parent / "shared/native-files/keysight-agilent_3.bin").exists(), "the native files"
    )
    content = bytearray(original.read_bytes())
    content[content.rindex(b"2" + bytes(15))] = ord("6")  # the second waveform's label
    (tmp_path / "f.bin").write_bytes(content)
    capture = read_capture(tmp_path / "f.bin")
    assert (len(capture.channels), "of its 2 waveforms" in capture.notes[0]) == (1, True)


@given(
    st.integers(10**9, 4 * 10**9),
    st.sampled_from([10**3, 10**6, 10**9]),
    st.sampled_from([1, 20]),
    st.sampled_from([["Time,x"], ["stamp,x"], []]),
)
def test_unix_time_in_any_unit(tmp_path, date, per_second, step, heading):
    stamps = [date * per_second + k * step * per_second // 1000 for k in range(50)]
    capture = read_capture(written(tmp_path / "f.csv", *heading, *rows(stamps, A)))
    np.testing.assert_allclose(capture.channels[0].t, step * T, atol=1e-6)
    assert "Unix time" in capture.notes[0]


def test_unix_time_in_arrays_and_a_count_that_is_no_date(tmp_path):
    np.savez(tmp_path / "f.npz", time=1735554592842 + 20 * np.arange(50), i=A)
    np.testing.assert_allclose(read_capture(tmp_path / "f.npz").channels[0].t, 20 * T, atol=1e-12)
    with pytest.raises(AmbiguousFile, match="neither seconds nor Unix time"):
        read_capture(written(tmp_path / "f.csv", "Time,x", *rows(638 * 10**15 + 10**4 * np.arange(50), A)))


def test_dates_as_spreadsheets_write_them(tmp_path):
    path = written(tmp_path / "f.csv", "Time,x", *rows(45670.5 + np.arange(50) / 86400, A))
    with pytest.raises(AmbiguousFile, match="spreadsheet's dates"):
        read_capture(path)
    np.testing.assert_allclose(
        read_capture(path, ReadOptions(time_unit="days")).channels[0].t, 1e3 * T, atol=1e-5
    )
    assert read_capture(written(path, "Time,x", *rows(45670.5 + T, A))).channels[0].t[0] == 45670.5
    written(path, "Time,x", "31.01.2025 23:59:59,1", "01.02.2025 00:00:00,3", "01.02.2025 00:00:01,2")
    assert read_capture(path).channels[0].t.tolist() == [0, 1, 2]
    with pytest.raises(AmbiguousFile, match="such as '01/02/2025"):
        read_capture(written(path, "Time,x", *rows([f"01/02/2025 10:00:{k:02}" for k in range(50)], A)))


def test_dated_files_keep_their_delay_when_merged(tmp_path):
    unix = written(tmp_path / "a.csv", "Time,i", *rows(1735689600_000 + np.arange(50), A))
    dates = written(
        tmp_path / "b.csv", "Time,v", *rows([f"2025-01-01 00:00:00.{k:03}" for k in range(7, 57)], A)
    )
    v, i = merged([read_capture(dates), read_capture(unix)]).channels
    np.testing.assert_allclose([i.t, v.t], [T, T + 0.007], atol=1e-12)


@pytest.mark.parametrize(
    ("heading", "columns", "names"),
    [
        ("X,ramp,a", (T, T, A), ["ramp", "a"]),
        ("X,a,ramp,b", (T, A, T, A), ["a", "ramp", "b"]),
        ("t,a,time", (T, A, T), ["a", "time"]),
        ("t,clock [s],a", (T, T, A), ["clock", "a"]),
        ("", (T, T, A), ["column 2", "column 3"]),
        ("", (T, A, T), ["column 2", "column 3"]),
        ("", (T, A, T, A), ["column 2", "column 4"]),  # as ngspice's wrdata repeats the time
        ("Time A,a,Time B,b", (T, A, T, A), ["a", "b"]),
    ],
)
def test_a_signal_may_equal_the_time(heading, columns, names, tmp_path):
    capture = read_capture(written(tmp_path / "f.csv", heading, *rows(*columns)))
    assert [channel.name for channel in capture.channels] == names


def test_a_row_of_a_matrix_may_equal_the_time(tmp_path):
    scipy.io.savemat(tmp_path / "f.mat", {"m": np.array([T, A, T, A])})
    np.testing.assert_array_equal([c.values for c in read_capture(tmp_path / "f.mat").channels], [A, T, A])


def test_qspice_aliases_are_computed_and_never_run(tmp_path):
    aliases = [
        "I(R1) (1e-01mho*V(a,B))",
        "I(R2) (2mho*V(0,b))",
        "I(X1) (-I(R1)+I(R2)/2)",
        "I(R3) (1mho*V(gone,0))",
    ]
    header = "Title: x\nPlotname: Transient Analysis\nFlags: real\nNo. Variables: 3\nNo. Points: 50\n"
    header += "".join(f".alias {alias}\n" for alias in [*aliases, "I(R4) (exit())", "I(R5) (9**9**9)"])
    header += "Variables:\n\t0\tTime\ttime\n\t1\tV(a)\tvoltage\n\t2\tV(b)\tvoltage\nBinary:\n"
    (tmp_path / "f.qraw").write_bytes(header.encode() + np.column_stack([T, 3 * A, A]).tobytes())
    capture = read_capture(tmp_path / "f.qraw")
    np.testing.assert_allclose([c.values for c in capture.channels[2:]], [0.2 * A, -2 * A, -1.2 * A])
    assert [note[:20] for note in capture.notes] == [f"'I(R{k})' was left out" for k in (3, 4, 5)]


def read_tdms(path, **properties):
    with TdmsWriter(path) as file:
        file.write_segment([ChannelObject("Rig", name, A, stated) for name, stated in properties.items()])
    return read_capture(path)


def test_tdms_time_has_its_stated_unit(tmp_path):
    capture = read_tdms(
        tmp_path / "f.tdms",
        i={"wf_increment": 1.0, "wf_start_offset": 5.0, "wf_xunit_string": "ms"},
        v={"wf_increment": 1000.0, "wf_xunit_string": "µs"},
        spectrum={"wf_increment": 0.5, "wf_xunit_string": "Hz"},
    )
    np.testing.assert_allclose([channel.t for channel in capture.channels], [T + 0.005, T])
    assert "against 'Hz'" in capture.notes[0]


@pytest.mark.parametrize("zero", ["1904-01-01", "1970-01-01"])
def test_an_unset_tdms_start_time_shifts_no_other_channel(zero, tmp_path):
    starts = {"i": "2026-01-01T10:00:00", "v": "2026-01-01T10:00:00.25", "mu": zero}
    stated = {k: {"wf_increment": 1e-3, "wf_start_time": np.datetime64(s, "us")} for k, s in starts.items()}
    capture = read_tdms(tmp_path / "f.tdms", **stated)
    np.testing.assert_allclose([channel.t for channel in capture.channels], [T, T + 0.25, T])
    assert capture.notes[0].endswith("start time: mu")


@pytest.mark.parametrize(
    ("kind", "mark", "attributes"),
    [
        ("i2", -32768, {"_FillValue": np.int16(-32768)}),
        ("f4", -999.9, {"_FillValue": -999.9}),
        ("f8", 9999, {"missing_value": [-9999, 9999]}),
        ("i2", 2000, {"valid_range": [-1000, 1000]}),
        ("i2", -32767, {}),
    ],
)
def test_hdf5_marks_for_missing_values_are_no_readings(kind, mark, attributes, tmp_path):
    counts = np.round(1e3 * A)
    with h5py.File(tmp_path / "f.h5", "w") as file:
        stored = np.where(np.arange(50) == 7, mark, counts).astype(kind)
        file.create_dataset("i", data=stored, fillvalue=None if attributes else mark).attrs.update(attributes)
        file["i"].attrs.update({"scale_factor": 0.5} if kind == "i2" else {})
        file["time"] = np.where(np.arange(50) < 45, 1e3 * T, -1)  # the logger stopped early
        file["time"].attrs.update(units="milliseconds since 2026-01-01", _FillValue=-1)
    (channel,) = read_capture(tmp_path / "f.h5").channels
    counts[7] = np.nan
    np.testing.assert_allclose(
        [channel.t, channel.values], [T[:45], counts[:45] / (2 if kind == "i2" else 1)]
    )


def read_comtrade(path, line, year=",1999", limits="-32767,32767,1,1"):
    stamps = ["01/01/2026,00:00:00.000000"] * 2
    channels = [f"1,i,,,A,0.5,,,{limits},P", "1,trip,,,0"]
    written(
        path.with_suffix(".cfg"),
        f"Bench,1{year}",
        "2,1A,1D",
        *channels,
        "50",
        "1",
        "1000,3",
        *stamps,
        "ASCII",
    )
    return read_capture(written(path.with_suffix(".dat"), "1,0,2,0", line, "3,2000,6,1"))


@pytest.mark.parametrize("year", ["", ",1999", ",2013"])
@pytest.mark.parametrize("field", ["99999", " 99999", "99999 ", "99999.0", "999999", "", "   "])
def test_a_missing_comtrade_value_is_no_reading(field, year, tmp_path):
    i, trip = read_comtrade(tmp_path / "f", f"2,1000,{field},1", year).channels
    np.testing.assert_array_equal([i.values, trip.values], [[1, np.nan, 3], [0, 1, 1]])


def test_other_empty_comtrade_fields(tmp_path):
    i, trip = read_comtrade(tmp_path / "f", ",,4,", limits=",,,").channels
    np.testing.assert_array_equal([i.t, i.values, trip.values], [T[:3], [1, 2, 3], [0, np.nan, 1]])
    in_range = read_comtrade(tmp_path / "f", "2,1000,99999,1", limits="0,500000,1,1")
    assert in_range.channels[0].values[1] == 49999.5
    with pytest.raises(InputError, match="line 2 of its data has 3 fields, where 4 belong"):
        read_comtrade(tmp_path / "f", "2,1000,1")


def test_mdf_invalid_samples_texts_and_angles(tmp_path):
    invalid = np.arange(50) == 7
    states = {"val_0": 0, "text_0": b"off", "val_1": 1, "text_1": b"on"}
    with asammdf.MDF(version="4.10") as file:
        file.append(
            [
                asammdf.Signal(A, T, "A", "i", invalidation_bits=invalid),
                asammdf.Signal(invalid.astype("u1"), T, name="state", conversion=states),
                asammdf.Signal(np.array([b"ok"] * 50), T, name="remark", encoding="utf-8"),
            ]
        )
        file.append([asammdf.Signal(A, T, name="torque", master_metadata=("angle", 2))])
        file.save(tmp_path / "f.mf4")
    capture = read_capture(tmp_path / "f.mf4")
    np.testing.assert_array_equal(
        [c.values for c in capture.channels], [np.where(invalid, np.nan, A), invalid]
    )
    assert "'remark' was left out" in capture.notes[0] and capture.notes[1].endswith("time axis: torque")


def test_mdf_names_its_extra_and_damage_prints_nothing(tmp_path, monkeypatch):
    (tmp_path / "f.mf4").write_bytes(b"MDF     4.10    " + bytes(500))
    done = subprocess.run(
        [sys.executable, "-m", "kmpc_app", "inspect", tmp_path / "f.mf4"], capture_output=True
    )
    assert (done.returncode, done.stdout, done.stderr.count(b"\n")) == (2, b"", 1)
    monkeypatch.setitem(sys.modules, "asammdf", None)
    with pytest.raises(InputError, match=r"extra `mdf`.*pip install asammdf"):
        read_capture(tmp_path / "f.mf4")


@pytest.mark.parametrize(
    ("header", "form", "kind", "offset"),
    [
        ("1 8000 1 32", "0x{:04X}", "i2", 0),
        ("1 8000 1 32", "0{:04X}", "i2", 0),
        ("1 8000 1 32", "0x{:04X}", "u2", 32768),
        ("1 8000 1 32", "0x{:08x}", "i4", 0),
        ("1 8000 1 32", "0x{:08x}", "f4", 0),
        ("9 c000 1 32 0", "{:08X}", "f4", 0),
        ("9 c000 1 32 8", "{}", "i2", 2048),
        ("2 8000 1 32", "{}", "i2", 0),
        ("4 8000 1 32", "{:e}", "f4", 0),
    ],
)
def test_code_composer_memory_dumps(header, form, kind, offset, tmp_path):
    values = (offset + np.round(1e3 * A)).astype(kind)
    words = values.view(f"u{values.itemsize}") if "x" in form.lower() else values
    path = written(tmp_path / "f.dat", f"1651 {header}", *map(form.format, words.tolist()))
    (channel,) = read_capture(path, EVERY_100_US).channels
    np.testing.assert_allclose([channel.t, channel.values], [T / 10, values])
    with pytest.raises(AmbiguousFile, match="no sample interval"):
        read_capture(path)


def write_sheet(path, table, corner=(1, 1), **cells):
    book = openpyxl.Workbook()
    for row, values in enumerate(table, corner[0]):
        for column, value in enumerate(values, corner[1]):
            book.active.cell(row, column, value)
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def test_time_that_counts_is_seconds_with_a_note_or_samples_if_told(tmp_path):
    path = write_sheet(tmp_path / "f.xlsx", [("Time", "i"), *enumerate(A)])
    capture, told = read_capture(path), read_capture(path, EVERY_100_US)
    np.testing.assert_allclose([capture.channels[0].t, told.channels[0].t], [1e3 * T, T / 10])
    assert "taken as seconds" in capture.notes[0] and not told.notes


@pytest.mark.parametrize("corner", [(1, 1), (9000, 700)])
def test_far_cells_cost_nothing_and_are_named(corner, tmp_path, monkeypatch):
    sizes, read_text = [], workbook.read_text
    monkeypatch.setattr(
        workbook, "read_text", lambda p, *rest: sizes.append(p.stat().st_size) or read_text(p, *rest)
    )
    table = [("t", "i"), *zip(T, A, strict=True)]
    capture = read_capture(write_sheet(tmp_path / "f.xlsx", table, corner, XFD1=1, A1048576=2))
    np.testing.assert_allclose([capture.channels[0].t, capture.channels[0].values], [T, A])
    assert sizes[0] < 2000 and "such as XFD1" in capture.notes[0]


def test_a_space_within_a_cell_shifts_no_column(tmp_path):
    table = [("t", "i", "v"), *((t, f"{a} A", 48 + a) for t, a in zip(T, A, strict=True))]
    capture = read_capture(write_sheet(tmp_path / "f.xlsx", table))
    assert ([c.name for c in capture.channels], "(i) was left out" in capture.notes[0]) == (["v"], True)


def test_a_sheet_with_no_table_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no data"):
        read_capture(write_sheet(tmp_path / "f.xlsx", [], XFD1=1, A1048576=2))
    diagonal = {f"{openpyxl.utils.get_column_letter(50 * k)}{k}": k for k in range(1, 300)}
    with pytest.raises(InputError, match="scattered"):
        read_capture(write_sheet(tmp_path / "f.xlsx", [], **diagonal))


def test_a_clock_with_thousands_of_digits_is_text(tmp_path):
    with pytest.raises(InputError, match="line 4 has '999"):
        read_capture(
            written(tmp_path / "f.csv", "t,i", *rows([0, 1, "9" * 6000 + ":00:00", *range(3, 50)], A))
        )
