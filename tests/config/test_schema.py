"""The schema is the one place that says what a key means, and what its default is."""

import yaml
from pydantic import BaseModel

from scopefl.config.arguments import new_config
from scopefl.config.choices import CONFIGS
from scopefl.config.schema import Schema


def fields(section, prefix=""):
    for name, field in section.model_fields.items():
        yield f"{prefix}{name}", field
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from fields(field.annotation, f"{prefix}{name}.")


def test_each_key_has_a_description():
    assert [key for key, field in fields(Schema) if not field.description] == []


def test_the_primary_config_repeats_no_default():
    assert yaml.safe_load((CONFIGS / "config.yaml").read_text()).keys() <= {"defaults", "hydra"}


def test_a_users_partition_keeps_its_own_default_alpha():
    assert new_config(["partition=my.py:split"], {}).partition.alpha is None
    assert new_config(["partition=dirichlet"], {}).partition.alpha == 1
