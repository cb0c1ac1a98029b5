"""Opens a SigMF recording, and says what is wrong with one that cannot be used."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import RunError, printable
from nrisac.grid.numerology import Numerology

_SUFFIXES = (".sigmf-meta", ".sigmf-data")
_MOST_META_BYTES = 2**28
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


class Recording:
    """`fields` are its global fields."""

    def __init__(self, path: Path) -> None:
        import sigmf

        stem = path.with_suffix("") if path.suffix in _SUFFIXES else path
        self.meta_path, data_path = (Path(f"{stem}{suffix}") for suffix in _SUFFIXES)
        try:
            with self.meta_path.open("rb") as file:
                meta = json.loads(file.read(_MOST_META_BYTES))
            self.fields: dict[str, Any] = dict(meta["global"])
            self._captures = [dict(each) for each in meta.setdefault("captures", [])]
            ends = [
                int(each["core:sample_start"]) + int(each.get("core:sample_count", 0))
                for each in self._captures + meta.setdefault("annotations", [])
            ]
            kind = sigmf.sigmffile.dtype_info(self.fields["core:datatype"])
            self.channels = int(self.fields.get("core:num_channels", 1))
            size = kind["sample_size"] * self.channels
            self.num_samples, left_over = divmod(data_path.stat().st_size, size)
        except OSError as error:
            raise self.fault(
                f"cannot read {error.filename} ({error.strerror}); check the path"
            ) from None
        except (*_MALFORMED, sigmf.error.SigMFError) as error:
            raise self.fault(f"this is not SigMF metadata ({error!r})") from None
        if not kind["is_complex"]:
            raise self.fault("the samples are real; record I and Q, as cf32_le or ci16_le")
        if self.fields.get("core:trailing_bytes") or any(
            c.get("core:header_bytes") for c in self._captures
        ):
            raise self.fault("the data file holds more than samples; save it as plain SigMF")
        promised = max(ends, default=0) - int(self.fields.get("core:offset", 0))
        if left_over or not self.num_samples or promised > self.num_samples:
            raise self.fault(
                f"{data_path.name} is truncated: it ends after {self.num_samples} whole samples"
                + (
                    f", and the metadata describes {promised}"
                    if promised > self.num_samples
                    else ""
                )
                + "; copy or record it again"
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                unhashed = "core:sha512" not in self.fields
                self._file = sigmf.SigMFFile(meta, str(data_path), skip_checksum=unhashed)
        except sigmf.error.SigMFError as error:
            raise self.fault(
                f"{data_path.name} is truncated or changed ({error}); copy or record it again"
            ) from None

    def fault(self, message: str) -> RunError:
        return RunError(printable(f"{self.meta_path}: {message}"))

    def read(self, start: int, count: int) -> Array:
        """[count] samples of the first channel, zero outside the recording."""
        return self.read_channels(start, count, 1)[0]

    def read_channels(self, start: int, count: int, channels: int) -> Array:
        """`read` for the first `channels`, [channels, count]."""
        samples = np.zeros((channels, count), np.complex64)
        first, stop = max(start, 0), min(start + count, self.num_samples)
        if first < stop:
            found = self._file.read_samples(first, stop - first)
            samples[:, first - start : stop - start] = found.reshape(stop - first, -1).T[:channels]
        if not np.isfinite(samples).all():
            raise self.fault("some samples are NaN or infinite; check core:datatype")
        return samples

    def require(self, numerology: Numerology) -> None:
        """Refuse a sample rate or a centre frequency that is not the scenario's."""
        rate, spacing = self.fields.get("core:sample_rate"), numerology.spacing_hz
        if not isinstance(rate, int | float) or not 0 < rate < math.inf:
            raise self.fault("it states no sample rate; add core:sample_rate")
        if not math.isclose(rate, numerology.sample_rate_hz, rel_tol=1e-7):
            size = round(rate / spacing)
            fits = (
                math.isclose(rate, size * spacing, rel_tol=1e-7) and size >= 12 * numerology.num_prb
            )
            raise self.fault(
                f"its sample rate is {rate:.9g} Hz, and the scenario's "
                f"{numerology.sample_rate_hz:.9g}; "
                + (f"set carrier.fft_size to {size} if it was sent so, or " if fits else "")
                + "resample it"
            )
        for frequency in (each.get("core:frequency") for each in self._captures):
            if (
                isinstance(frequency, int | float)
                and frequency
                and abs(frequency - numerology.frequency_hz) > 0.01 * spacing
            ):
                raise self.fault(
                    f"its centre frequency is {frequency:.12g} Hz, and the scenario's "
                    f"{numerology.frequency_hz:.12g}; set carrier.frequency_hz"
                )
        if len(self._captures) > 1 and any("core:global_index" in each for each in self._captures):
            gaps = {
                each.get("core:global_index", 0) - each["core:sample_start"]
                for each in self._captures
            }
            if len(gaps) > 1:
                raise self.fault("samples were dropped between its captures; split it there")
