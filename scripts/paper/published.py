"""The numbers that the paper reports. Only the targets affect a measurement."""

BASELINES = ("da", "ias", "maaim", "random")


def _by_method(*values: float | None) -> dict[str, float]:
    pairs = zip(("ttc", *BASELINES), values, strict=True)
    return {name: value for name, value in pairs if value is not None}


ACCURACY = {
    "mnist": _by_method(95, 92, 90, 86, 80),
    "fashion_mnist": _by_method(85, 80, 78, 72, 66),
    "cifar10": _by_method(76, 73, 63, 48, 37),
}
MOST_ROUNDS_SAVED = {
    "mnist": _by_method(None, 5, 9, 13, 15),
    "fashion_mnist": _by_method(None, 8, 13, 17, None),
    "cifar10": _by_method(None, 2, 15, None, 15),
}
REWARD = _by_method(69.40, 64.05, 59.35, 49.60, 46.80)
LATENCY_MS = _by_method(609, 588, None, None, None)

GAS_SIZE = 60
GAS = _by_method(98e6, 260e6, 104e6, None, None)
TIME_SIZE = 5000
SECONDS = _by_method(6.3, 6.5, 5.3, None, None)

PROPERTIES = {
    "Pareto efficient": {"ttc", "ias"},
    "stable": {"da", "maaim"},
    "strategy-proof": {"ttc", "da", "maaim"},
}

# The paper's text names the top two targets for MNIST and the lowest for CIFAR-10.
# The rest are our assumption: steps of five points, up to what its DA reaches on Fashion-MNIST.
TARGETS = {
    "mnist": range(65, 91, 5),
    "fashion_mnist": range(55, 81, 5),
    "cifar10": range(40, 66, 5),
    "digits": range(40, 91, 10),
}

# The example of the paper's appendix, which it takes from Haeringer's Market Design (2018).
EXAMPLE_PREFERENCES = {
    "Alice": list("BEDCA"),
    "Bob": list("CADEB"),
    "John": list("AEDBC"),
    "Lisa": list("CAEBD"),
    "Suzanne": list("ACBDE"),
}
EXAMPLE_PRIORITIES = {
    "A": ["Alice", "John", "Bob", "Suzanne", "Lisa"],
    "B": ["Bob", "Lisa", "Suzanne", "Alice", "John"],
    "C": ["John", "Suzanne", "Bob", "Lisa", "Alice"],
    "D": ["Lisa", "Suzanne", "Alice", "John", "Bob"],
    "E": ["Bob", "Suzanne", "Alice", "John", "Lisa"],
}
