"""Learn a selection policy, and compare it with random selection and FedCS on other seeds.

    python examples/learn_selection.py

The policy gives each client a priority that is linear in its features. It is trained by evolution
strategies: try a random change and its opposite in one world, and move towards the better one.
"""

import argparse
import logging

import numpy as np
from scipy import stats

import scopefl
from scopefl.rl import FEATURES, SelectionEnv, observe

WORLD = (
    "model=mlp",
    "clients=30",
    "servers=2",
    "capacity=3",
    "devices=lognormal",
    "training.epochs=1",
    "training.learning_rate=0.1",
    "stop.seconds=60",
    "contribution=none",
)
TRAINING_SEEDS_FROM = 1000
EXPLORATION, LEARNING_RATE, REPORT_EVERY = 0.5, 0.1, 50


def priorities(weights, observation):
    """Return the policy's action: a number from -1 to 1 for each client."""
    return np.tanh(observation @ weights / 10)


def episode_return(environment, weights, seed):
    """Return the validation accuracy that a policy gains within the time."""
    observation, _ = environment.reset(seed=seed)
    total, done = 0.0, False
    while not done:
        observation, reward, done, _, _ = environment.step(priorities(weights, observation))
        total += reward
    return total


def train(steps):
    """Return the policy's weights after some steps, each in a new world."""
    environment, rng = SelectionEnv(*WORLD), np.random.default_rng(0)
    weights = np.zeros(len(FEATURES))
    for step in range(steps):
        change, seed = rng.normal(size=len(weights)), TRAINING_SEEDS_FROM + step
        plus = episode_return(environment, weights + EXPLORATION * change, seed)
        minus = episode_return(environment, weights - EXPLORATION * change, seed)
        weights += LEARNING_RATE * np.sign(plus - minus) * change
        if (step + 1) % REPORT_EVERY == 0:
            print(f"step {step + 1} of {steps}", flush=True)
    return weights


def test_accuracies(mechanism, seeds):
    """Return a mechanism's last test accuracy within the time, in percent, under each seed."""
    experiment, found = scopefl.Experiment(*WORLD, mechanism=mechanism), []
    for seed in seeds:
        experiment.reset(seed)
        accuracy, done = 0.0, False
        while not done:
            _, row, done = experiment.step()
            if row["clock_seconds"] <= experiment.config.stop.seconds:
                accuracy = 100 * row["accuracy"]
        found.append(accuracy)
    return np.array(found)


def main():
    """Train the policy, and print how it compares."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=150, help="of training, two episodes each")
    parser.add_argument("--seeds", type=int, default=20, help="on which the methods are compared")
    arguments = parser.parse_args()
    logging.getLogger("scopefl").setLevel(logging.ERROR)

    weights = train(arguments.steps)
    print(", ".join(f"{name} {w:+.2f}" for name, w in zip(FEATURES, weights, strict=True)))

    def learnt(market, context):
        return context.seat(market, np.argsort(-priorities(weights, observe(context))))

    seeds = range(arguments.seeds)
    own = test_accuracies(learnt, seeds)
    print(f"\nTest accuracy on {len(seeds)} seeds that training did not see")
    print(f"learnt {own.mean():.1f}%")
    for rival in ("random", "fedcs"):
        other = test_accuracies(rival, seeds)
        low, high = stats.ttest_rel(own, other).confidence_interval()
        print(
            f"{rival} {other.mean():.1f}%. The policy's lead is {(own - other).mean():+.1f} "
            f"points, with a 95% interval from {low:+.1f} to {high:+.1f}"
        )


if __name__ == "__main__":
    main()
