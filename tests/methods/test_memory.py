import collections

import numpy as np
import pytest
import torch

from scopefl import InputError
from scopefl.methods.memory import pack, unpack


def test_what_is_remembered_keeps_its_types():
    plain = {3: [1.5, None, ("list", True)], (1, 2): {"tensor": {4}}, "x": np.float32(2), "": []}
    arrays = {"a": np.arange(6, dtype=np.uint16).reshape(2, 3).T, "empty": np.zeros((0, 2))}
    back = unpack(pack(plain | arrays | {"t": torch.eye(2).T}, "it"))
    assert repr({key: back[key] for key in plain}) == repr(plain)
    for key, array in arrays.items():
        np.testing.assert_array_equal(back[key], array, strict=True)
    assert torch.equal(back["t"], torch.eye(2))


@pytest.mark.parametrize("value", [object(), collections.Counter(), np.array([None])])
def test_what_would_come_back_changed_is_refused(value):
    with pytest.raises(InputError, match="the mechanism f put a"):
        pack({"x": [value]}, "the mechanism f")
