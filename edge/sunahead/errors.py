"""The one error that stands for a user's mistake."""


class InputError(Exception):
    """Bad input. The message names the file or key, the cause and the remedy; the CLI exits 2."""


def missing_extra(what: str, extra: str) -> InputError:
    """The error for a feature whose optional dependencies are absent."""
    return InputError(
        f"{what} needs the '{extra}' extra, which is not installed. "
        f"In a sunahead checkout, run: pip install '.[{extra}]'"
    )
