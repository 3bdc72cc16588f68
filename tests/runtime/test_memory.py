from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbp_vision._runtime import memory


@pytest.mark.parametrize(
    ("text", "size"),
    [("2GB", 2 * 10**9), (" 512 MiB ", 2**29), ("1.5g", 15 * 10**8), ("1000", 1000), (".5kb", 500)],
)
def test_sizes_are_read_as_people_write_them(text, size):
    assert memory.parse_size(text) == memory.budget(text) == size


@given(st.integers(1, 10**15))
def test_a_printed_size_suffices_as_a_budget(size):
    assert size <= memory.parse_size(memory.format_size(size)) <= 1.1 * size + 1


@given(st.text() | st.text("0123456789.kmgtibe -+"))
def test_any_text_gives_a_size_or_our_own_error(text):
    with suppress(ValueError):
        assert memory.parse_size(text) >= 1
        return
    with pytest.raises(ValueError, match="like 2GB"):
        memory.parse_size(text)


@pytest.mark.parametrize("wrong", [0, -1, float("nan"), float("inf"), True, [2]])
def test_a_wrong_budget_is_refused(wrong):
    with pytest.raises((TypeError, ValueError), match="max_memory"):
        memory.budget(wrong)


def test_the_default_budget_respects_a_container(monkeypatch):
    monkeypatch.setattr(memory, "_container_limits", lambda: [4 * 10**8, 10**15])
    assert memory.budget(None) == 3 * 10**8


def test_other_systems_are_asked_through_psutil(monkeypatch):
    psutil = pytest.importorskip("psutil")
    monkeypatch.setattr(memory.sys, "platform", "win32")
    monkeypatch.setattr(memory, "_container_limits", list)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=4000))
    assert memory.budget(None) == 3000


def test_a_refusal_says_what_the_job_would_need():
    with pytest.raises(memory.MemoryBudgetError, match=r"this needs 2\.6GB.*budget is 1GB"):
        memory.require(2.51e9, 10**9, "this")
