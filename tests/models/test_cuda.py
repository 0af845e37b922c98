"""Runs on a real NVIDIA GPU. They are skipped on a machine without one."""

import pytest
import torch

import scopefl
from tests.simulation.test_pairs import FEATURES, keys
from tests.small import assert_same_run, play

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")

NETWORKS = (
    "model=small_cnn training.augment=true",
    "model=deep_cnn training.optimizer=sgd training.momentum=0.9",
    "model=deep_cnn precision=bfloat16 contribution=shapley",
    "model=small_cnn fast=false",
)


@pytest.mark.parametrize("feature", FEATURES + NETWORKS)
def test_a_feature_resumes_on_the_gpu_and_gives_about_the_cpus_loss(tmp_path, feature):
    whole, half = (play(tmp_path, *keys(feature), rounds=n, device="cuda") for n in (3, 2))
    assert whole.info["hardware"]["device"] == torch.cuda.get_device_name()
    assert_same_run(scopefl.resume(half.folder, rounds=3), whole)
    on_cpu = play(tmp_path, *keys(feature))
    # Dropout draws other masks on a GPU, and bfloat16 rounds coarsely.
    tolerance = 0.05 if "deep_cnn precision=bfloat16" in feature else 0.02
    expected = pytest.approx(on_cpu.rounds.loss.tolist(), rel=tolerance, nan_ok=True)
    assert whole.rounds.loss.tolist() == expected


def test_two_workers_on_one_gpu_give_the_rows_of_one(tmp_path):
    settings = ("device=cuda", "model=small_cnn")
    one, two = (play(tmp_path, *settings, f"executor.workers={count}") for count in (1, 2))
    assert_same_run(one, two)


def test_a_run_from_the_gpu_goes_on_on_the_cpu(tmp_path):
    half, whole = (play(tmp_path, *keys(), rounds=n, device="cuda") for n in (2, 3))
    resumed = scopefl.resume(half.folder, rounds=3, device="cpu")
    assert resumed.rounds.loss.tolist() == pytest.approx(whole.rounds.loss.tolist(), rel=1e-3)


def test_a_run_leaves_the_callers_random_state_on_the_gpu_alone(tmp_path):
    torch.manual_seed(1)
    before = torch.cuda.get_rng_state()
    play(tmp_path, device="cuda", rounds=1)
    assert torch.equal(torch.cuda.get_rng_state(), before)
