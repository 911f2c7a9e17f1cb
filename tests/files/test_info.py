"""`swingsim info` finds what a run of a scenario would refuse, and does not make that run."""

import pytest

import swingsim as ss
from swingsim._cli.info import describe_file


@pytest.fixture
def describe(tmp_path):
    def describe(study):
        (tmp_path / "run.toml").write_text(f"[network]\nring = 5\n[study]\n{study}")
        return describe_file(str(tmp_path / "run.toml"), None)

    return describe


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ('kind = "transient"\nt_end = -1', "line 5.*t_end must be above 0"),
        ('kind = "basins"\nsamples = 0', "samples must be at least"),
        ('kind = "transient"\nt_end = 1\n[[event]]\nkind = "line-trip"\nfrom = 1\nto = 3\ntime = 0.5', "no line"),
    ],
)
def test_a_value_out_of_range_is_named(describe, study, message):
    with pytest.raises(ss.InputError, match=message):
        describe(study)


def test_nothing_is_simulated(describe, monkeypatch):
    steps = (pytest.fail("a step was taken") for _ in range(1))
    monkeypatch.setattr("swingsim._studies.transient.run.integrate", lambda *arguments: steps)
    assert "A transient study" in describe('kind = "transient"\nt_end = 10').finding
