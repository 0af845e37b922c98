"""Random markets, written by pandas and by hand in every form, must read back as they were."""

import itertools
import random

import pandas as pd
import pytest

from scopefl.errors import InputError

NAMES = {
    "words": (["Ann", "Bo", "Cy", "Dee", "Eli"], ["North", "South", "East", "West"]),
    "numbers": (["101", "102", "103", "104", "105"], ["11", "12", "13", "14"]),
    "counts": (["1", "2", "3", "4", "5"], ["1", "2", "3", "4"]),
}


def wide(lists, owner):
    rows = [{f"choice {k + 1}": x for k, x in enumerate(row)} for row in lists.values()]
    return pd.DataFrame(rows, list(lists)).rename_axis(owner)


def long(lists, owner, option):
    rows = [(name, k + 1, x) for name, row in lists.items() for k, x in enumerate(row)]
    return pd.DataFrame(rows, columns=[owner, "rank", option]).sample(frac=1, random_state=0)


def grid(lists, owner, options):
    ranks = {name: {x: k + 1 for k, x in enumerate(row)} for name, row in lists.items()}
    return pd.DataFrame.from_dict(ranks, orient="index").reindex(columns=options).rename_axis(owner)


FORMS = {
    "lists": lambda lists, a, b, xs: wide(lists, a).to_csv(),
    "padded": lambda lists, a, b, xs: wide(lists, a).to_csv(na_rep="NA"),
    "numbered rows": lambda lists, a, b, xs: wide(lists, a).reset_index().to_csv(quoting=1),
    "reversed": lambda lists, a, b, xs: (
        wide(lists, a).reset_index().iloc[:, ::-1].to_csv(index=False)
    ),
    "notes": lambda lists, a, b, xs: wide(lists, a).assign(notes="late, by post").to_csv(),
    "spaces": lambda lists, a, b, xs: "\n".join(" ".join([k, *row]) for k, row in lists.items()),
    "one cell": lambda lists, a, b, xs: pd.Series(lists, name="choices").rename_axis(a).to_csv(),
    "long": lambda lists, a, b, xs: long(lists, a, b).to_csv(index=False),
    "long, reordered": lambda lists, a, b, xs: long(lists, a, b)[[b, a, "rank"]].to_csv(),
    "grid": lambda lists, a, b, xs: grid(lists, a, xs).to_csv(),
    "grid with notes": lambda lists, a, b, xs: grid(lists, a, xs).assign(notes="late").to_csv(),
}


def random_lists(rng, owners, options):
    return {name: rng.sample(options, rng.randint(2, len(options))) for name in owners}


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("form", FORMS)
def test_any_two_forms_read_back(read, names, form):
    clients, servers = NAMES[names]
    for other in [*FORMS, None]:
        rng = random.Random(f"{names}{form}{other}")
        wishes, standings = random_lists(rng, clients, servers), random_lists(rng, servers, clients)
        texts = (
            FORMS[form](wishes, "student", "project", servers),
            other and FORMS[other](standings, "project", "student", clients),
        )
        seats = rng.choice([1, "project,places\n" + "".join(f"{name},1\n" for name in servers)])
        market = read(*texts, seats, ranks="grid" in f"{form}{other}")
        assert {name: market.preferences_of(name) for name in market.clients} == wishes, texts
        if other:
            assert {name: market.priorities_of(name) for name in market.servers} == standings, texts


@pytest.mark.parametrize("form", FORMS)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, form):
    rng = random.Random(form)
    scraps = ["", ",", "\n", '"', " ", ";", "0", "-1", "1e999", "NA", "[", "rank", "1st", "²", ":"]
    refused = 0
    for (clients, servers), _ in itertools.product(NAMES.values(), range(15)):
        texts = [
            FORMS[form](random_lists(rng, clients, servers), "student", "project", servers),
            FORMS[form](random_lists(rng, servers, clients), "project", "student", clients),
            "project,places\n" + "".join(f"{name},1\n" for name in servers),
        ]
        for _ in range(rng.randint(1, 3)):
            k = rng.randrange(3)
            start = rng.randrange(min(len(texts[k]), rng.choice([30, 300])) + 1)
            end = start + rng.choice([0, 1, 8, 300])
            texts[k] = texts[k][:start] + rng.choice(scraps) + texts[k][end:]
        texts[1:] = rng.choice([texts[1], None]), rng.choice([texts[2], 1])
        try:
            read(*texts, **rng.choice([{}, {"ranks": True}, {"scores": True}]))
        except InputError:
            refused += 1
    assert 0 < refused < 45
