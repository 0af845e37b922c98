import json

import pytest

import scopefl
from scopefl.cli.main import main
from tests.small import arguments, assert_same_run, play, slow


def test_a_run_on_anothers_partition_file_is_that_run(tmp_path):
    first = play(tmp_path, partition="shards", **{"partition.classes": 5})
    file = tmp_path / "split.json"
    file.write_bytes((first.folder / "partition.json").read_bytes())
    again = play(tmp_path, clients=50, **{"partition.path": file})
    assert_same_run(first, again)
    saved = json.loads(file.read_text())
    saved["clients"].reverse()
    file.write_text(json.dumps(saved))
    with pytest.raises(scopefl.InputError, match=r"changed .*partition\.path="):
        scopefl.resume(again.folder, rounds=9)
    with pytest.raises(scopefl.InputError, match="examples differ"):
        scopefl.resume(again.folder, rounds=9, mix_code=True)


@slow
def test_a_sweep_over_a_saved_split_knows_its_runs(tmp_path):
    (file := tmp_path / "split.json").write_text(
        json.dumps([[*range(k, 1797, 3)] for k in range(3)])
    )
    out = tmp_path / "sweep"
    fixed = [each for each in arguments(out=out) if not each.startswith("dataset.train_size")]
    for seeds in ("seed=0", "seed=0,1"):
        assert main(["run", "-m", *fixed, f"partition.path={file}", seeds]) == 0
    assert len(list(out.glob("*/run.json"))) == 2
