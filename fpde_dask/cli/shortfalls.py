"""Exit code 3: the result is saved, but it is less than was asked for."""

import json

import click
import xarray as xr

from fpde_dask.results.withheld import is_any_withheld

EXIT_CODE = 3


def check(ds: xr.Dataset, name: str) -> None:
    """End the command with that code if `ds` falls short, so that a script notices."""
    found = []
    if is_any_withheld(ds):
        found.append("a value is withheld")
    if ds.attrs.get("stop_reason") == "cap":
        found.append("the tolerance is unmet")
    if not json.loads(ds.attrs.get("fit", "{}")).get("converged", True):
        found.append("the fit did not converge")
    if found:
        click.echo(f"In {name}, {' and '.join(found)}.", err=True)
        raise click.exceptions.Exit(EXIT_CODE)
