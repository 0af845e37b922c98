"""Fetching one file over a connection that may be slow, or break."""

import hashlib
import re
import ssl
import time
from collections.abc import Callable, Sequence
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from scopefl.errors import ScopeflError

_TIMEOUT_SECONDS = 30
_PAUSES = (1.0, 2.0, 4.0, 8.0)
"""Seconds before each further try. A try that gets further than any before starts these anew."""
_LEAST_SECONDS_APART, _MOST_SECONDS_APART = 2.0, 30.0
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class TransferError(ScopeflError):
    """No address gave the whole file. The message says what each one did."""


class _BrokenError(Exception):
    """A try failed. It is ``final`` if another at the same address would end the same way."""

    def __init__(self, why: str, final: bool = False) -> None:
        super().__init__(why)
        self.final = final


def transfer(urls: Sequence[str], md5: str, file: Path, notify: Callable[[str], None]) -> None:
    """Fetch ``file`` from any of its mirrors. What has come stays in FILE.part, to go on from."""
    part = file.with_name(f"{file.name}.part")
    failures, mirrors, pauses, furthest = dict[str, str](), list(urls), list(_PAUSES), _size(part)
    while True:
        for url in list(mirrors):
            try:
                _try(url, md5, part, notify)
            except _BrokenError as error:
                failures[url] = why = str(error)
                if error.final:
                    mirrors.remove(url)
            else:
                part.replace(file)
                return
        if _size(part) > furthest:
            pauses, furthest = list(_PAUSES), _size(part)
        if not (mirrors and pauses):
            raise TransferError("; ".join(f"{url}: {why}" for url, why in failures.items()))
        notify(f"{file.name}: {why}; trying again in {pauses[0]:g} s")
        time.sleep(pauses.pop(0))


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.1f} MB"


def _try(url: str, md5: str, part: Path, notify: Callable[[str], None]) -> None:
    start, is_whole = _size(part), True
    if start and _has_sum(part, md5):
        return
    if response := _request(url, start):
        with response:
            start, total = _extent(response, start)
            _receive(response, part, start, total, notify)
        if total is not None and _size(part) < total:
            raise _BrokenError(f"the connection was cut at {_amount(_size(part), total)}")
        # Without a length, a cut looks like the end. The next try tells them apart.
        is_whole = total is not None
    if _has_sum(part, md5):
        return
    if not is_whole:
        raise _BrokenError(f"what came is cut short or corrupted, at {megabytes(_size(part))}")
    part.unlink()
    # A file that came in pieces may have a bad one, so it gets a try from its start.
    raise _BrokenError("what came is corrupted, as its MD5 sum is wrong", final=not start)


def _request(url: str, start: int) -> HTTPResponse | None:
    """The answer for the bytes from ``start`` on, or None if the file has no more."""
    headers = {"User-Agent": "scopefl"} | ({"Range": f"bytes={start}-"} if start else {})
    try:
        response: HTTPResponse = urlopen(Request(url, headers=headers), timeout=_TIMEOUT_SECONDS)
    except HTTPError as error:
        error.close()
        if start and error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return None
        final = error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code not in _PASSING
        raise _BrokenError(str(error), final) from None
    except (OSError, HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise _BrokenError(str(cause), isinstance(cause, ssl.SSLCertVerificationError)) from None
    return response


def _extent(response: HTTPResponse, asked: int) -> tuple[int, int | None]:
    """Where in the file the answer starts, and the file's length if the server gives it."""
    if response.status != HTTPStatus.PARTIAL_CONTENT:
        return 0, response.length  # Not every server can start in the middle.
    found = re.fullmatch(r"bytes (\d+)-\d+/(?:(\d+)|\*)", response.getheader("Content-Range", ""))
    if not found or int(found[1]) > asked:
        raise _BrokenError("the server sent another part than was asked for", final=True)
    return int(found[1]), int(found[2]) if found[2] else None


def _receive(
    response: HTTPResponse, part: Path, start: int, total: int | None, notify: Callable[[str], None]
) -> None:
    """Report each tenth, but not more often than a person reads, and twice a minute at least."""
    began = said = time.monotonic()
    done, tenth = start, -1
    if start:
        notify(f"{part.stem}: going on from {_amount(start, total)}")
    with part.open("ab") as file:
        file.truncate(start)
        while chunk := _read(response, done, total):
            done += file.write(chunk)
            now, reached = time.monotonic(), 10 * done // total if total else 0
            if now - said > (_LEAST_SECONDS_APART if reached > tenth else _MOST_SECONDS_APART):
                said, tenth, rate = now, reached, (done - start) / (now - began)
                left = f", {_duration((total - done) / rate)} left" if total else ""
                notify(f"{part.stem}: {_amount(done, total)}, {rate / 1e6:.2g} MB/s{left}")


def _read(response: HTTPResponse, done: int, total: int | None) -> bytes:
    try:
        return response.read1(2**20)
    except (OSError, HTTPException) as error:
        what = "stalled" if isinstance(error, TimeoutError) else "was cut"
        raise _BrokenError(f"the connection {what} at {_amount(done, total)}") from None


def _amount(done: int, total: int | None) -> str:
    return f"{100 * done // total}% of {megabytes(total)}" if total else megabytes(done)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:,.0f} min"


def _size(part: Path) -> int:
    return part.stat().st_size if part.exists() else 0


def _has_sum(part: Path, md5: str) -> bool:
    with part.open("rb") as file:
        digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
    return digest.hexdigest() == md5
