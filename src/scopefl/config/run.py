"""A run's config: settings that have passed the schema and the rules."""

from collections.abc import Collection, Mapping
from numbers import Integral
from typing import Any, Self

from pydantic import PrivateAttr, ValidationError

from scopefl.config import rules
from scopefl.config.fields import only_one
from scopefl.config.schema import Schema
from scopefl.config.settings import PREDATES, with_defaults
from scopefl.errors import InputError
from scopefl.methods.references import pretrained


class Config(Schema):
    """The settings of one run, as attributes: ``config.training.epochs``.

    ``clients`` may be 0 and the learning rate None, until ``with_data`` has filled them in.
    """

    _object_fingerprints: dict[str, str] = PrivateAttr(default={})

    @classmethod
    def parse(cls, settings: Mapping[str, Any], given: Collection[str] = ()) -> Self:
        """Check nested settings, and fill in the defaults.

        Args:
            settings: as in ``config.yaml``.
            given: the dotted keys that the user set.

        Returns:
            The config, in which ``precision=auto`` has been decided.

        Raises:
            InputError: names the first setting that is wrong.
        """
        config = cls.without_rules(settings)
        config._given = frozenset(given)
        rules.check_settings(config)
        if config.precision == "auto":
            return config.model_copy(update={"precision": _best_precision(config)})
        return config

    @classmethod
    def without_rules(cls, settings: Mapping[str, Any]) -> Self:
        """Check only the types, which is enough for a run that will not be trained further."""
        complete = with_defaults(settings)
        for section in complete.values():
            if isinstance(section, dict):
                section.pop(PREDATES, None)
        try:
            return cls.model_validate(complete)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    @property
    def object_fingerprints(self) -> dict[str, str]:
        """The fingerprints that ``with_object_fingerprints`` has fixed."""
        return self._object_fingerprints

    def with_object_fingerprints(self, fingerprints: Mapping[str, str]) -> Self:
        """Return the config with fixed fingerprints for its Python objects.

        A copy of an object in another process need not have the fingerprint of the original.
        """
        config = self.model_copy()
        config._object_fingerprints = dict(fingerprints)
        return config

    def with_seeds(self, seed: int | None, method_seed: int | None) -> Self:
        """Return the config with other seeds. None leaves one as it is."""
        seeds: dict[str, int] = {}
        for key, value in (("seed", seed), ("method_seed", method_seed)):
            if value is None:
                continue
            if not isinstance(value, Integral) or isinstance(value, bool) or value < 0:
                raise InputError(f"{key} must be a whole number from 0, not {value!r:.60}")
            seeds[key] = int(value)
        return self.model_copy(update=seeds)

    def with_data(self, clients: int, kind: str) -> Self:
        """Return the config for data of a kind, such as images, that so many clients share."""
        rate = self.training.learning_rate or usual_rate(kind, self.model, self.finetune.name)
        training = self.training.model_copy(update={"learning_rate": rate})
        config = self.model_copy(update={"clients": clients, "training": training})
        rules.check_settings(config)
        return config

    def check_pairs(self, width: int, advice: str) -> None:
        """Refuse a market that cannot fit in memory with ``width`` servers for each client."""
        rules.check_pairs(self, width, advice)


def usual_rate(kind: str, model: object, finetune: object) -> float:
    """Return the learning rate of a run that sets none."""
    if finetune == "all" and pretrained(model):
        return 5e-5
    # Tables are small, so a round has few steps, and these must be longer.
    return 0.003 if kind == "features" else 0.001


def _best_precision(config: Config) -> str:
    if config.executor.address:  # The processors of a cluster are not known here, and may differ.
        return "float32"
    from scopefl.models.hardware import has_bfloat16

    return "bfloat16" if has_bfloat16(config.device) else "float32"


def _explain(failure: ValidationError) -> str:
    """Put pydantic's first complaint into one plain sentence."""
    errors = failure.errors()
    # Of the alternatives that a key allows, the deepest complaint fits what was given.
    about_first = [each for each in errors if each["loc"][:1] == errors[0]["loc"][:1]]
    error = max(about_first, key=lambda each: len(each["loc"]))
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    key = ".".join(part for part in map(str, error["loc"]) if part.isidentifier())
    if error["type"] == "extra_forbidden":
        return f"unknown key {key}"
    if error["type"] == "missing":
        return f"{key} is not set"
    if isinstance(error["input"], list) and error["type"].endswith(("_type", "literal_error")):
        return only_one(key, error["input"])
    return f"{key}={error['input']!r:.60}: {error['msg'].replace('Input', 'it', 1)}"
