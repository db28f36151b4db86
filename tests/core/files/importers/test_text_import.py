import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmpc_core import InputError
from kmpc_core.errors import Cancelled
from kmpc_core.files.importers import text as text_reader
from kmpc_core.files.importers.capture import AmbiguousFile, ReadOptions
from kmpc_core.files.importers.reading import read_capture
from kmpc_core.files.importers.tidying import episodes
from support import ROOT, need

LAB = ROOT.parent / "shared" / "lab-files"
T = -0.002 + 1e-4 * np.arange(40)
A, B = np.round(np.sin(np.arange(40) * 0.7) * 3.3, 4), np.round(np.cos(np.arange(40) * 0.4) * 1.7, 4)


def lines(form, scale=1.0):
    return [
        form.format(t=f"{t * scale:.7g}", a=a, b=b, k=k)
        for k, (t, a, b) in enumerate(zip(T, A, B, strict=True))
    ]


def read(tmp_path, content, encoding="utf-8", **options):
    (tmp_path / "f.csv").write_text("\n".join(content) + "\n", encoding)
    return read_capture(tmp_path / "f.csv", ReadOptions(**options))


def check(capture, names=None, units=None, scale=1.0):
    first, second = capture.channels
    np.testing.assert_allclose([first.t, second.t], [T, T], atol=1e-10)
    np.testing.assert_allclose([first.values, second.values], [A * scale, B])
    assert names in (None, (first.name, second.name))
    assert units in (None, (first.unit, second.unit))


def beside(metadata, rows):
    return [f"{left},{row}" for left, row in zip(metadata + [",,"] * len(rows), rows, strict=False)]


def test_every_lab_file_reads_as_its_manifest_says():
    need(LAB.is_dir(), "the folder of lab files")
    entries = json.loads((LAB / "manifest.json").read_text())
    assert len(entries) == 22
    for entry in entries:
        expected, channels = entry["expected"], read_capture(LAB / entry["name"]).channels
        if entry["name"] == "mat7-tables.mat":
            channels = [c for c in channels if c.origin == "timetable_from_sample_rate"]
        for channel, right in zip(channels, expected["channels"], strict=True):
            assert channel.name in (right["name"], f"{channel.origin}.{right['name']}"), entry["name"]
            assert (channel.unit or None, len(channel.t)) == (right["unit"], expected["samples"]), entry[
                "name"
            ]
            found = [*channel.t[[0, -1]], *channel.extremes, channel.values.mean()]
            stated = [expected["t_first_s"], expected["t_last_s"], right["min"], right["max"], right["mean"]]
            assert found == pytest.approx(stated, rel=1e-6, abs=1e-14), entry["name"]


PLAIN = lines("{t},{a},{b}")
TEK = [
    "Record Length,40,",
    "Sample Interval,1e-4,",
    "Trigger Point,20,",
    ",,",
    "Source,{0},",
    "Vertical Units,{1},",
    "Horizontal Units,s,",
]
SIGLENT = [
    "Record Length,Analog:40,",
    "Sample Interval,CH1:1e-4 CH2:1e-4,",
    'Vertical Units,"CH1:V CH2:A",',
    "Source,CH1 CH2,",
]
FORMS = {
    "preamble with numbers": (
        ["Model,X1", "Points,40", "Gain,1,1", "", "Time,x,y", *PLAIN],
        ("x", "y"),
        ("", ""),
    ),
    "comments": (["# made today", "# t,x,y", *PLAIN[:9], "# trigger", "", *PLAIN[9:]], ("x", "y"), None),
    "footer": (["t,x,y", *PLAIN, "", "End of data"], ("x", "y"), None),
    "unit row": (["Time,x,y", "ms,V,A", *lines("{t},{a},{b}", 1e3)], ("x", "y"), ("V", "A")),
    "usec in brackets": (["Time(usec)\tx [V]\ty (A)", *lines("{t}\t{a}\t{b}", 1e6)], ("x", "y"), ("V", "A")),
    "unit after a slash": (["t / ms|x / V|y", *lines("{t}|{a}|{b}", 1e3)], ("x", "y"), ("V", "")),
    "unit as a suffix": (["time_us,x,y", *lines("{t},{a},{b}", 1e6)], ("x", "y"), None),
    "spaces in headings": (
        ["Time (ms)   x (V)   y (A)", *lines("  {t}  {a} {b}", 1e3)],
        ("x", "y"),
        ("V", "A"),
    ),
    "decimal commas and tabs": (
        ["t\tx\ty", *(r.replace(".", ",") for r in lines("{t}\t{a}\t{b}"))],
        ("x", "y"),
        None,
    ),
    "quoted decimal commas": (
        ["t,x,y", *(r.replace(".", ",") for r in lines('"{t}","{a}","{b}"'))],
        ("x", "y"),
        None,
    ),
    "time last": (["x,y,time", *lines("{a},{b},{t}")], ("x", "y"), None),
    "index and time": (["No,t,x,y", *lines("{k},{t},{a},{b}")], ("x", "y"), None),
    "headerless index and time": (lines("{k},{t},{a},{b}"), None, None),
    "index with start above": (
        ["Start,-2e-3", "Increment,1e-4", "Index,x,y", *lines("{k},{a},{b}")],
        ("x", "y"),
        None,
    ),
    "rate in a comment": (
        ["# Sample rate: 10 kS/s", "# Start time: -2 ms", "x,y", *lines("{a},{b}")],
        ("x", "y"),
        None,
    ),
    "no time, keys on the left": (
        [
            '"TraceName","P","Q"',
            '"VUnit","V","A"',
            '"HResolution",1e-4,1e-4',
            '"HOffset",-2e-3,-2e-3',
            *lines(",{a},{b}"),
        ],
        ("P", "Q"),
        ("V", "A"),
    ),
    "metadata on the left": (beside(SIGLENT, PLAIN), ("CH1", "CH2"), ("V", "A")),
    "blocks side by side": (
        [
            f"{left},,{right},"
            for left, right in zip(
                beside([row.format("CH1", "V") for row in TEK], lines("{t},{a}")),
                beside([row.format("CH2", "A") for row in TEK], lines("{t},{b}")),
                strict=True,
            )
        ],
        ("CH1", "CH2"),
        ("V", "A"),
    ),
    "units above the names": (["ms,V,A", "Time,x,y", *lines("{t},{a},{b}", 1e3)], ("x", "y"), ("V", "A")),
    "Cyrillic units": (["Время, мс;x, В;y (А)", *lines("{t};{a};{b}", 1e3)], ("x", "y"), ("V", "A")),
    "unit in camel case": (["TimeMs,x,y", *lines("{t},{a},{b}", 1e3)], ("x", "y"), None),
    "capitals are not mega": (
        ["TIME (MS),x [MV],y [MA]", *lines("{t},{a},{b}", 1e3)],
        ("x", "y"),
        ("MV", "MA"),
    ),
    "a unit for a name": (["ms,Us,min", *lines("{t},{a},{b}", 1e3)], ("Us", "min"), ("", "")),
    "a key before each heading": (
        ['"VERT_UNITS","s","V","A"', '"SIGNAL","TIME","x","y"', '"DATA"', *PLAIN],
        ("x", "y"),
        ("V", "A"),
    ),
    "keys with colons, and no time": (
        [
            ",x,y",
            "Start:,0,0",
            "XInc:,1e-4,1e-4",
            "XOrg:,-2e-3,-2e-3",
            "YUnits:,Volt,Amp",
            *lines(",{a},{b}"),
        ],
        ("x", "y"),
        ("V", "A"),
    ),
    "a heading that names no channel": (
        ["Vertical Units,CH1:V,CH2:A", "Horizontal Units,us", "Source,x,y", "Second,Value,Value", *PLAIN],
        ("x", "y"),
        ("V", "A"),
    ),
    "newest first": (["t,x,y", *PLAIN[::-1]], ("x", "y"), None),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    content, names, units = FORMS[form]
    check(read(tmp_path, content), names, units)


@pytest.mark.parametrize(
    ("encoding", "heading"),
    [
        *(
            (name, "Time [µs];x [mV];y")
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252")
        ),
        ("cp932", "時間 [μs];x [mV];y"),
    ],
)
def test_encodings_keep_their_units(tmp_path, encoding, heading):
    check(read(tmp_path, [heading, *lines("{t};{a};{b}", 1e6)], encoding), ("x", "y"), ("V", ""), 1e-3)


@given(
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    st.lists(
        st.sampled_from(["", "Title", "Date: 2024-01-02", "Gain = 2,5", '"a, b"', "% note", "12"]), max_size=6
    ),
    st.sampled_from(["", "\r"]),
    st.booleans(),
)
def test_any_dialect_after_any_preamble(tmp_path, dialect, preamble, ending, trailing):
    delimiter, decimal = dialect
    rows = [
        delimiter.join(row.replace(".", decimal).split("|")) + delimiter * trailing
        for row in ["t|x|y", *lines("{t}|{a}|{b}")]
    ]
    check(read(tmp_path, [line + ending for line in preamble + rows]), ("x", "y"))


@given(
    st.binary(max_size=300) | st.text(alphabet='0123456789.,;:-e\t\n "#tV[]', max_size=200).map(str.encode)
)
def test_any_bytes_give_channels_or_a_message(tmp_path, content):
    (tmp_path / "f.csv").write_bytes(content)
    try:
        channels = read_capture(tmp_path / "f.csv").channels
    except InputError as error:
        assert "f.csv" in str(error)
    else:
        assert all(len(c.t) == len(c.values) and (np.diff(c.t) >= 0).all() for c in channels)


def test_a_time_column_for_each_channel_of_its_own_length(tmp_path):
    rows = [
        f"{t},{a},{2 * t if k < 25 else ''},{b if k < 25 else ''}"
        for k, (t, a, b) in enumerate(zip(T, A, B, strict=True))
    ]
    first, second = read(tmp_path, ["Time,x,Time,y", *rows]).channels
    np.testing.assert_allclose([first.t, first.values], [T, A])
    np.testing.assert_allclose([second.t, second.values], [2 * T[:25], B[:25]])


def test_clock_times_count_from_the_first(tmp_path):
    rows = [f"2024-02-29 23:59:{59 + k / 8:09.6f},{k * k % 5}" for k in range(8)] + [
        "2024-03-01 00:00:00.000000,1"
    ]
    np.testing.assert_allclose(
        read(tmp_path, ["Timestamp,x", *rows]).channels[0].t, np.arange(9) / 8, atol=1e-6
    )


@pytest.mark.parametrize("row", [0, 1, 17, 38, 39])
@pytest.mark.parametrize("stamp", ["-5", "9e9"])
def test_one_bad_time_stamp_is_mended_and_reported(tmp_path, row, stamp):
    rows = list(PLAIN)
    rows[row] = f"{stamp},{A[row]},{B[row]}"
    capture = read(tmp_path, ["t,x,y", *rows])
    check(capture)
    assert f"sample {row + 1}" in capture.notes[0]


@pytest.mark.parametrize(
    ("row", "line", "cause"),
    [
        (0, "#VALUE!,1.5,2.5", "line 2 has '#VALUE!'"),
        (0, "about 0,1.5,2.5", "line 2 has 'about 0'"),
        (1, "-0.0019,ERR,2", "line 3 has 'ERR'"),
        (20, "t,x,y", "line 22 has 't'"),
        (20, "0,1,2,3", "line 22 has more numbers"),
        (20, "0,1", "line 22 has only 2 of 3"),
    ],
)
def test_a_spoilt_line_is_an_error_not_a_silent_loss(tmp_path, row, line, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, ["t,x,y", *PLAIN[:row], line, *PLAIN[row + 1 :]])


def in_thousands(separator):
    return [f"{k}\t{round(a * 1000):,}".replace(",", separator) for k, a in enumerate(A)]


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (".", ","), ("'", "."), ("\u202f", ",")])
def test_thousands_separators(tmp_path, separator, decimal):
    rows = [f"{row}\t1{decimal}5" for row in in_thousands(separator)]
    channel = read(tmp_path, ["t [ms]\tx [mA]\ty", *rows]).channels[0]
    np.testing.assert_allclose(channel.values, A, atol=6e-4)


@pytest.mark.parametrize("separator", ".,")
def test_a_separator_that_could_be_a_decimal_point_is_refused(tmp_path, separator):
    with pytest.raises(InputError, match="may separate thousands"):
        read(tmp_path, ["t [ms]\tx [mA]", *in_thousands(separator)])


def test_a_column_of_text_is_reported(tmp_path):
    capture = read(tmp_path, ["t,x,state,y", *lines("{t},{a},on,{b}")])
    check(capture, ("x", "y"))
    assert capture.notes == ("column 3 (state) was left out: it holds text, such as 'on'",)


def test_time_that_starts_again_makes_two_episodes(tmp_path):
    capture = read(tmp_path, ["t,x,y", *PLAIN, *PLAIN])
    assert capture.notes == ("time starts again at sample 41, so it holds 2 recordings",)
    first, second = episodes(capture)
    check(first)
    check(second)
    with pytest.raises(InputError, match="goes back"):
        read(tmp_path, ["t,x,y", *PLAIN, *PLAIN[:5]])


@pytest.mark.parametrize(
    ("content", "option", "answer"),
    [
        (["x,y", *lines("{a},{b}")], "sample_interval", 1e-4),
        (["Sample,x,y", *lines("{k},{a},{b}")], "sample_interval", 1e-4),
        (["XInc,1e-4", "Sample rate,50", "x,y", *lines("{a},{b}")], "sample_interval", 1e-4),
        (["HResolution,1e-4,1e-3", "TraceName,x,y", *lines(",{a},{b}")], "sample_interval", 1e-4),
        (["Sample rate,10,kHz", "Time,x,y", *lines("{t},{a},{b}", 1e3)], "time_unit", "ms"),
        (["x,w,y", *lines("{a},{t},{b}")], "time_column", "w"),
        (["Time [ticks],x,y", *lines("{t},{a},{b}", 1e3)], "time_unit", "ms"),
    ],
)
def test_an_ambiguity_is_a_question(tmp_path, content, option, answer):
    with pytest.raises(AmbiguousFile) as question:
        read(tmp_path, content)
    assert question.value.option == option
    channel = read(tmp_path, content, **{option: answer}).channels[0]
    np.testing.assert_allclose([channel.t - channel.t[0], channel.values], [T - T[0], A], atol=1e-10)


def test_a_long_file_reports_progress_can_be_cancelled_and_counts_its_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(text_reader, "_PIECE_CHARACTERS", 2000)
    rows, fractions = [f"{k / 1000},{k % 7}.5" for k in range(5000)], []
    read(tmp_path, ["t,x", *rows])
    channel = read_capture(tmp_path / "f.csv", progress=fractions.append).channels[0]
    np.testing.assert_array_equal(channel.values, np.arange(5000) % 7 + 0.5)
    assert len(fractions) > 10 and fractions == sorted(fractions) and fractions[-1] == 1

    def cancel(_):
        raise Cancelled

    with pytest.raises(Cancelled):
        read_capture(tmp_path / "f.csv", progress=cancel)
    with pytest.raises(InputError, match="line 4002 "):
        read(tmp_path, ["t,x", *rows[:4000], "4,oops", *rows[4001:]])


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2_100_000_000)
    with pytest.raises(InputError, match="the limit is 2 GB"):
        read_capture(tmp_path / "huge.csv")
