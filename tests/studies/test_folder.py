import contextlib
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import duckdb
import jax
import jax.numpy as jnp
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import bayesjax as bj
from bayesjax.studies import merge_sweeps, open_sweep
from bayesjax.studies._sweep import folder as _folder
from bayesjax.studies._sweep import program
from bayesjax.studies._sweep.lock import sole_writer
from tests.studies.normal_mean import GRID, analyse, simulate, sweep


@pytest.fixture
def out(tmp_path):
    sweep(out=tmp_path / "study", chunk_size=20)
    return tmp_path / "study"


@pytest.fixture
def computed(monkeypatch):
    """The number of rows in each chunk that is computed."""
    sizes, compute = [], program.CompiledRunner.compute

    def counting(self, task):
        sizes.extend(span.size for span in task.spans)
        return compute(self, task)

    monkeypatch.setattr(program.CompiledRunner, "compute", counting)
    return sizes


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def assert_holds(folder, **options):
    """The folder, read with no help from bayesjax, has the rows of an unbroken run."""
    order = ["shift", "replicate"]
    stored = pd.read_parquet(folder).sort_values(order, ignore_index=True)
    unbroken = sweep(**options).table.sort_values(order, ignore_index=True)
    assert_frame_equal(stored, unbroken, check_exact=True)


@pytest.mark.newest
def test_pandas_polars_and_duckdb_read_the_folder(out):
    assert_holds(out)
    total = sweep().table["mean"].sum()
    assert pl.read_parquet(out / "*.parquet")["mean"].sum() == pytest.approx(total)
    assert duckdb.sql(f"select sum(mean) from '{out}/*.parquet'").fetchall()[0][0] == pytest.approx(
        total
    )
    manifest = json.loads((out / "_manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"]) == (1, 0)
    assert [cell["values"]["shift"] for cell in manifest["cells"]] == GRID["shift"]
    assert manifest["runs"][0]["versions"]["jax"] == jax.__version__


def test_only_missing_rows_are_computed(out, computed):
    assert sweep(out=out).finished == 100
    assert sum(computed) == 0
    larger = {"grid": {"n": [4], "shift": [-1.0, 0.0, 1.5]}, "replicates": 70}
    sweep(out=out, chunk_size=9, **larger)
    assert sum(computed) == 110
    assert_holds(out, **larger)


def test_asking_for_less_gives_less_and_keeps_the_rest(out):
    smaller = {"grid": {"shift": [1.5], "n": [4]}, "replicates": 25}
    assert_frame_equal(sweep(out=out, **smaller).table, sweep(**smaller).table)
    assert_frame_equal(open_sweep(out).table, sweep().table)


def test_whole_numbers_may_be_extended_with_a_fraction(tmp_path):
    sweep(out=tmp_path, grid={"n": [4], "shift": [0]})
    sweep(out=tmp_path)
    assert_holds(tmp_path)
    assert pl.read_parquet(tmp_path / "*.parquet")["shift"].sum() == 75


def flip_a_value(file):
    content, value = file.read_bytes(), pd.read_parquet(file)["mean"].iloc[9].tobytes()
    at = content.index(value)
    file.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])


DAMAGE = {
    "cut short": lambda file: os.truncate(file, file.stat().st_size // 2),
    "emptied": lambda file: file.write_bytes(b""),
    "one bit flipped": flip_a_value,
    "replaced by its neighbour": lambda file: shutil.copy(max(file.parent.glob("*.parquet")), file),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_reported_to_readers_and_replaced_on_resume(out, computed, damage):
    DAMAGE[damage](min(out.glob("*.parquet")))
    with pytest.warns(bj.BayesjaxWarning, match="1 damaged"):
        assert "80 of 100 replicates" in repr(open_sweep(out))
    sweep(out=out)
    assert sum(computed) == 20
    assert_holds(out)


@pytest.mark.parametrize("damage", [Path.unlink, DAMAGE["cut short"]])
def test_the_files_alone_identify_the_study(out, computed, damage):
    damage(out / "_manifest.json")
    with pytest.raises(ValueError, match="its seed is 0, not 1"):
        sweep(out=out, seed=1)
    assert sweep(out=out).finished == 100
    assert not computed
    assert json.loads((out / "_manifest.json").read_text())["seed"] == 0


def test_files_merged_from_another_run_never_count_twice(out, tmp_path):
    sweep(out=tmp_path / "other", chunk_size=33, replicates=60)
    shutil.copytree(tmp_path / "other", out, dirs_exist_ok=True)
    sweep(out=out, replicates=60)
    assert_holds(out, replicates=60)


def shifted(y, **cell):
    return analyse(y + 1e-6, **cell)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1}, "its seed is 0, not 1"),
        ({"dtype": "float32"}, "its dtype is 'float64'"),
        ({"analyse": shifted}, "'mean' is"),
        ({"analyse": shifted, "grid": {"n": [4], "shift": [9.0]}}, "'mean' is"),
        ({"analyse": lambda y, **_: {"mean": y.mean()}}, "its outputs are"),
        (
            {
                "simulate": lambda key, n: jnp.ones(n),
                "analyse": lambda y, n: {"y": y},
                "grid": {"n": 4},
            },
            r"its grid has \['n', 'shift'\]",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The outputs do not depend on the key")
@pytest.mark.newest
def test_a_different_study_is_refused_and_nothing_changes(out, options, message):
    before = contents(out)
    with pytest.raises(ValueError, match=f"holds a different study: .*{message}"):
        sweep(out=out, replicates=60, **options)
    assert contents(out) == before


def manifest_of(folder):
    return json.loads((folder / "_manifest.json").read_text())


def test_a_changed_program_may_continue_and_the_manifest_says_whose_rows_are_whose(out):
    with pytest.raises(ValueError, match='on_change="continue"'):
        sweep(out=out, analyse=shifted, replicates=60)
    with pytest.warns(bj.BayesjaxWarning, match="goes on with another program"):
        found = sweep(out=out, analyse=shifted, replicates=60, on_change="continue").table
    gaps = found["mean"] - sweep(replicates=60).table["mean"]
    assert gaps.tolist() == pytest.approx(1e-6 * (found["replicate"] >= 50))
    old, new = manifest_of(out)["cells"][0]["rows"]
    assert [(part["start"], part["stop"], part["run"]) for part in (old, new)] == [
        (0, 50, 0),
        (50, 60, 1),
    ]
    assert old["program"] != new["program"]
    (out / "_manifest.json").unlink()
    with pytest.warns(bj.BayesjaxWarning, match="goes on"):
        sweep(out=out, analyse=shifted, on_change="continue")
    assert {part["program"] for part in manifest_of(out)["cells"][0]["rows"]} == {
        old["program"],
        new["program"],
    }


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
@pytest.mark.filterwarnings("ignore:.*flock")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_lock_names_its_owner_and_can_be_taken(tmp_path, monkeypatch, code):
    monkeypatch.setattr("fcntl.flock", mock.Mock(side_effect=OSError(code, "unsupported")))
    with contextlib.ExitStack() as stack:
        with mock.patch("socket.gethostname", return_value="node17"):
            confirm = stack.enter_context(sole_writer(tmp_path))
        os.utime(tmp_path / ".owner", (0, time.time() - 3 * 3600))
        with pytest.raises(ValueError, match=r"on node17, .* wrote 3 hours ago.*take_over=True"):
            sweep(out=tmp_path)
        assert sweep(out=tmp_path, take_over=True).finished == 100
        with pytest.raises(ValueError, match="taken over"):
            confirm()


def test_the_tasks_of_a_job_array_merge_into_the_whole_study(tmp_path, computed):
    parts, whole = [tmp_path / name for name in "abc"], tmp_path / "whole"
    for part, numbers in zip(parts, [range(20), range(10, 30), range(40, 50)], strict=True):
        sweep(out=part, replicates=numbers, chunk_size=15)
    assert "20 replicates in" in repr(open_sweep(parts[2]))
    with pytest.warns(bj.BayesjaxWarning, match="20 replicates are in none.* 30 to 39"):
        assert merge_sweeps(parts, out=whole).finished == 80
    computed.clear()
    sweep(out=whole)
    assert sum(computed) == 20
    assert_holds(whole)
    assert merge_sweeps(parts, out=whole).finished == 100
    later = sweep(out=whole, replicates=range(17, 33)).table
    assert_frame_equal(later, sweep().table.query("17 <= replicate < 33").reset_index(drop=True))


@pytest.mark.parametrize(
    ("options", "message"), [({"seed": 1}, "its seed is 1"), ({"analyse": shifted}, "other code")]
)
def test_folders_of_different_studies_do_not_merge(out, tmp_path, options, message):
    sweep(out=tmp_path / "z", replicates=range(50, 60), **options)
    with pytest.raises(ValueError, match=message):
        merge_sweeps([out, tmp_path / "z"], out=tmp_path / "whole")
    assert not list(tmp_path.glob("whole/*.parquet"))


def test_other_parquet_files_are_refused_and_left_alone(tmp_path):
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "mine.parquet")
    with pytest.raises(ValueError, match=r"mine\.parquet is not part of this study"):
        sweep(out=tmp_path)
    assert pd.read_parquet(tmp_path / "mine.parquet")["a"].tolist() == [1]


@pytest.mark.newest
def test_renamed_code_resumes_and_rewritten_code_is_checked_every_time(out):
    def renamed(random_key, shift, n):
        noise = jax.random.normal(random_key, (n,))
        return shift + noise

    def rewritten(key, n, shift):
        return (2 * simulate(key, n, shift)) / 2

    sweep(renamed, out=out, replicates=60)
    with pytest.warns(bj.BayesjaxWarning, match="120 stored rows were computed again and agree"):
        sweep(rewritten, out=out, replicates=70)
    with pytest.warns(bj.BayesjaxWarning, match="120 stored rows"):
        assert sweep(rewritten, out=out, replicates=80).finished == 160


def test_other_peoples_files_are_never_destroyed(out):
    (out / ".notes.partial").write_text("mine")
    (out / "_manifest.json").write_text("{}\n{}")
    sweep(out=out)
    assert (out / ".notes.partial").read_text() == "mine"
    assert (out / "._manifest.json.unusable").read_text() == "{}\n{}"


def test_failures_are_still_counted_after_a_resume(tmp_path):
    options = {"analyse": lambda y, **_: {"root": jnp.sqrt(y[0])}, "out": tmp_path}
    for replicates in (50, 60, 25):
        with pytest.warns(bj.BayesjaxWarning, match="failed"):
            study = sweep(replicates=replicates, **options)
        assert study.failed == study.table["root"].isna().sum() > 0


def test_a_full_disk_loses_nothing(out, monkeypatch):
    room, sync = iter(range(3)), os.fsync

    def filling(descriptor):
        if next(room, None) is None:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        with pytest.raises(OSError, match=r"No space left.*the same call resumes"):
            sweep(out=out, replicates=100, chunk_size=10)
    assert len(pd.read_parquet(out)) == 120
    sweep(out=out, replicates=100)
    assert_holds(out, replicates=100)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_process_resumes_to_the_same_rows_and_had_no_second_writer(tmp_path, how):
    # A shell that runs the tests in the background has switched Ctrl-C off.
    start = "import signal as s, runpy; s.signal(s.SIGINT, s.default_int_handler)\n"
    start += "runpy.run_module('tests.studies.normal_mean', run_name='__main__')"
    command = [sys.executable, "-c", start, str(tmp_path)]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, cwd=Path(__file__).parents[2]
    ) as process:
        try:
            while len(list(tmp_path.glob("*.parquet"))) < 3:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            with pytest.raises(
                ValueError, match=f"Another sweep is writing.*process {process.pid}"
            ):
                sweep(out=tmp_path)
            assert open_sweep(tmp_path).finished >= 192
            # Python drops a Ctrl-C that lands in a garbage collector's callback, as JAX has.
            for _ in range(4):
                process.send_signal(getattr(signal, how))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(15)
            assert process.returncode == -getattr(signal, how)
        finally:
            process.kill()
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("*.parquet")}
    replicates = int(pd.read_parquet(tmp_path)["replicate"].max()) + 100
    sweep(out=tmp_path, replicates=replicates)
    assert_holds(tmp_path, replicates=replicates)
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.parametrize("bare_infinity", [False, True])
def test_infinite_settings_are_stored_as_strict_json(tmp_path, monkeypatch, bare_infinity):
    def run(replicates):
        return bj.run_sweep(
            lambda key, **_: jax.random.uniform(key),
            lambda x, ends, **_: {"x": jnp.clip(x, *ends)},
            grid={"cap": [jnp.inf, "inf"], "ends": [(-jnp.inf, 0.5)]},
            replicates=replicates,
            out=tmp_path,
        )

    with monkeypatch.context() as patch:
        if bare_infinity:  # as some folders of format 1 have it
            patch.setattr(_folder, "to_stored", lambda values: values)
            patch.setattr(_folder, "json_bytes", lambda record: json.dumps(record).encode())
        run(2)
    first = set(tmp_path.glob("*.parquet"))
    assert ("Infinity" in (tmp_path / "_manifest.json").read_text()) == bare_infinity
    assert_frame_equal(run(3).table, open_sweep(tmp_path).table)
    added = set(tmp_path.glob("*.parquet")) - first
    assert len(pd.read_parquet(list(added))) == 2
    labels = [pq.read_schema(file).metadata[b"bayesjax"] for file in added]
    for text in [(tmp_path / "_manifest.json").read_text(), *labels]:
        json.loads(text, parse_constant=pytest.fail)


def test_a_later_format_and_an_empty_folder_are_refused(out, tmp_path):
    (out / "_manifest.json").write_text('{"format_version": 3}')
    with pytest.raises(ValueError, match="upgrade bayesjax"):
        sweep(out=out)
    with pytest.raises(ValueError, match="holds no rows"):
        open_sweep(tmp_path / "nowhere")
