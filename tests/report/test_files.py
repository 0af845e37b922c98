import errno

import pytest

from scopefl import InputError
from scopefl.report import files
from scopefl.report.files import write_files


def visible(folder):
    return {f.name: f.read_text() for f in folder.iterdir() if not f.name.startswith(".contents")}


def test_earlier_output_is_replaced_and_a_users_files_stay(tmp_path):
    write_files(tmp_path, {"a.tex": "1", "stale.png": b"1", "edited.tex": "1"})
    (tmp_path / "mine.tex").write_text("mine")
    (tmp_path / "edited.tex").write_text("mine")
    write_files(tmp_path, {"a.tex": "2"})
    assert visible(tmp_path) == {"a.tex": "2", "mine.tex": "mine", "edited.tex": "mine"}


@pytest.mark.parametrize("earlier", [{}, {"other.csv": "1"}, {"summary.tex": "1"}])
def test_a_users_file_of_the_same_name_stops_all_writing(tmp_path, earlier):
    if earlier:
        write_files(tmp_path, earlier)
    (tmp_path / "summary.tex").write_text("mine")
    before = visible(tmp_path)
    with pytest.raises(InputError, match=r"holds summary\.tex"):
        write_files(tmp_path, {"new.csv": "2", "summary.tex": "2"})
    assert visible(tmp_path) == before


def test_a_link_is_never_followed_or_replaced(tmp_path):
    (tmp_path / "summary.tex").symlink_to(tmp_path / "nowhere")
    with pytest.raises(InputError, match=r"holds summary\.tex"):
        write_files(tmp_path, {"summary.tex": "2"})


def test_a_list_without_digests_still_says_which_files_are_output(tmp_path):
    for name in ("a.tex", "stale.png", "mine.png"):
        (tmp_path / name).write_text("1")
    (tmp_path / ".contents").write_text("a.tex\nstale.png")
    write_files(tmp_path, {"a.tex": "2"})
    assert visible(tmp_path) == {"a.tex": "2", "mine.png": "1"}


def test_a_full_disk_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    def fill_up(path, _, content):
        path.write_bytes(b"" if content == b"picture" else content)
        if content == b"picture":
            raise OSError(errno.ENOSPC, "No space left on device")

    write_files(tmp_path, {"a.csv": "1", "b.png": "1"})
    monkeypatch.setattr(files, "write_at", fill_up)
    with pytest.raises(OSError, match=r"b\.png"):
        write_files(tmp_path, {"a.csv": "2", "b.png": "picture"})
    assert visible(tmp_path) == {"a.csv": "1", "b.png": "1"}
