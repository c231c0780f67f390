"""`fpde-dask example`, `show` and `plot`."""

from pathlib import Path

import click
import xarray as xr

from fpde_dask import _files
from fpde_dask.cli.options import PATH, find_example
from fpde_dask.cli.summary import print_summary
from fpde_dask.problem_files import reading, recipe
from fpde_dask.results import files


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the packaged problem files, or print one to start from."""
    if name:
        click.echo(find_example(name)[1], nl=False)
        return
    for title, text in reading.examples().items():
        click.echo(f"{title:<18}{text.splitlines()[0].removeprefix('# ')}")


@click.command()
@click.argument("result", type=PATH)
@click.option("--problem", is_flag=True, help="Print the problem file that makes it again.")
def show(result: Path, problem: bool) -> None:
    """Summarise a result (.nc or .zarr)."""
    ds = files.load(result)
    if missing := {"u", "stderr", "clt_lower", "clt_upper"} - set(ds):
        raise ValueError(f"{result} is not a whole result: it lacks {', '.join(sorted(missing))}")
    if problem:
        click.echo(recipe.problem_text(ds), nl=False)
    else:
        print_summary(ds)


@click.command()
@click.argument("result", type=PATH)
@click.option("-o", "--output", type=PATH, metavar="OUT.html", help="[default: RESULT.html]")
def plot(result: Path, output: Path | None) -> None:
    """Draw a result as an HTML page that works offline."""
    ds = files.load(result)
    output = output or result.with_suffix(".html")
    check_page(output)
    write_page(ds, output)


def check_page(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{path}: the name of a plot must end in .html; its toolbar saves a PNG")
    _files.check_writable(path)


def write_page(ds: xr.Dataset, path: Path) -> None:
    from fpde_dask.results import plots  # Bokeh is slow to import

    plots.write_html(plots.draw(ds), path)
    click.echo(f"Wrote {path}")
