"""A Zarr store that a study fills as it goes, and that survives whatever ends the study.

Finished parts are files in the subgroup ``journal``, each written whole or not at all. When all are there, the result
takes its place in the root and the journal goes. At every instant the root and the journal together hold all the
finished work.
"""

import errno
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from swingsim._base.errors import InputError, listing, warn
from swingsim._io.output import atomically, is_store, require_output
from swingsim._results.dataset.attributes import FORMAT_VERSION, warnings_of
from swingsim._results.storage.files import write_zarr
from swingsim._results.storage.identity import Identity
from swingsim._results.storage.lock import locked

_GROUP = json.dumps({"zarr_format": 2})
_ROOT_FILES = (".zgroup", ".zattrs", "journal")


@contextmanager
def journal(path: object, study: str, identity: Identity, resume: bool) -> Iterator["Journal"]:
    """Open the store for one run. `identity` holds all that decides the result, and must match where it resumes."""
    target = require_output(path, resume, (".zarr",))
    with locked(target):
        if resume and not is_store(target):
            raise InputError(f"{target}: there is no such store to continue. Leave out resume to start one.")
        yield Journal(target, study, identity, resume)


class Journal:
    def __init__(self, path: Path, study: str, identity: Identity, resume: bool) -> None:
        self.path, self.folder, self._study, self._identity = path, path / "journal", study, identity
        self._warnings: list[str] = []  # on what may have changed since the store was begun
        # Whether the root held a whole result when the store was opened.
        self.complete = resume and self._resumed()
        if not resume:
            with atomically(path) as draft:
                draft.mkdir()
                (draft / ".zgroup").write_text(_GROUP)
                (draft / ".zattrs").write_text(self._unfinished())

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Make the folder, and say what a failure to write leaves."""
        try:
            if not (self.folder / ".zgroup").exists():
                self.folder.mkdir(exist_ok=True)
                _write_text(self.folder / ".zgroup", _GROUP)
            yield
        except OSError as error:
            remedy = "Make room" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "Mend that"
            parts = {"basins": "samples", "sweep": "points"}.get(self._study, "cases")
            advice = f". The finished {parts} are kept. {remedy}, and continue with --resume (resume=True)"
            cause = f"{error.strerror or error}{advice * is_store(self.path)}"
            raise OSError(error.errno, cause, str(self.path)) from None

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        warnings = json.dumps([*self._warnings, *warnings_of(result)])
        result = result.assign_attrs(identity=self._identity.text(self._warnings), warnings=warnings)
        with self.writing():
            self._put_in_root(result)
        return result

    def _resumed(self) -> bool:
        try:
            attributes = json.loads((self.path / ".zattrs").read_text(encoding="utf-8"))
            theirs = json.loads(attributes["identity"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self.path}: no study wrote this store as it ran, so it cannot be resumed.") from None
        if attributes["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.path}: a newer swingsim wrote this store. Upgrade to continue it.")
        differences, self._warnings = self._identity.compare(theirs)
        if differences:
            raise InputError(
                f"{self.path}: the store was made from other settings: {listing(differences)}. "
                "Restore them, or use a new store."
            )
        for sentence in self._warnings:
            warn(sentence)
        return bool(attributes.get("complete", 1))

    def _put_in_root(self, result: xr.Dataset) -> None:
        draft = self.folder / "result.zarr"
        shutil.rmtree(draft, ignore_errors=True)
        try:
            write_zarr(result, draft)
            _write_text(self.path / ".zattrs", self._unfinished())
        except BaseException:
            shutil.rmtree(draft, ignore_errors=True)
            raise
        for old in [entry for entry in self.path.iterdir() if entry.name not in _ROOT_FILES]:
            shutil.rmtree(old) if old.is_dir() else old.unlink()
        # The root's attributes come last, because they declare the result complete.
        for new in sorted(draft.iterdir(), key=lambda entry: entry.name == ".zattrs"):
            new.replace(self.path / new.name)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _unfinished(self) -> str:
        identity = self._identity.text(self._warnings)
        return json.dumps({"study": self._study, "format_version": FORMAT_VERSION, "complete": 0, "identity": identity})


def _write_text(path: Path, text: str) -> None:
    with atomically(path) as draft:
        draft.write_text(text, encoding="utf-8")
