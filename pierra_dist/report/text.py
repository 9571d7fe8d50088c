"""The short report of a result."""

from pierra_dist.model.result import Result


def report(result: Result) -> str:
    return repr(result)


def printable(text: str, encoding: str) -> str:
    return text
