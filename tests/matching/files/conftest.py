import pytest

from scopefl.errors import InputError
from scopefl.matching import read_market


@pytest.fixture
def read(tmp_path):
    """Read three files, each given as its bytes or its text. None and numbers are passed on."""

    def saved(name, content):
        if not isinstance(content, str | bytes):
            return content
        path = tmp_path / f"{name}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def read(*contents, **options):
        names = "preferences", "priorities", "capacities"
        return read_market(*map(saved, names, contents), **options)

    return read


@pytest.fixture
def answered(read):
    """See that the files bring a question that names each option, and read them with those."""

    def answered(*contents, given=None, **answers):
        given = dict(given or {})
        for option, answer in answers.items():
            with pytest.raises(InputError, match="--" + option.replace("_", "-")):
                read(*contents, **given)
            given[option] = answer
        return read(*contents, **given)

    return answered
