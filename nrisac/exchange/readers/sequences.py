"""The one array in a file: a sensing sequence, or whatever a plug-in asks for."""

import re

import numpy as np

from nrisac.arrays import Array
from nrisac.exchange.readers.account import Account
from nrisac.exchange.readers.variables import Variable, Variables, read_variables

_NO_AMPLITUDES = re.compile(r"(phase|angle|phi|theta)s?|.*(db|deg|rad|degrees|radians)")
_OTHER_HALF = re.compile(r"(phase|angle).*|.*(deg|rad|imag|imaginary)|im|q")
# Fewer values than a PRB's may be evenly spaced by chance.
_SHORTEST_AXIS = 12
_COMBS = (2, 3, 4, 6, 12)


def read_array(raw: bytes, account: Account | None = None) -> Array:
    """Without axes of length one. Single numbers saved beside it, such as its length, are left."""
    account = account or Account()
    chosen = _chosen(read_variables(raw, account), account)
    if chosen.values.ndim == 2 and _is_axis(chosen.values[0]):
        account.doubts.append("its first row counts up as a header would, and is read as data")
    account.take(chosen.name, chosen.values, "as saved")
    return chosen.values


def read_sequence(raw: bytes, account: Account | None = None) -> Array:
    """The same, less a row or a column that only numbers the others."""
    account = account or Account()
    chosen = _chosen(file := read_variables(raw, account), account)
    values = chosen.values
    for other in file.found:
        if other.name == chosen.name or other.values.size != values.size:
            continue
        if _OTHER_HALF.fullmatch(other.key) and not values.imag.any():
            raise ValueError(f"{other.name} may be half of {chosen.name}; save complex numbers")
        if file.columns and _is_axis(other.values):
            _check_order(other.values, f"the column {other.name}")
    if _NO_AMPLITUDES.fullmatch(chosen.key) and not values.imag.any():
        raise ValueError(f"{chosen.name} seems to hold phases or dB; save the complex amplitudes")
    for axis, words in ((0, "the numbered header"), (1, "the index column")):
        for end in (0, -1) if values.ndim == 2 and values.shape[axis] > 1 else ():
            if _is_axis(index := values.take(end, axis)):
                _check_order(index, words)
                values = np.delete(values, end, axis)
                account.left_out.append(words)
                break
    values = np.atleast_1d(np.squeeze(values))
    if values.ndim == 1 and len(values) >= _SHORTEST_AXIS and _is_axis(values):
        raise ValueError(f"{chosen.name or 'the array'} only counts up, as an index does")
    parts = values.ndim == 2 and values.shape[1] == 2 and not np.iscomplexobj(values)
    account.take(chosen.name, values, "real and imaginary part" if parts else "complex amplitude")
    return values


def _check_order(index: Array, words: str) -> None:
    steps = np.diff(index.real)
    if (steps < 0).any():
        raise ValueError(f"{words} is out of order; put the lowest subcarrier first")
    if np.median(steps) in _COMBS:
        raise ValueError(f"{words} skips subcarriers; list them all, with 0 for the empty ones")


def _is_axis(values: Array) -> bool:
    """Whether they number something: evenly spaced, in any order, but for a gap such as DC."""
    if values.ndim != 1 or len(values) < 3 or values.imag.any():
        return False
    if len(values) < _SHORTEST_AXIS:
        return bool((np.diff(values) == 1).all() and values[0] in (0, 1))
    steps = np.diff(np.sort(values.real))
    return bool(steps.min() > 0 and np.isclose(steps, np.median(steps), 1e-3, 0).mean() > 0.9)


def _chosen(file: Variables, account: Account) -> Variable:
    chosen = file.named("sequence")
    # Names that differ only in a number head the columns of one matrix.
    stems = {re.sub(r"\d+", "", each.key) for each in file.found}
    if file.columns and len(file.found) > 1 and len(stems) == 1:
        name = f"{file.found[0].name} to {file.found[-1].name}"
        chosen = Variable(name, "", np.column_stack([each.values for each in file.found]))
    else:
        if not chosen or chosen.values.size == 1:
            chosen = _only_candidate(file, account)
        account.left_out += [*(e.name for e in file.found if e is not chosen), *file.unread]
    values = np.atleast_1d(np.squeeze(chosen.values))
    if not (finite := np.isfinite(values)).all():
        place = (np.argwhere(~finite)[0] + 1).tolist()
        raise ValueError(
            f"{chosen.name or 'the array'} holds NaN or infinity at {place}, counted from 1; "
            "write 0 for an empty element"
        )
    return Variable(chosen.name, chosen.key, values)


def _only_candidate(file: Variables, account: Account) -> Variable:
    arrays = [each for each in file.found if each.values.size > 1] or file.found
    arrays = [each for each in arrays if not _is_axis(np.squeeze(each.values))] or arrays
    if not arrays:
        raise ValueError(file.unread_note if file.unread else "the file holds no array of numbers")
    if len(arrays) > 1:
        raise ValueError(
            f"the file has the {'columns' if file.columns else 'variables'} "
            f"{', '.join(each.name for each in arrays[:8])}; keep one, name the right one "
            "sequence, or name two real and imag"
        )
    if file.unread and (arrays[0].values.size == 1 or _is_axis(np.squeeze(arrays[0].values))):
        raise ValueError(file.unread_note)
    if file.unread:
        account.doubts.append(f"{arrays[0].name} is taken, and {file.unread_note}")
    return arrays[0]
