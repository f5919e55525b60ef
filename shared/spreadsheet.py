"""Keeps users' text from being run by a spreadsheet."""


def as_text(cell: str) -> str:
    """A leading apostrophe stops a cell from being read as a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
