"""Append rows to a results file, so that a crash at any moment spoils no row already stored."""

from __future__ import annotations

import contextlib
import csv
import errno
import io
import os
import stat
import sys
import warnings
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Self

from rpc_plugin.study.store.reader import (
    Dialect,
    FileName,
    StudyWarning,
    file_path,
    parse,
    read_bounded,
)
from rpc_plugin.study.store.rows import COLUMNS, FLOAT_COLUMNS, FORMAT, Row, least_format, to_cells

if sys.platform != "win32":
    import fcntl

_open_files: weakref.WeakSet[io.FileIO] = weakref.WeakSet()


def _close_in_child() -> None:
    """A forked worker would share the lock, and keep it after the run that took it has ended."""
    for file in list(_open_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)


class ResultsFile:
    """A results file, locked against other writers until it is closed or the process dies.

    Attributes:
        rows: what the file held when it was opened.
    """

    _dialect: Dialect

    def __init__(self, path: FileName) -> None:
        self.path = file_path("out", path).absolute()
        self.name = os.fspath(path)
        if self.path.exists() and not stat.S_ISREG(self.path.stat().st_mode):
            raise ValueError(f"out must be a regular file; got {self.name!r}")
        self._file = io.FileIO(self.path, "a+")
        _open_files.add(self._file)
        try:
            self._lock()
            self._take_over()
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def append(self, rows: Iterable[Row]) -> None:
        """Put the rows on the disk, all or none, in the file's own dialect.

        A row that the file's format cannot hold comes after a header of the latest format.
        """
        lines: list[Sequence[str]] = []
        columns = self._dialect.columns
        for row in rows:
            version = max(number for number in COLUMNS if set(COLUMNS[number]) <= set(columns))
            if least_format(row) > version:
                version, columns = FORMAT, COLUMNS[FORMAT]
                lines.append(columns)
            cells = to_cells(row, version)
            for name in FLOAT_COLUMNS:
                cells[name] = cells[name].replace(".", self._dialect.decimal)
            lines.append([cells.get(name, "") for name in columns])
        if lines:
            self._write(lines)
            self._dialect = replace(self._dialect, columns=columns)

    def _lock(self) -> None:
        try:
            if sys.platform != "win32":
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BlockingIOError(
                errno.EAGAIN,
                "another run is writing to it; wait for that run, or give each its own file",
                self.name,
            ) from None
        except OSError as error:
            message = f"{self.name} cannot be locked ({error.strerror}); aim only one run at it"
            warnings.warn(message, StudyWarning, stacklevel=2)

    def _take_over(self) -> None:
        """Read the file, and leave it ending in a whole line after a header."""
        self._file.seek(0)
        data = read_bounded(self._file, self.name)
        contents = parse(data, self.name)
        self.rows, self._dialect = contents.rows, contents.dialect
        self._size = len(data) - contents.torn
        if contents.torn:
            self._file.truncate(self._size)
        self._in_line = not contents.ends_line
        if not self._dialect.columns:
            self._dialect = replace(self._dialect, columns=COLUMNS[FORMAT])
            self._write([COLUMNS[FORMAT]])

    def _write(self, lines: Iterable[Sequence[str]]) -> None:
        dialect, text = self._dialect, io.StringIO()
        text.write(dialect.newline * self._in_line)
        writer = csv.writer(text, delimiter=dialect.delimiter, lineterminator=dialect.newline)
        writer.writerows(lines)
        data = text.getvalue().encode(dialect.encoding)
        self._check_untouched()
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            reason = f"{error.strerror}; the rows stored so far are intact"
            raise OSError(error.errno, reason, self.name) from None
        self._size += len(data)
        self._in_line = False

    def _check_untouched(self) -> None:
        """Rows written to a file that was deleted or saved over would vanish without a word."""
        held = os.fstat(self._file.fileno())
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(held, self.path.stat()) and held.st_size == self._size:
                return
        reason = "another program moved or changed it during the run; run again to continue"
        raise OSError(errno.ESTALE, reason, self.name)
