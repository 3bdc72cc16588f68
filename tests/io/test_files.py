import os

import pytest

from sbp_vision.io._files import check_writable, discard_partials, writing


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")

    def interrupted():
        with writing(path) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(found, found.read_bytes()) for found in tmp_path.iterdir()] == [(path, b"old")]


def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    path, link = tmp_path / ("n" * 250), tmp_path / "link"
    path.touch(0o640)
    link.symlink_to(path)
    with writing(link) as file:
        file.write(b"new")
    assert (link.is_symlink(), path.read_bytes(), path.stat().st_mode & 0o777) == (
        True,
        b"new",
        0o640,
    )


def test_what_cannot_be_written_is_known_beforehand(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"out\.png: there is no folder"):
        check_writable(tmp_path / "absent" / "out.png")
    with pytest.raises(IsADirectoryError, match="it is a folder"):
        check_writable(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(PermissionError, match="not a regular file"):
        check_writable(tmp_path / "pipe")
    check_writable(tmp_path / "fine.png")
    assert os.listdir(tmp_path) == ["pipe"]


def test_only_the_partial_files_of_these_outputs_are_removed(tmp_path):
    others = [".b.png.0123abcd.part", "a.png"]
    for name in ".a.png.0123abcd.part", *others:
        (tmp_path / name).touch()
    discard_partials([tmp_path / "a.png"])
    assert sorted(os.listdir(tmp_path)) == others
