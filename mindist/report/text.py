"""A document in the terminal."""

import io

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mindist.report.document import Document, Grid, shown

WIDTH = 120


def render(document: Document) -> str:
    console = Console(file=(buffer := io.StringIO()), width=WIDTH, force_terminal=False, force_jupyter=False)
    show(document, console)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def show(document: Document, console: Console) -> None:
    """Everything is printed as `Text`, so that no name is taken for markup."""
    console.print(Text(shown(document.title), "bold"), soft_wrap=True)
    for warning in document.warnings:
        console.print(Text(f"Warning: {shown(warning)}", "yellow"), soft_wrap=True)
    for note in document.notes:
        console.print(Text(shown(note), "italic"), soft_wrap=True)
    for block in document.blocks:
        console.print()
        if isinstance(block, Grid):
            _show_grid(block, console)
        elif isinstance(block, str):
            console.print(Text(shown(block), "bold underline"))


def _show_grid(grid: Grid, console: Console) -> None:
    headed = any(grid.header[1:]) or bool(grid.header[0])
    table = Table(box=box.SIMPLE_HEAD if headed else None, show_header=headed, show_edge=False, pad_edge=False)
    cells = [[shown(cell) for cell in row] for row in grid.rows]
    least = 0
    for index, (title, numeric) in enumerate(zip(grid.header, grid.numeric, strict=True)):
        widest = max(len(row[index]) for row in cells)
        # Names and numbers are never cut; only prose wraps.
        whole = index == 0 or widest <= 20 or (numeric and widest <= 40)
        width = max([widest if whole else 20, *map(len, title.split())])
        table.add_column(Text(shown(title)), justify="right" if numeric else "left", min_width=width, overflow="fold")
        least += width + 3
    for row in cells:
        table.add_row(*map(Text, row))
    if grid.title:
        console.print(Text(shown(grid.title), "bold"), soft_wrap=True)
    usual, console.width = console.width, max(console.width, least)
    console.print(table)
    console.width = usual
    if grid.note:
        console.print(Text(shown(grid.note), "dim"), soft_wrap=True)
