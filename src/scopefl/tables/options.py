"""What the user has said about a table, and how errors tell them to say more."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Advice:
    """How to answer each question, in the caller's own spelling, such as "pass --header".

    The defaults are for a caller that has no such option, and so ask for a change to the file.
    """

    header: str = "give its columns titles that are words"
    no_header: str = "put a row of titles above it"
    delimiter: str = "save it as CSV, with commas between the cells"
    decimal: str = "write the numbers like 1234.5"
    encoding: str = "save it as CSV UTF-8"
    too_large: str = "give a smaller table"
    not_a_table: str = "save the table as CSV"


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table. What is None is taken from the file, if the file says it plainly.

    Attributes:
        header: Whether the first row holds titles.
        delimiter: The character between cells. A space stands for any run of spaces and tabs.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a file that is not Unicode, such as "cp1252".
        default_sheet: The sheet to read if a workbook has one of this name and the path names none.
        takes_first_sheet: Of several other sheets, read the first with a warning, and do not ask.
        max_bytes: The largest file to read.
        advice: What errors tell the user to do.
    """

    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    default_sheet: str = ""
    takes_first_sheet: bool = False
    max_bytes: int = 50_000_000
    advice: Advice = Advice()
