"""What the user has said about the file of preferences or of priorities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from scopefl.matching.files.names import Faults, Roster
from scopefl.matching.files.rankings import Scale
from scopefl.tables.options import Advice, ReadOptions

ADVICE = Advice(
    delimiter="pass --delimiter with the one that is",
    decimal="pass --decimal . or --decimal ,",
    encoding="save it as CSV UTF-8, or name its encoding, such as --encoding cp1252 for Western "
    "Windows",
    too_large="build a market of this size with Market.from_arrays",
    not_a_table="save the table as CSV, in a shape that `scopefl match --help` shows. In Python, "
    "scopefl.matching.Market(preferences, priorities, capacities) takes dicts as they are",
)


@dataclass(frozen=True)
class FileOptions:
    """The options of ``read_market`` that hold for one file.

    ``scale_is_named`` says that the user gave the scale for this very file. One that was given
    without a file's name may have been meant for the other.
    """

    role: Literal["preferences", "priorities"]
    reading: ReadOptions
    faults: Faults
    header: bool | None
    lists_in: Literal["rows", "columns"] | None
    scale: Scale | None
    scale_is_named: bool
    unacceptable: float | None
    name_column: str | None
    choice_columns: Sequence[str] | None
    categories: int | None

    @property
    def owner(self) -> str:
        """Who ranks in this file."""
        return "client" if self.role == "preferences" else "server"

    @property
    def option(self) -> str:
        """Who is ranked in this file."""
        return "server" if self.role == "preferences" else "client"

    @property
    def name_flag(self) -> str:
        """The command's option for this file's column of names."""
        return "--name-column" if self.role == "preferences" else "--server-name-column"

    @property
    def choices_flag(self) -> str:
        """The command's option for this file's columns of choices."""
        return "--choice-columns" if self.role == "preferences" else "--server-choice-columns"

    def table_options(self) -> ReadOptions:
        """Return the options for the table reader, with advice that names this file."""
        advice = replace(
            ADVICE,
            header=f"pass --header {self.role}",
            no_header=f"pass --no-header {self.role}. If it is a title, remove it. If each column "
            f"is a {self.owner}'s list, pass --in-columns {self.role}",
        )
        return replace(self.reading, header=self.header, advice=advice)

    def rosters(self, file: str) -> tuple[Roster, Roster]:
        """Return empty rosters for the file's owners and options."""
        return Roster(self.owner, file, self.faults), Roster(self.option, file, self.faults)
