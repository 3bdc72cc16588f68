import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

import sbp_vision as sv
from sbp_vision._runtime import progress
from sbp_vision._runtime.compiling import ahead
from sbp_vision.cli import _console, _run

MAIN = "from sbp_vision.cli import main; main()"
# A write that never ends, inside a call that Python cannot interrupt.
STUCK = """
import hashlib, signal, sys
from sbp_vision.cli._process import run_interruptibly
from sbp_vision.io._files import writing

def command():
    with writing("out.png"):
        print("writing", flush=True)
        hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

signal.signal(signal.SIGHUP, signal.SIG_IGN if "nohup" in sys.argv else signal.SIG_DFL)
run_interruptibly(command)
"""


@pytest.mark.parametrize("command", ["", "demo", "denoise", "stereo", "score"])
def test_every_help_has_an_example(cli, command):
    ran = cli(*command.split(), "--help")
    assert ran.code == 0
    assert f"sbp-vision {command}" in ran.out.partition("Example")[2]


def test_the_version_is_the_packages(cli):
    assert cli("--version") == (0, f"sbp-vision {sv.__version__}\n", "")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-c", MAIN, "denoise", "--help"]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "cv2", "matplotlib", "PIL"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_even_a_stuck_write_and_leaves_nothing(tmp_path, number):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", STUCK], cwd=tmp_path, **pipes) as process:
        try:
            process.stdout.readline()
            assert len(os.listdir(tmp_path)) == 1
            process.send_signal(number)
            errors = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert (process.returncode, errors, os.listdir(tmp_path)) == (
        128 + number,
        b"interrupted\n",
        [],
    )


def test_a_terminal_gets_a_progress_bar_and_a_pipe_gets_the_results(put, noisy, tmp_path):
    sources = [put(f"[bold]{n}.png", noisy) for n in range(3)]
    terminal, device = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    command = [sys.executable, "-c", MAIN, "denoise", *sources, "--sigma", "0"]
    streams = {"stdout": subprocess.PIPE, "stderr": device}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, **streams) as process:
        os.close(device)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(terminal, 4096):
                shown += chunk
        os.close(terminal)
        results = process.stdout.read().decode().splitlines()
    assert b"3/3" in shown
    assert [line.split()[0] for line in results[::2]] == list(map(str, sources))
    assert all("nothing was removed" in line for line in results[1::2])


@pytest.mark.parametrize(("quiet", "lines"), [(False, 1), (True, 0)])
def test_compiling_is_announced_once(capsys, quiet, lines):
    with _console.session(quiet):
        for hook in 2 * progress.compile_hooks:
            hook()
    assert capsys.readouterr().err.count("compiling") == lines


def test_under_nohup_a_closed_terminal_does_not_stop_the_command(tmp_path):
    command = [sys.executable, "-c", STUCK, "nohup"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGHUP)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 128 + signal.SIGTERM


def test_the_command_alone_compiles_ahead(monkeypatch):
    monkeypatch.setattr("sbp_vision.cli._app.run", lambda _: ahead._allowed)
    assert _run()
    assert not ahead._allowed
