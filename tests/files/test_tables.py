"""Tables as programs and people write them."""

import zipfile
from datetime import timedelta
from math import tau
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from napari_mfaiuq import InputError, moduli, read_tracks, tracks_msd
from napari_mfaiuq.files.tables.msd_table import read_msd
from napari_mfaiuq.files.tables.rheometer import read_rheometer
from napari_mfaiuq.tracks.files import looks_like_tracks, track_headings

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
ROWS = [[3, 0, 1.5, 10.25], [3, 1, 2.5, 11.25], [7, 0, -4.5, 20.75], [7, 1, 5.5, 21.75]]


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture(scope="module")
def tracks():
    return pd.read_csv(INPUTS / "tracks-in-frames.csv", index_col=0)


def table(header, row):
    return "\n".join([header, *(row.format(*values) for values in ROWS)])


def notes(table):
    return " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("name", "options", "size", "lag", "note"),
    [
        ("tracks-in-frames.csv", {}, 0.2, 1, ""),
        ("untracked-spots.csv", {}, None, 0.05, "6 spot(s) that belong to no track"),
        ("unit-column.csv", {}, 0.2, 1, "in µm already"),
        ("print-units.csv", {"length_unit": "72 dpi"}, 0.2, 0.05, ""),
        ("rounded-times.csv", {}, 0.2, 1 / 30, "rounded to 0.01 s"),
        ("tracks.xlsx", {}, 0.2, 1, ""),
    ],
)
def test_the_sample_tracks(name, options, size, lag, note):
    curve = tracks_msd(read_tracks(INPUTS / name, **options), pixel_size=size)
    assert curve.msd[0] == pytest.approx(0.0199, abs=5e-5)
    assert curve.lag_time[0] == pytest.approx(lag)
    assert note in notes(curve)
    assert looks_like_tracks(INPUTS / name)


def test_the_sample_msd():
    for curve in read_msd(path := INPUTS / "typed-headings.csv"), pd.read_csv(path):
        viscosity = moduli(curve, radius=0.5, temperature=295).attrs["viscosity"]
        assert viscosity.value == pytest.approx(4.32e-3, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("two-sweeps.txt", [[0.1, 2, 0.5], [1, 20, 5], [10, 200, 50], [100, 2000, 500]]),
        ("stray-byte.csv", [[1, 2, 3], [10, 20, 30]]),
        ("short-rows.csv", [[0.1, 40, 30], [1, 80, 60]]),
    ],
)
def test_the_sample_sweeps(name, rows):
    assert_allclose(read_rheometer(INPUTS / name), rows)


@pytest.mark.parametrize(
    "mark", ["ø", "Ã¸", "\ufffd", "?", "No track", "lost", "#VALUE!", "-999", "0", "4294967295"]
)
def test_a_mark_for_no_track_is_no_id(write, tracks, mark):
    tracks = tracks.assign(particle=tracks.particle + 1)
    loose = tracks.sample(8, random_state=0).assign(particle=mark, frame=[0, 1, 2, 3, 3, 7, 8, 9])
    curve = tracks_msd(write(pd.concat([tracks, loose]).to_csv()))
    assert_allclose(curve.msd, tracks_msd(tracks).msd)
    assert "8 spot(s) that belong to no track" in notes(curve)


@pytest.mark.parametrize("ids", [[0, 1, 999], ["a", "b", "c"], [-3, -2, 4], ["1", "2", "2a"]])
def test_odd_ids_are_still_ids(write, tracks, ids):
    few = tracks[tracks.particle < 3]
    assert len(read_tracks(write(few.assign(particle=np.take(ids, few.particle)).to_csv()))) == 90


@pytest.mark.parametrize(
    "text",
    [
        table("track,t [ms],y/nm,x in nm", "{0},{1}00,{2},{3}"),
        table('"track","t..ms.","y..nm.","x..nm."', "{0},{1}00,{2},{3}"),
        table('track,"t\n(ms)","y\n(nm)","x\n(nm)"', "{0},{1}00,{2},{3}"),
        table("track t (ms) y (nm) x (nm)", "{0} {1}00 {2} {3}"),
        table("Track id  Time (ms)  Position y (nm)  Position x (nm)", "{0} {1}00 {2} {3}"),
        table("track,t,y,x\n,ms,nm,nm\n,clock,down,across", "{0},{1}00,{2},{3}"),
        table("# track t y x\n# - ms nm nm", "{0} {1}00 {2} {3}"),
        table("track,t,y,x", "{0},{1}00 ms,{2} nm,{3}nm"),
        table("track,t,Unit,y,x,Unit", "{0},{1}00,ms,{2},{3},nm"),
        table("track,t,y,x,length_unit,time_unit,mass_unit", "{0},{1}00,{2},{3},nm,ms,m"),
        table("# Units: nm, ms\n# Pixel size unit: um\ntrack,t,y,x", "{0},{1}00,{2},{3}"),
        table("Spatial units,nm\nTime units,ms\ntrack,t,y,x", "{0},{1}00,{2},{3}"),
        table("Beads of 1 um, positions in nm, time in ms\ntrack,t,y,x", "{0},{1}00,{2},{3}"),
    ],
)
def test_units_count_wherever_they_stand(write, text):
    tracks = read_tracks(write(text))
    assert_allclose(tracks, np.multiply(ROWS, [1, 1, 1e-3, 1e-3]))
    assert (tracks.attrs["length_unit"], tracks.attrs["frame_interval"]) == ("µm", 0.1)


@pytest.mark.parametrize("title", ["Pixel size: 0.2 um", "Unit: 0.2 um/px", "Beads in 5 mm wells"])
def test_other_lengths_above_the_table_are_not_its_unit(write, title):
    tracks = read_tracks(write(table(f"{title}\ntrack,frame,y,x", "{0},{1},{2},{3}")))
    assert tracks.attrs["length_unit"] == "unknown"


def test_a_column_of_units_counts_in_a_dataframe():
    curve = tracks_msd(pd.read_csv(INPUTS / "unit-column.csv", skiprows=3), pixel_size=0.2)
    assert curve.msd[0] == pytest.approx(0.0199, abs=5e-5)


def test_units_that_disagree_are_refused_unless_overruled(write):
    path = write(table("track,frame,y (px),x (px)\n,,um,um", "{0},{1},{2},{3}"))
    with pytest.raises(InputError, match="px and um"):
        read_tracks(path)
    assert read_tracks(path, length_unit="um").attrs["length_unit"] == "µm"


def test_print_units_are_not_lengths(write):
    with pytest.raises(InputError, match="72 dpi"):
        read_tracks(INPUTS / "print-units.csv")
    assert read_tracks(INPUTS / "print-units.csv", length_unit="cm").x[0] == pytest.approx(92366.7)
    path = write(table("track,frame,y (inch),x (inch)", "{0},{1},{2},{3}"))
    with pytest.raises(InputError, match="dpi"):
        read_tracks(path)
    assert read_tracks(path, length_unit="300dpi").x[0] == pytest.approx(3075)
    typed = read_tracks(write(table("track,frame,y (cm),x (cm)", "{0},{1},{2},{3}")))
    assert typed.x[0] == 102500
    assert "dpi" in notes(typed)


@pytest.mark.parametrize(("width", "x", "unit"), [(2.54 / 96, 100, "px"), (2e-5, 20, "µm")])
def test_a_session_states_its_print_resolution(write, width, x, unit):
    spot = (
        f'<Spot ID="{{0}}" FRAME="{{0}}" POSITION_X="{100 * width}" POSITION_Y="0" POSITION_Z="0"/>'
    )
    text = f"""<TrackMate><Model spatialunits="cm" timeunits="frame">{spot.format(0)}
        {spot.format(1)}<Track TRACK_ID="0"><Edge SPOT_SOURCE_ID="0" SPOT_TARGET_ID="1"/></Track>
        </Model><ImageData pixelwidth="{width}"/></TrackMate>"""
    tracks = read_tracks(write(text))
    assert (tracks.x[0], tracks.attrs["length_unit"]) == (pytest.approx(x), unit)


@pytest.mark.parametrize("missing", [[], [17, 40, 41]])
@pytest.mark.parametrize(
    ("rate", "digits"),
    [(30, 2), (24, 2), (29.97, 2), (45, 2), (60, 2), (75, 2), (90, 2), (100, 2), (4, 1), (700, 3)],
)
def test_rounded_times_give_the_frames_and_the_interval(rate, digits, missing):
    frames = np.delete(np.arange(200), missing)
    times = (3.217 + frames / rate).round(digits)
    for known in {}, {"frame": frames}:
        curve = tracks_msd(pd.DataFrame({"track": 1, "t (s)": times, "x": frames, "y": 0} | known))
        assert_allclose(curve.msd[:50], np.arange(1, 51) ** 2)
        assert curve.lag_time[0] == pytest.approx(1 / rate, rel=1.1e-3)


@pytest.mark.parametrize("rate", [120, 400])
def test_times_too_coarse_for_the_frames_need_their_numbers(rate):
    frames = np.arange(200)
    points = pd.DataFrame({"track": 1, "t (s)": (frames / rate).round(2), "x": frames, "y": 0})
    with pytest.raises(InputError, match=r"rounded to 0\.01 s"):
        tracks_msd(points)
    assert tracks_msd(points.assign(frame=frames)).lag_time[0] == pytest.approx(1 / rate)


def test_missing_frames_are_not_taken_for_rounding():
    rng = np.random.default_rng(0)
    for _ in range(40):
        frames = np.flatnonzero(rng.random(rng.integers(30, 200)) > rng.uniform(0.02, 0.4))
        points = pd.DataFrame({"track": 1, "t (s)": frames / 100, "x": frames, "y": 0})
        assert tracks_msd(points).iloc[0, :2].tolist() == pytest.approx([0.01, 1])


@pytest.mark.parametrize(
    ("header", "time", "area"),
    [
        ("Lag time [ms];Mean squared displacement [nm^2]", 1e-3, 1e-6),
        ("τ/s;<Δr²>/µm²", 1, 1),
        ("dt_s;msd_um2", 1, 1),
        ("Δt (min);MSD(τ) (m²)", 60, 1e12),
        ("MSD against time\nt;MSD (2D)\nms;sq um", 1e-3, 1),
        ("Time..s.;MSD..µm².", 1, 1),
        ("Time (s);MSD (Âµm²)", 1, 1),
    ],
)
def test_an_msd_under_headings_as_people_type_them(write, header, time, area):
    curve = read_msd(write(f"{header}\n1;0,5\n2;1,5"))
    assert_allclose(curve, [[time, 0.5 * area], [2 * time, 1.5 * area]])
    assert (curve.attrs["length_unit"], curve.attrs["time_unit"]) == ("µm", "s")


@pytest.mark.parametrize(
    "text",
    [
        '"","d_input","msd_est","msd_lower","msd_upper"\n"1",0,0,0,0\n"2",1,2,1,3\n"3",2,4,3,5',
        '"sam.d_input" "sam.msd_est" "lower" "upper"\n"1" 0 0 NA NA\n"2" 1 2 1 3\n"3" 2 4 3 5',
        "Lag,Time (s),MSD,CI low,CI high\n10,1,2,1,3\n20,2,4,3,5",
    ],
    ids=["write.csv", "write.table", "frames beside times"],
)
def test_an_msd_with_its_band(write, text):
    assert_allclose(read_msd(write(text)), [[1, 2, 1, 3], [2, 4, 3, 5]])


def test_rounded_lag_times_are_restored_and_others_left(write):
    def read(lags):
        return read_msd(write(pd.DataFrame({"t (s)": lags, "msd": 1}).to_csv())).lag_time

    exact = np.arange(1, 41) / 30
    assert_allclose(read(exact.round(2)), exact)
    for lags in np.geomspace(0.1, 50, 20).round(2), np.delete(np.arange(1, 22), 10) / 10:
        assert_allclose(read(lags), lags)


@pytest.mark.parametrize(
    "text",
    [
        "omega,G',omega,G''\n1,2,1.5,3\n10,20,,",
        "G',ω (rad/s),G'',ω (rad/s)\n2,1,3,1.5\n20,10,,",
        f"omega,G'',Frequency.1 (Hz),G'\n1.5,3,{1 / tau},2\n,,{10 / tau},20",
        "omega_loss,omega_storage,G',G''\n1.5,1,2,3\n,10,20,",
    ],
)
def test_each_modulus_may_have_its_own_frequencies(write, text):
    sweep = read_rheometer(write(text))
    assert_allclose(sweep, [[1, 2, np.nan], [1.5, np.nan, 3], [10, 20, np.nan]])


@pytest.mark.parametrize(
    "first",
    [
        "Strain,omega,G',G''\n1,6.281,9,9\n2,6.283,9,9\nInterval and data points:,2,2",
        "omega,G',G''\n1,9\n",
        "# omega G' G''\n6 9 9\n6 9 9",
        pytest.param("omega,G',G''\n6,9,9\ntime,torque\n" + "1,2e-3\n" * 1500, id="long"),
    ],
)
def test_the_frequency_sweep_is_found_among_other_tables(write, first):
    sweep = read_rheometer(write(f"{first}\n# omega,G' (kPa),G''\n1,2,3\n10,20,30\nEnd"))
    assert_allclose(sweep, [[1, 2000, 3], [10, 20000, 30]])
    assert "table" in notes(sweep)


@pytest.mark.parametrize(
    "text",
    [
        table("n,track,frame,y,x,mass", "{0},{1},{2},{3},9"),
        table("track,frame,y,x,mass", "1,{0},{1},{2},{3},9"),
        "#,track,frame,y,x,mass\n1,3,0,1.5,2.5\n2,3,1,2.5,3.5",
        table("track frame size y x mass", "{0} {1} 2 {2} {3} 9") + "\n7 2 1.5 2.5 9",
        table("track,frame,y,x,mass,state", "{0},{1},{2},{3},9,ok") + "\n7,2,2.5,9,ok",
    ],
)
def test_rows_that_do_not_match_the_header_are_refused(write, text):
    with pytest.raises(InputError, match=r"Line \d of .* cells and the header has"):
        read_tracks(write(text))


@pytest.mark.parametrize(
    "text",
    [
        table("track,frame,y,x,comment", "{0},{1},{2},{3}"),
        table("track,frame,y,x,who", "{0},{1},{2},{3}") + ",me",
        table("#,track,frame,y,x,comment", "5,{0},{1},{2},{3}"),
        table("Interval data:,track,frame,y,x,mass", "{0},{1},{2},{3},9,"),
        table("track,frame,y,x,,", "{0},{1},{2},{3}"),
        table("track,frame,y,x", "{0},{1},{2},{3},,"),
        table("#\ttrack\tframe\ty\tx\tmass", "{0}\t{1}\t{2}\t{3}\t9"),
        table('"track"\t"frame"\t"y"\t"x"', '"{0}{1}"\t{0}\t{1}\t{2}\t{3}'),
    ],
)
def test_rows_that_can_be_matched_are_read(write, text):
    assert read_tracks(write(text)).to_numpy().tolist() == ROWS


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Kugel,Bild,v,u,x", {"track_id": "kugel", "frame": "Bild", "y": "v", "x": "u"}),
        ("track,frame,x,y,id", {"y": "x", "x": "y"}),
        ("A title\na,b,c,d,e", {"track_id": 0, "frame": 1, "y": 2, "x": 3}),
        ("", {"track_id": 0, "frame": "1", "y": 2, "x": "3 (um)"}),
    ],
)
def test_columns_can_be_named(write, header, columns):
    path = write(table(header, "{0},{1},{2},{3},9"))
    assert read_tracks(path, columns=columns).to_numpy().tolist() == ROWS


def test_a_named_column_may_come_with_its_unit(write):
    path = write(table("track,clock,y,x", "{0},{1}00,{2},{3}"))
    with pytest.raises(InputError, match=r"'clock'.*--column"):
        read_tracks(path)
    assert track_headings(path) == (["track", "clock", "y", "x"], {})
    for source in path, pd.read_csv(path):
        assert tracks_msd(source, columns={"time": "clock (ms)"}).lag_time[0] == 0.1
    for columns, cause in ({"time": "watch"}, "'watch'"), ({"when": "clock"}, "any of track_id"):
        with pytest.raises(InputError, match=cause):
            read_tracks(path, columns=columns)


def test_a_workbook_is_searched_for_each_kind_of_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the day"])
    sheets = {
        "day 1": [["Beads"], [], [None, "track", "t", "y", "x\n(µm)", "note"]]
        + [[None, n, timedelta(seconds=frame / 2), y, x] for n, frame, y, x in ROWS],
        "day 2": [["track", "frame", "y", "x"], [1, 0, 2, 3]],
        "curve": [["Time (s)", "MSD"], [1, 1.234], [2, "2.5"]],
        "strain": [["omega", "G'", 'G"'], [6, 1, 1], [6, 1, 1]],
        "sweep": [["omega", "G'", 'G"'], [1, 2, 3], [10, 20, 30]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "all.xlsx")
    tracks = read_tracks(path)
    assert tracks.to_numpy().tolist() == ROWS
    assert (tracks.attrs["length_unit"], tracks.attrs["frame_interval"]) == ("µm", 0.5)
    assert "sheet day 1), the first of 2" in notes(tracks)
    assert len(read_tracks(path, sheet="day 2")) == 1
    assert read_msd(path).msd.tolist() == [1.234, 2.5]
    assert read_rheometer(path).omega.tolist() == [1, 10]
    with pytest.raises(InputError, match=r"no sheet 'day 3'.*'day 1'"):
        read_tracks(path, sheet="day 3")


def test_a_workbook_that_unpacks_beyond_belief_is_refused(write):
    path = write((INPUTS / "tracks.xlsx").read_bytes(), "big.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", bytes(40 << 20))
    with pytest.raises(InputError, match="far more than its size"):
        read_tracks(path)


@pytest.mark.parametrize(
    ("encoding", "stray"), [("utf-16", b"\r"), ("utf-16-be", b"\0"), ("utf-8-sig", b"\n\xb5")]
)
def test_a_stray_byte_spoils_nothing(write, encoding, stray):
    curve = read_msd(write("t (µs),MSD (µm²)\n1,2".encode(encoding) + stray))
    assert_allclose(curve, [[1e-6, 2]])
