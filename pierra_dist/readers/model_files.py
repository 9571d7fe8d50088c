"""Read a program from an MPS or LP file, which HiGHS parses."""

import logging
import re
import tempfile
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.cost_labels import Costs
from pierra_dist.readers.tables.files import FileName, Hints, blaming, decode, read_bytes
from pierra_dist.sets.programs.binary import BinaryProgram
from pierra_dist.sets.programs.mixed import MixedProgram
from pierra_dist.support.arrays import Mask, Sparse
from pierra_dist.support.phrases import counted, listed, quoted

log = logging.getLogger(__name__)

_MPS = re.compile(r"(?ims)^ROWS\s*$.*?^COLUMNS\s*$(.*?)(?=^[A-Z]+\s*$|\Z)")
# HiGHS passes over OBJSENSE MAXIMIZE on one line, and over the comment in which PuLP states the sense.
_MPS_MAXIMIZES = re.compile(r"(?im)^(OBJSENSE\s+|\*SENSE:)MAX")


def read_model(
    name: FileName, hints: Hints, maximize: bool | None = None
) -> tuple[BinaryProgram | MixedProgram, Costs, Sparse | None]:
    """The program, the costs of its 0/1 variables as the means, and the Q of a term x'Qx if the objective has one.

    `maximize` overrules the file's sense.
    """
    text = decode(read_bytes(name), name, hints)
    if columns := _MPS.search(text):
        _require_values(text, columns, name)
    model, quadratic = _parsed(text, "mps" if columns else "lp", name)
    names = list(model.col_names_)
    if len(names) != model.num_col_:
        raise InputError(f"{name}: two variables have the same name; list each one's entries together")
    if maximize is None:
        maximize = model.sense_ == highspy.ObjSense.kMaximize or bool(columns and _MPS_MAXIMIZES.search(text))
    stored = model.a_matrix_
    matrix = sp.csc_array((stored.value_, stored.index_, stored.start_), shape=(model.num_row_, len(names)))
    is_integer, means = _integrality(model, name), np.array(model.col_cost_)
    least = np.where(is_integer, np.ceil(model.col_lower_), model.col_lower_)
    most = np.where(is_integer, np.floor(model.col_upper_), model.col_upper_)
    is_binary = is_integer & (least >= 0) & (most <= 1)
    binaries, others, fixed = (np.flatnonzero(which) for which in (is_binary, ~is_binary, is_binary & (least >= most)))
    if not len(binaries):
        raise InputError(
            f"{name} has no 0/1 variable, and only those can have an uncertain cost; "
            "declare each in the section Binary (LP) or with the bound BV (MPS)"
        )
    for variable in np.intersect1d(quadratic.nonzero()[0], others)[:1]:
        raise InputError(f"{name}: {quoted(names[variable])} is in the quadratic term, so it must be a 0/1 variable")
    order = np.append(binaries, others)
    rows = sp.vstack([matrix, sp.eye_array(len(names), format="csr")[fixed]], format="csc")[:, order]
    lower, upper = np.append(model.row_lower_, least[fixed]), np.append(model.row_upper_, most[fixed])
    row_names = list(model.row_names_) or [str(row) for row in range(model.num_row_)]
    row_names += [f"bounds of {names[variable]}" for variable in fixed]
    names = [names[variable] for variable in order]
    shared: dict[str, Any] = {"names": names, "maximize": maximize, "constant": model.offset_}
    program: BinaryProgram | MixedProgram
    with blaming(name):
        if len(others):
            kinds: dict[str, Any] = {"least": least[others], "most": most[others], "integer": is_integer[others]}
            program = MixedProgram(rows, lower, upper, costs=means[others], **kinds, **shared)
        else:
            program = BinaryProgram(rows, lower, upper, row_names=row_names, **shared)
    sizes = counted(len(binaries), "binary variable"), counted(model.num_row_, "constraint")
    log.info("%s: %s and %s, to %s", name, *sizes, "maximise" if maximize else "minimise")
    if len(others):
        log.warning(
            "%s: the costs of the variables that are not 0/1 (%s) count as certain, and the bound will rest on HiGHS.",
            *(name, listed(names[len(binaries) :])),
        )
    noun = "0/1 variable" if len(others) else "variable"
    costs = Costs(str(name), len(binaries), noun, names[: len(binaries)], means[binaries])
    return program, costs, quadratic[binaries][:, binaries] if quadratic.count_nonzero() else None


def _parsed(text: str, form: str, name: FileName) -> tuple[Any, Sparse]:
    """Parse the text with HiGHS, and return its model and the Q of the term x'Qx.

    HiGHS only warns when it drops an entry. That would change the model, so it is an error here.
    """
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
    if not highs.getNumCol():
        raise InputError(f"{name} has no variables; it must be a model in the MPS or CPLEX LP format")
    highs.ensureColwise()
    # HiGHS holds the lower triangle of H, for the term x'Hx/2.
    count, stored = highs.getNumCol(), highs.getModel().hessian_
    lower = sp.csc_array((count, count))
    if stored.dim_:
        lower = sp.csc_array((stored.value_, stored.index_, stored.start_), shape=(count, count))
    return highs.getLp(), sp.csr_array(lower + sp.tril(lower, -1).T) / 2


def _require_values(text: str, columns: re.Match[str], name: FileName) -> None:
    """Refuse an MPS entry without a coefficient, which HiGHS would drop silently."""
    for number, line in enumerate(columns[1].split("\n"), text.count("\n", 0, columns.start(1)) + 1):
        words = line.split()
        if len(words) in (2, 4) and line[0] in " \t" and words[-1][0] not in "+-.0123456789'":
            raise InputError(f"{name}, line {number}: the row {quoted(words[-1])} has no coefficient after it")


def _integrality(model: Any, name: FileName) -> Mask:
    kinds = np.array([kind.name for kind in model.integrality_] or ["kContinuous"] * model.num_col_)
    for variable in np.flatnonzero(~np.isin(kinds, ["kContinuous", "kInteger"]))[:1]:
        raise InputError(
            f"{name}: the variable {quoted(model.col_names_[variable])} is semi-continuous; "
            "model it with a continuous variable and a binary one"
        )
    return np.asarray(kinds == "kInteger")
