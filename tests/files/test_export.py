import csv
import errno
import os

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from napari_mfaiuq import InputError
from napari_mfaiuq.files.export import OutputExists, atomic_write, write_csv, write_figure


def write(path, data, meanwhile=lambda: None, **options):
    with atomic_write(path, **options) as file:
        file.write(data)
        meanwhile()


def raising(error):
    def fail(*args):
        raise error

    return fail


@pytest.fixture(params=["hard links", "no hard links"])
def disk(request, tmp_path, monkeypatch):
    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", raising(PermissionError()))
    return tmp_path


def test_a_file_is_replaced_only_when_asked(disk):
    path = disk / "new" / "a"
    write(path, b"first")
    with pytest.raises(FileExistsError, match="exists"):
        write(path, b"second")
    assert path.read_bytes() == b"first"
    write(path, b"third", overwrite=True)
    assert path.read_bytes() == b"third"
    assert list(path.parent.iterdir()) == [path]


def test_a_file_that_appears_meanwhile_is_kept(disk):
    path = disk / "a"
    with pytest.raises(OutputExists):
        write(path, b"mine", lambda: path.write_bytes(b"theirs"))
    assert path.read_bytes() == b"theirs"


@pytest.mark.parametrize(
    ("error", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path, error, raised):
    path = tmp_path / "a"
    path.write_bytes(b"old")
    with pytest.raises(raised):
        write(path, b"half", raising(error), overwrite=True)
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_impossible_places_are_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a folder"):
        write(tmp_path, b"", overwrite=True)
    with pytest.raises(InputError, match="cannot be written"):
        write(tmp_path / "file" / "a", b"")


def test_csv_states_units_and_reads_back_with_no_options(tmp_path):
    table = pd.DataFrame({"lag_time": [0.5, 1], "msd": [1e-7, 3], "omega": 2, "eta": -1.0})
    table.attrs.update(length_unit="µm", time_unit="s")
    path = write_csv(table, tmp_path / "a.csv", units={"eta": "Pa·s"})
    assert path.read_text("ascii").splitlines() == [
        "lag_time,msd,omega,eta,omega_unit,eta_unit,length_unit,time_unit",
        "0.5,1e-07,2,-1.0,rad/s,Pa s,um,s",
        "1.0,3.0,2,-1.0,rad/s,Pa s,um,s",
    ]
    assert pd.read_csv(path).iloc[:, :4].equals(table)


def test_text_is_never_a_formula(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "-x", " @a", 'a,"b"\nc', "µ"], "n": -1})
    read = pd.read_csv(write_csv(table, tmp_path / "a.csv"))
    assert read["'=name"].tolist() == ["'=1+1", "'-x", "' @a", 'a,"b"\nc', "µ"]
    assert read.n.tolist() == [-1] * 5


@pytest.mark.parametrize("separator", ",;\t")
def test_text_is_no_formula_wherever_a_spreadsheet_splits_it(tmp_path, separator):
    names = ["a;=1+1;.tif", "a\t@b", "a,=1", 'a;"=1";', "a\n=1+1;", "a\r+1", "a; -1", ";;=1"]
    path = write_csv(pd.DataFrame({"n": 1, "video": names}), tmp_path / "a.csv")
    with path.open(newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]
    assert [name.replace("'", "") for name in pd.read_csv(path).video] == names


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_csv_keeps_every_digit(tmp_path_factory, values):
    path = write_csv(pd.DataFrame({"x": values}), tmp_path_factory.mktemp("csv") / "a.csv")
    assert [float(line) for line in path.read_text().split()[1:]] == values


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_a_figure_takes_the_format_of_its_name(tmp_path, name, start):
    assert write_figure(Figure((1, 1)), tmp_path / name).read_bytes().startswith(start)


def test_an_unknown_figure_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png, \.svg, \.pdf"):
        write_figure(Figure(), tmp_path / "a.doc")
