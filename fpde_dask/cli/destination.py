"""Where a command writes its result."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from fpde_dask import _files
from fpde_dask.results import files
from fpde_dask.results.dataset import is_partial


@dataclass(frozen=True)
class Destination:
    """A name that the user chose is written over; a default one never is."""

    path: Path
    chosen: bool

    @classmethod
    def checked(cls, chosen: Path | None, default: str) -> "Destination":
        if chosen:
            files.check_destination(chosen)
        else:
            _files.check_folder(default)
        return cls(chosen or Path(default), bool(chosen))

    def save(self, ds: xr.Dataset) -> Path:
        if self.chosen and is_partial(ds) and self._holds_a_complete_result():
            raise FileExistsError(
                f"{self.path} holds a complete result, and this one is partial; choose another name"
            )
        # A default is settled only now: another run may have taken it in the meantime.
        naming = contextlib.nullcontext if self.chosen else _files.unused_name
        with naming(self.path) as path:
            files.save(ds, path)
        return path

    def _holds_a_complete_result(self) -> bool:
        try:
            return not is_partial(files.load(self.path))
        except (OSError, ValueError):
            return False
