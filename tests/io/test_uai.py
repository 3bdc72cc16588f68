import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbp_vision as sv

#: Rain, and grass that it wets.
GARDEN = """BAYES
2
2 3
2
1 0
2 0 1

2
 0.8 0.2
6
 0.7 0.3 0
 0.1 0.4 0.5
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="model.uai", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GARDEN, "utf-8"),
        (GARDEN.replace("\n", "\r\n"), "utf-16"),
        (GARDEN.replace("\n", "  # a remark\n"), "utf-8-sig"),
        (GARDEN.replace("\n", "\t").lower(), "utf-8"),
    ],
)
def test_the_last_variable_of_a_table_runs_fastest(write, text, encoding):
    solution = sv.solve(sv.io.read_uai(write(text, encoding=encoding)))
    assert_allclose(solution.marginals, [[0.8, 0.2, 0], [0.58, 0.32, 0.1]], atol=1e-6)
    assert solution.log_partition == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("evidence", ["1 1 1", "1\n1 1 1\n", {1: 1}])
def test_evidence_follows_bayes_rule(write, evidence):
    given = write(evidence, "seen.evid") if isinstance(evidence, str) else evidence
    solution = sv.solve(sv.io.read_uai(write(GARDEN), given))
    assert_allclose(solution.marginals, [[0.75, 0.25, 0], [0, 1, 0]], atol=1e-6)
    assert solution.log_partition == pytest.approx(np.log(0.32))


def test_impossible_evidence_is_an_error(write):
    with pytest.raises(ValueError, match="labelling"):
        sv.solve(sv.io.read_uai(write(GARDEN), {0: 0, 1: 2}))


def test_potentials_beyond_the_range_of_floats_keep_their_logarithms(write):
    graph = sv.io.read_uai(write("MARKOV 1 2 1 1 0 2 1e-400 1e400"))
    assert_allclose(graph.factors[0][1], np.log(10) * np.array([400, -400]))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("BAYES", "NET", "line 1: .*MARKOV or BAYES"),
        ("2 3\n", "2 0\n", "line 3: the size of variable 1"),
        ("2 0 1", "2 0 2", "line 6: a variable of factor 1"),
        ("2 0 1", "2 0 0", "line 6: .*twice"),
        ("6\n", "5\n", "line 10: .*declares 5 entries"),
        ("0.3 0", "-0.3 0", "line 11: .*'-0.3'"),
        ("0.4", "nan", "line 12: .*'nan'"),
        ("0.8 0.2", "0 0", "line 9: .*all zeros"),
        (" 0.5", "", "line 12: the file is cut short"),
        (" 0.5", " 0.5 1", "line 12: '1' follows the last table"),
    ],
)
def test_a_fault_is_named_with_its_line(write, old, new, cause):
    with pytest.raises(ValueError, match=f"model.uai.*{cause}"):
        sv.io.read_uai(write(GARDEN.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1 1 3", "label of variable 1"), ("2 0 0 0 1", "as 0 and 1"), ("2 0 0", "cut short")],
)
def test_faulty_evidence_is_refused(write, text, cause):
    with pytest.raises(ValueError, match=f"seen.evid.*{cause}"):
        sv.io.read_uai(write(GARDEN), write(text, "seen.evid"))


def test_a_table_beyond_the_budget_is_refused_from_its_scope(write):
    with pytest.raises(MemoryError, match=r"line 5: .*needs"):
        sv.io.read_uai(write("MARKOV\n4\n9000 9000 9000 9000\n1\n4 0 1 2 3\n"))
