"""The signals that ``evidence`` tests. Each is a number for each update, and low for a cheat.

| signal | what it is |
|---|---|
| effect | log of the change in the logits, over the update's norm |
| breadth | log of the rank of the largest layer's update, over the rank that its size allows |
| effort | log of the norm, corrected for size, minus the round's median |
| length | minus the log of the norm, corrected for size |
| focus | minus the log of how much the largest hundredth of that layer's columns stands out |
| locality | the same for the most outsized position in the image, if convolutions come before |
| aim | correlation of a raised logit's change with being of its class |
| distinction | minus how clearly one class is taught as another |
| work | share of the update that validation gradients and the nearest earlier updates explain |
| freshness | log of what the gradients explain beyond the nearest other updates, over chance |
| originality | half the log of 1 minus the highest cosine with another client's update |
| direction | how much nearer to a mix of the class gradients the update is than its opposite |

Work and freshness leave out the span of the global models, which anyone can know. Effort, aim,
distinction and direction are moving averages over the client's rounds.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from torch import Tensor
from torch.nn import functional

from scopefl.methods.classes import Floats
from scopefl.methods.measures.interface import Review
from scopefl.methods.memory import Memory
from scopefl.models.weights import Weights

_COORDINATES, _KEPT_MODELS, _KEPT_UPDATES = 4096, 16, 160
_NEAREST_EARLIER, _NEAREST_PEERS = 4, 2
_RANKED_ROWS, _RANKED_COLUMNS = 48, 96
_SMOOTHING = 0.9
_LEAST_LENGTH = 0.02  # A smaller part of a unit row may be rounding.
_ROUNDING = 1e-5  # So may a smaller inner product.
_TINY = 1e-30


def describe(parameters: Sequence[Tensor], change: Tensor, labels: Tensor) -> Weights:
    """Return an edge server's notes on an update, from which the review computes its signals.

    Args:
        parameters: the update's trained tensors.
        change: how the update changes the logits of some validation examples.
        labels: those of the examples.
    """
    change = change.double() - change.double().mean(dim=1, keepdim=True)
    held = labels.unique()
    members = (labels == held[:, None]).double()
    by_class = functional.normalize(members, p=1, dim=1) @ change
    raised = by_class.mean(dim=0).relu()
    sizes = [(each.ndim > 1, each.numel()) for each in parameters]
    largest = sizes.index(max(sizes))
    layer = torch.atleast_2d(parameters[largest]).flatten(1).double()
    columns = layer.square().sum(dim=0).sqrt()
    return {
        "length": torch.stack([each.norm(dtype=torch.float64) for each in parameters]).norm(),
        "effect": change.norm(),
        "aim": _aim(change[:, held], members.T, raised[held]),
        "confusion": _confusion(by_class[:, held]),
        "classes": functional.normalize(raised, p=1, dim=0, eps=_TINY),
        "rank": _rank(layer),
        "columns": columns,
        "positions": _by_position(columns, parameters[: largest + 1]),
    }


def _by_position(columns: Tensor, parameters: Sequence[Tensor]) -> Tensor:
    """Return the norms of a dense layer's columns, pooled over the channels of each position.

    A trigger shows a little in every channel at its position. The layer is the last of the
    ``parameters``. If no convolution comes just before it, there is one position.
    """
    before = [each for each in parameters[:-1] if each.ndim > 1]
    follows_convolution = before and before[-1].ndim == 4 and parameters[-1].ndim == 2
    norms: Tensor
    if follows_convolution and len(columns) % len(before[-1]) == 0:
        norms = columns.view(len(before[-1]), -1).norm(dim=0)
    else:
        norms = columns.norm()[None]
    return norms


def _aim(change: Tensor, members: Tensor, raised: Tensor) -> Tensor:
    """Return how a logit's change correlates with being of its class, for the most raised."""
    change, members = change - change.mean(dim=0), members - members.mean(dim=0)
    counts = functional.normalize(raised.square(), p=1, dim=0, eps=_TINY)
    return functional.cosine_similarity(change, members, dim=0, eps=_TINY) @ counts


def _confusion(rise: Tensor) -> Tensor:
    """Return how clearly some class is taught as another.

    ``rise[a, b]`` is the change in logit b on the examples of class a. If a is taught as b, then b
    rises there, and by more than on its own examples, while a falls.
    """
    own = rise.diagonal()
    taught = torch.minimum(rise - own.relu(), -own[:, None])
    return taught.max() / rise.square().mean().sqrt().clamp(min=_TINY)


def _rank(layer: Tensor) -> Tensor:
    """Return the rank of a part of a layer's update, and the most that it could be.

    Under SGD each example adds at most one to the rank of a dense layer's update.
    """
    part = layer[:, :: math.ceil(layer.shape[1] / _RANKED_COLUMNS)]
    part = part[part.norm(dim=1).topk(min(len(part), _RANKED_ROWS)).indices]
    squares = torch.linalg.eigvalsh(part @ part.T)
    return torch.tensor([int((squares > 1e-8 * squares[-1]).sum()), min(part.shape)])


def signals(review: Review, clients: list[int]) -> dict[str, Floats]:
    """Return every signal of these clients' updates, none of which is empty."""
    return _from_notes(review, clients) | _from_updates(review, clients)


def _from_notes(review: Review, clients: list[int]) -> dict[str, Floats]:
    """Return the signals that follow from the edge servers' notes."""

    def noted(name: str) -> Floats:
        return np.stack([review.notes[client][name].double().numpy() for client in clients])

    sizes, lengths = np.array([review.sizes[client] for client in clients]), noted("length")
    ranks, most = noted("rank").T
    length = np.log(lengths) - _slope(np.log(sizes), np.log(lengths)) * np.log(sizes)
    return {
        "effect": np.log(noted("effect") / lengths + _TINY),
        "breadth": np.log((ranks / np.minimum(sizes, most)).clip(1e-3, 1)),
        # A client that has nothing left to learn is short in some rounds, and a lazy one in all.
        "effort": _running_mean(review.memory, "effort", clients, length - np.median(length)),
        "length": -length,
        "focus": -np.log(_column_excess(noted("columns")).clip(min=1)),
        "locality": -np.log(_column_excess(noted("positions")).clip(min=1)),
        "aim": _running_mean(review.memory, "aim", clients, noted("aim")),
        "distinction": _running_mean(review.memory, "distinction", clients, -noted("confusion")),
    }


def _column_excess(columns: Floats) -> Floats:
    """Return the norm of each update's most outsized hundredth of columns, over the usual."""
    columns = columns / (np.linalg.norm(columns, axis=1, keepdims=True) + _TINY)
    low, usual = np.quantile(columns, [0.15, 0.5], axis=0)
    # A rare input has next to no column in some updates, and an ordinary one in the others.
    usual = np.where(low > usual.mean() / 5, usual, usual.clip(min=usual.mean()))
    excess = np.sort(columns / (usual + _TINY), axis=1)
    return np.asarray(excess[:, -max(1, len(usual) // 100) :].mean(axis=1))


def _slope(x: Floats, y: Floats) -> float:
    """Return Theil and Sen's slope, clipped to 0..1: a norm grows with size, but no faster."""
    across, up = x[:, None] - x, y[:, None] - y
    apart = across > 0.1
    return float(np.median(up[apart] / across[apart]).clip(0, 1)) if apart.any() else 0.0


def _running_mean(memory: Memory, name: str, clients: list[int], latest: Floats) -> Floats:
    """Update and return each client's moving average of a signal that is noisy in one round."""
    sums = memory.setdefault(name, {})
    for client, value in zip(clients, latest.tolist(), strict=True):
        total, weight = sums.get(client, (0, 0))
        sums[client] = _SMOOTHING * total + value, _SMOOTHING * weight + 1
    return np.array([sums[client][0] / sums[client][1] for client in clients])


def _from_updates(review: Review, clients: list[int]) -> dict[str, Floats]:
    """Return the signals that compare updates with gradients and with other updates."""
    updates, gradients = _unit_updates(review, clients), _class_gradients(review)
    archive, owners = review.memory.get("archive", (updates[:0], []))
    rows = torch.cat([updates, gradients, archive.float()])
    mine, real, old = np.split(np.arange(len(rows)), [len(updates), len(updates) + len(gradients)])
    whole = (rows @ rows.T).double().numpy()
    # Anyone can know the global models, so what lies in their span shows no work.
    public = _known_directions(review)
    across, known = ((public @ each.T).double().numpy() for each in (rows, public))
    inner = whole - across.T @ np.linalg.solve(known + _ROUNDING * np.eye(len(known)), across)

    earlier = _nearest(inner, mine, old, _NEAREST_EARLIER)
    peers = _nearest(inner, mine, mine, min(_NEAREST_PEERS, len(mine) - 1))
    real_for_each = np.tile(real, (len(mine), 1))
    before, after = _residuals(inner, np.hstack([earlier, peers]), real_for_each)
    fresh = np.sqrt((before - after).clip(min=0) / before.clip(min=_LEAST_LENGTH**2))
    unexplained = _residuals(inner, earlier, real_for_each)[1]
    own = inner[mine, mine]
    others = np.array([*clients, *owners]) != np.array(clients)[:, None]
    likeness = (whole[np.ix_(mine, np.r_[mine, old])] * others).max(axis=1)
    along, against = (_cone_projections(whole, mine, real, sign) for sign in (1, -1))
    direction = (along - against) / (along + against + _TINY)
    return {
        "work": np.sqrt((own - unexplained).clip(min=0) / own.clip(min=_LEAST_LENGTH**2)),
        # So many times what the gradients explain of noise.
        "freshness": np.log((fresh / math.sqrt(len(real) / rows.shape[1])).clip(min=1)),
        "originality": np.log((1 - likeness).clip(min=_ROUNDING)) / 2,
        "direction": _running_mean(review.memory, "direction", clients, direction),
    }


def _nearest(inner: Floats, rows: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    """Return for each of the ``rows`` the ``count`` of ``among`` that are most nearly parallel."""
    lengths = np.sqrt(inner[among, among].clip(min=_LEAST_LENGTH**2))
    closeness = np.where(rows[:, None] == among, -1, np.abs(inner[np.ix_(rows, among)]) / lengths)
    return among[np.argsort(-closeness, axis=1, kind="stable")[:, :count]]


def _residuals(inner: Floats, first: np.ndarray, second: np.ndarray) -> tuple[Floats, Floats]:
    """Return row i's squared norm outside the span of ``first[i]``, and of ``second[i]`` too."""
    places = np.hstack([first, second, np.arange(len(first))[:, None]])
    blocks = inner[places[:, :, None], places[:, None, :]]
    # The last row of a Cholesky factor holds what each vector in turn explains of the last.
    parts = np.linalg.cholesky(_positive_definite(blocks))[:, -1] ** 2
    return parts[:, first.shape[1] :].sum(axis=1), parts[:, -1]


def _positive_definite(inner: Floats) -> Floats:
    """Add just enough to the diagonal that rounding leaves no eigenvalue at or below 0."""
    lift = _ROUNDING - np.linalg.eigvalsh(inner)[..., :1, None].clip(max=0)
    return np.asarray(inner + lift * np.eye(inner.shape[-1]))


def _cone_projections(inner: Floats, rows: np.ndarray, parts: np.ndarray, sign: int) -> Floats:
    """Return the norm of the non-negative mix of ``parts`` that is nearest to ``sign * row``."""
    root = np.linalg.cholesky(_positive_definite(inner[np.ix_(parts, parts)]))
    targets = solve_triangular(root, sign * inner[np.ix_(parts, rows)], lower=True).T
    shares = np.array([nnls(root.T, each, maxiter=100 * len(parts))[0] for each in targets])
    return np.asarray(np.linalg.norm(shares @ root, axis=1))


def _class_gradients(review: Review) -> Tensor:
    """Return each class's unit gradient, rescaled as by Adam so that no few coordinates rule."""
    rows = _unit(_thinned(review.gradients(review.inputs, review.labels)).nan_to_num(0, 0, 0))
    scale = rows.square().mean(dim=0).sqrt()
    return _unit(rows / (scale + (scale[scale > 0].median() if scale.any() else 1)))


def _known_directions(review: Review) -> Tensor:
    """Remember the model, and return rows that span the latest ones. Older steps are merged."""
    model = _thinned(review.model)
    models = torch.cat([review.memory.get("path", model[None][:0]), model[None]])
    if len(models) > _KEPT_MODELS:
        models = torch.cat([models[:1], models[2:]])
    review.memory["path"] = models
    steps = models.diff(dim=0, prepend=torch.zeros(1, len(model)))
    # Clipping an update, or taking its signs, would otherwise carry it out of the span.
    obvious = torch.vstack([steps[-3:], model - models[0], model])
    return _unit(torch.cat([steps, obvious.abs(), obvious.sign()]))


def archive(review: Review, accepted: list[int]) -> None:
    """Keep the latest accepted updates, and each client's last one before all others."""
    latest = _unit_updates(review, accepted).half()
    rows, owners = review.memory.get("archive", (latest[:0], []))
    rows, owners = torch.cat([rows, latest]), [*owners, *accepted]
    last = {client: place for place, client in enumerate(owners)}
    order = sorted(range(len(owners)), key=lambda place: last[owners[place]] == place)
    kept = sorted(order[-_KEPT_UPDATES:])
    review.memory["archive"] = rows[kept], [owners[place] for place in kept]


def _unit_updates(review: Review, clients: list[int]) -> Tensor:
    return _unit(torch.stack([_thinned(review.updates[client]) for client in clients]))


def _thinned(rows: Tensor) -> Tensor:
    """Return evenly spaced coordinates of each row, up to a fixed number."""
    return rows[..., :: math.ceil(rows.shape[-1] / _COORDINATES)]


def _unit(rows: Tensor) -> Tensor:
    """Scale each row to length 1, or leave it 0. In float64 no float32's square overflows."""
    return functional.normalize(rows.double(), dim=1, eps=1e-100).float()
