"""A 0/1 program from an MPS or LP file, parsed by HiGHS."""

import logging
import re
import tempfile
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.phrases import counted, quoted
from pierra_dist.readers.costs import Costs
from pierra_dist.readers.files import FileName, Hints, blaming, decode, read_bytes
from pierra_dist.sets.program import BinaryProgram

log = logging.getLogger(__name__)

_KINDS = {"kContinuous": "continuous", "kInteger": "an integer"}
_MPS = re.compile(r"(?ims)^ROWS\s*$.*?^COLUMNS\s*$(.*?)(?=^[A-Z]+\s*$|\Z)")
# HiGHS passes over OBJSENSE MAXIMIZE on one line, and over the comment in which PuLP states the sense.
_MPS_MAXIMIZES = re.compile(r"(?im)^(OBJSENSE\s+|\*SENSE:)MAX")


def read_model(name: FileName, hints: Hints, maximize: bool | None = None) -> tuple[BinaryProgram, Costs]:
    """The program, and its objective's coefficients as the means. `maximize` overrules the file's sense."""
    text = decode(read_bytes(name), name, hints)
    if columns := _MPS.search(text):
        _require_values(text, columns, name)
    model = _parsed(text, "mps" if columns else "lp", name)
    names = list(model.col_names_)
    if len(names) != model.num_col_:
        raise InputError(f"{name}: two variables have the same name; list each one's entries together")
    if maximize is None:
        maximize = model.sense_ == highspy.ObjSense.kMaximize or bool(columns and _MPS_MAXIMIZES.search(text))
    least, most = _binary_bounds(model, name)
    fixed, stored = np.flatnonzero(least >= most), model.a_matrix_
    matrix = sp.csc_array((stored.value_, stored.index_, stored.start_), shape=(model.num_row_, len(names)))
    row_names = list(model.row_names_) or [str(row) for row in range(model.num_row_)]
    with blaming(name):
        program = BinaryProgram(
            sp.vstack([matrix, sp.eye_array(len(names), format="csr")[fixed]]),
            np.append(model.row_lower_, least[fixed]),
            np.append(model.row_upper_, most[fixed]),
            names=names,
            row_names=row_names + [f"bounds of {names[variable]}" for variable in fixed],
            maximize=maximize,
            constant=model.offset_,
        )
    sizes = counted(len(names), "binary variable"), counted(model.num_row_, "constraint")
    log.info("%s: %s and %s, to %s", name, *sizes, "maximise" if maximize else "minimise")
    return program, Costs(str(name), len(names), "variable", names, np.array(model.col_cost_))


def _parsed(text: str, form: str, name: FileName) -> Any:
    """HiGHS only warns of entries that it drops. The rest would be another model, so that is an error here."""
    highs: Any = highspy.Highs()
    for option, value in (("log_to_console", False), ("small_matrix_value", 1e-12)):
        highs.setOptionValue(option, value)
    messages: list[str] = []
    highs.cbLogging.subscribe(lambda event: messages.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model.{form}")  # HiGHS goes by the suffix, and knows no encodings
        path.write_text(text + "\n", encoding="utf-8")
        failed = highs.readModel(str(path)) == highspy.HighsStatus.kError
    faults = [note for note in messages if note.startswith("ERROR") or re.match("WARNING.*ignored", note)]
    if failed or faults:
        fault = [*faults, "HiGHS gives no reason"][0]
        line = re.search(r"--> .*:(\d+):\d+", fault)
        cause = re.sub(r"^[A-Z]+:\s*|: ignored$", "", fault.partition("\n")[0].replace(str(path), str(name)))
        wanted = "MPS" if form == "mps" else "CPLEX LP"
        raise InputError(f"{name}{f', line {line[1]}' if line else ''}: cannot read it in the {wanted} format: {cause}")
    if highs.getHessianNumNz():
        raise InputError(f"{name}: the objective is quadratic; it must be linear, with the risk in a covariance")
    if not highs.getNumCol():
        raise InputError(f"{name} has no variables; it must be a model in the MPS or CPLEX LP format")
    highs.ensureColwise()
    return highs.getLp()


def _require_values(text: str, columns: re.Match[str], name: FileName) -> None:
    """HiGHS drops an entry that lacks its value without a word."""
    for number, line in enumerate(columns[1].split("\n"), text.count("\n", 0, columns.start(1)) + 1):
        words = line.split()
        if len(words) in (2, 4) and line[0] in " \t" and words[-1][0] not in "+-.0123456789'":
            raise InputError(f"{name}, line {number}: the row {quoted(words[-1])} has no coefficient after it")


def _binary_bounds(model: Any, name: FileName) -> tuple[Any, Any]:
    """Each variable's least and greatest whole value, once all are seen to be binary."""
    lower, upper = np.array(model.col_lower_), np.array(model.col_upper_)
    kinds = np.array([kind.name for kind in model.integrality_] or ["kContinuous"] * len(lower))
    least, most = np.ceil(lower), np.floor(upper)
    others = np.flatnonzero((kinds != "kInteger") | (least < 0) | (most > 1))
    for variable in others[:1]:
        found = f"{_KINDS.get(kinds[variable], 'semi-continuous')} from {lower[variable]:g} to {upper[variable]:g}"
        more = f", and {len(others) - 1:,} more are not binary either" if len(others) > 1 else ""
        raise InputError(
            f"{name}: the variable {quoted(model.col_names_[variable])} is not binary but {found}{more}; "
            "declare each in the section Binary (LP) or with the bound BV (MPS)"
        )
    return least, most
