"""The public ``Run``: a run folder's tables, and its final model."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from scopefl.runfolder.folder import StoredRun, open_run

if TYPE_CHECKING:
    from torch import nn


@dataclass(frozen=True, eq=False)
class Run(StoredRun):
    """A run's results, as its folder holds them.

    ``status`` is ``finished``, ``interrupted``, ``failed`` or ``running``. ``test_rows`` are the
    rows of the data that were tested on.

    Attributes:
        folder: where the run is.
        info: ``run.json``: status, versions, hardware, and fingerprints of data and plug-ins.
        config: ``config.yaml``, as nested dicts.
        rounds: one row per finished round.
        clients: one row per client and finished round.
    """

    # A model that was given as a Python object, which the folder cannot hold.
    _model: Any = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle without the given model, which may not pickle, and can be given again."""
        return vars(self) | {"_model": None}

    def model(self, model: Any = None, *, client: int | None = None) -> "nn.Module":
        """Return the global model after the last finished round, set to predict.

        **This runs the code of a model that** ``config.yaml`` **names**, so use it only on folders
        that you trust.

        Args:
            model: what the run was given as ``model``, if that was a Python object or has moved.
            client: gives the model of this client, with its ``personal`` tensors.

        Returns:
            A network that takes scaled inputs.
        """
        from scopefl.simulation.trained import final_model

        return final_model(self, self._model if model is None else model, client=client)

    def predict(self, inputs: Any, model: Any = None, *, client: int | None = None) -> NDArray[Any]:
        """Run the final model on new inputs. Like ``model``, this may run code that is named there.

        Args:
            inputs: as the data had them: an array, a DataFrame, texts, images or a dict of fields.
            model: as for ``Run.model``.
            client: likewise.

        Returns:
            A label for each input, or in a regression a number.
        """
        from scopefl.simulation.trained import predictions

        return predictions(self, inputs, self._model if model is None else model, client)


def load_run(folder: str | PathLike[str]) -> Run:
    """Open a run folder of any release, without changing it or running any of its code.

    Args:
        folder: the run's.

    Returns:
        The run. An unfinished one has the rounds that it has finished.
    """
    return Run(**vars(open_run(folder)))
