import os
from pathlib import Path

import numpy as np

from sbp_vision.io import read_image


def flat(value, dtype=np.uint8):
    return np.full((4, 4), value, dtype)


def test_a_bad_file_fails_alone_and_is_named_at_the_end(cli, put):
    Path("broken.png").write_text("not an image")
    ran = cli("denoise", "broken.png", put("a.png", flat(1)), put("b.tif", flat(2)), "-o", "out")
    assert (ran.code, sorted(os.listdir("out"))) == (1, ["a.png", "b.tif"])
    named, count = ran.err.splitlines()[-2:]
    assert named.startswith("error: cannot read broken.png")
    assert count == "error: 1 of 3 inputs failed"


def test_inputs_of_one_name_keep_separate_outputs(cli, put):
    names = "x/a.png", "y/a.png", "y/A.png", "x_a.png"
    cli("denoise", *(put(name, flat(n)) for n, name in enumerate(names)), "x/a.png", "-o", "out")
    outputs = {path.name: read_image(path)[0, 0] for path in Path("out").iterdir()}
    assert outputs == {"x_a_2.png": 0, "y_a.png": 1, "y_A_2.png": 2, "x_a.png": 3}


def test_other_outputs_go_to_folders_too(cli, put):
    cli("denoise", put("a.png", flat(1)), put("a.pgm", flat(2)), "-o", "out", "--std", "out")
    assert sorted(os.listdir("out")) == ["a.pgm", "a.png", "a_std.tif", "a_std_2.tif"]


def test_a_wrong_extension_does_not_narrow_the_result(cli, put):
    put("in/a.png", flat(999, np.uint16)).rename("in/a.jpg")
    cli("denoise", "in", "-o", "out")
    assert read_image("out/a.png")[0, 0] == 999


def test_a_folder_run_twice_does_not_take_its_results_for_inputs(cli, put):
    put("in/a.png", flat(1))
    Path("in/notes.txt").touch()
    assert [cli("denoise", "in").code, cli("denoise", "in", "-o", "in").code] == [0, 0]
    assert sorted(os.listdir("in")) == ["a.png", "a_denoised.png", "notes.txt"]


def test_skip_existing_does_only_what_is_missing(cli, put):
    for name, value in {"in/a.png": 1, "in/b.png": 2, "out/a.png": 99}.items():
        put(name, flat(value))
    ran = cli("denoise", "in", "-o", "out", "--skip-existing")
    assert [read_image(f"out/{name}.png")[0, 0] for name in "ab"] == [99, 2]
    assert "skipped 1 of 2" in ran.err


def test_an_empty_argument_is_not_the_working_folder(cli, put):
    put("a.png", flat(1))
    assert [cli("denoise", "").code, cli("denoise", "a.png", "-o", "").code] == [2, 2]
    assert os.listdir() == ["a.png"]


def test_a_folder_without_images_is_an_error(cli):
    os.mkdir("empty")
    assert cli("denoise", "empty") == (
        1,
        "",
        "error: there are no images in empty (its subfolders are not searched)\n",
    )
