import json

import pandas as pd
import pytest

from bayesjax.cli import _sweep, main
from bayesjax.studies._ready.catalogue import _MODELS
from tests.studies.ready import quick_compilation

STUDY = """
study = "weibull"
replicates = 20
seed = 3
out = "rows"

[grid]
second_shape = [1, 0.5]
"""


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *flags):
        (tmp_path / "study.toml").write_text(content)
        return main(["sweep", str(tmp_path / "study.toml"), *flags]), *capsys.readouterr()

    return run


@quick_compilation()
def test_a_file_is_run_extended_and_summarised_from_its_folder(run, tmp_path, capsys):
    code, out, err = run(STUDY, "--plot", str(tmp_path / "study.png"))
    assert code == 0
    assert "The weibull study: 40 replicates in 2 cells, 0 failed; seed 3" in out
    assert "hit_rate" in out
    assert "%" not in err
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")

    # A setting that was left at its default may be varied later.
    code, out, _ = run(STUDY + "place = [14, 10]", "--replicates", "30", "--json")
    result, rows = json.loads(out), pd.read_parquet(tmp_path / "rows")
    assert result["finished"] == len(rows) == 120
    hits = rows.query("second_shape == 1 and place == 14")["bayes_place"] == 14
    assert result["summary"][0]["hit_rate"] == pytest.approx(hits.mean())

    assert main(["sweep", str(tmp_path / "rows"), "--json"]) == 0
    assert sorted(map(str, json.loads(capsys.readouterr().out)["summary"])) == sorted(
        map(str, result["summary"])
    )
    assert main(["sweep", str(tmp_path / "rows"), "--replicates", "5"]) == 2
    code, _, err = run(STUDY.replace("seed = 3", "seed = 4"))
    assert code == 2
    assert "holds a different study" in err


@quick_compilation()
def test_a_job_array_and_its_merge(run, tmp_path, capsys):
    for task in "01":
        assert run(STUDY, "--task", task)[0] == 0
    parts, whole = map(str, (tmp_path / "rows").iterdir()), str(tmp_path / "whole")
    assert main(["sweep", "--merge", *parts, "--out", whole]) == 0
    assert "80 replicates in 2 cells" in capsys.readouterr().out
    assert sorted(set(pd.read_parquet(whole)["replicate"])) == list(range(40))


def test_a_folder_that_cannot_be_made_is_one_sentence(run, tmp_path):
    code, _, err = run(STUDY, "--out", str(tmp_path / "study.toml" / "rows"))
    assert (code, err.count("\n")) == (2, 1)
    assert "study.toml" in err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("study = weibull", "is not a TOML file"),
        ("replicates = 5", 'needs a line such as study = "weibull"'),
        ('study = "gev"', "needs a line such as replicates"),
        (STUDY.replace("weibull", "weibul"), "did you mean 'weibull'"),
        (STUDY.replace("seed", "sead"), "did you mean 'seed'"),
        (STUDY + "first_shap = [1]", "did you mean 'first_shape'"),
        (STUDY + "first_scale = [1, -1]", "first_scale must be positive"),
        (STUDY + 'first_scale = "big"', "first_scale must be a finite number"),
        (STUDY + "place = 24", "place must be from"),
        (STUDY + "n = 25.5", "n must be a whole number"),
        ('study = "trend"\nreplicates = 1\ngrid.slope_range = [0, 1]', "write [[-0.5, 0.5]]"),
    ],
)
def test_bad_files_exit_2_with_one_sentence(run, tmp_path, content, message):
    code, out, err = run(content)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not (tmp_path / "rows").exists()


def test_the_help_names_every_study():
    assert _sweep.STUDY_HELP.replace(" or", ",").split(", ") == list(_MODELS)
