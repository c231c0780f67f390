"""Where a command writes its result."""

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
        if self.chosen and is_partial(ds) and self._may_be_complete():
            raise FileExistsError(
                f"{self.path} holds a complete result, or may, and this one is partial; "
                "choose another name"
            )
        if self.chosen:
            files.save(ds, self.path)
            return self.path
        # A default is settled only now: another run may have taken it in the meantime.
        return _save_as_new(ds, self.path)

    def save_partial(self, ds: xr.Dataset) -> Path:
        """Beside the result, under a name that nobody chose."""
        return _save_as_new(ds, self.path.with_suffix(f".partial{self.path.suffix}"))

    def _may_be_complete(self) -> bool:
        """A CSV file, or a result of a later release, cannot be asked."""
        target = _files.real_path(self.path)
        if not target.exists() or not target.stat().st_size:
            return False
        try:
            return not is_partial(files.load(self.path))
        except (OSError, ValueError):
            return not target.is_dir() or any(target.iterdir())


def _save_as_new(ds: xr.Dataset, path: Path) -> Path:
    with _files.unused_name(path, folder=path.suffix.lower() == ".zarr") as name:
        files.save(ds, name)
    return name
