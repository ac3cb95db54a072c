"""Finished simulations, kept on disk so that an interrupted calibration need not repeat them.

The file is JSON Lines. Its first line gives the format's version and a fingerprint of the inputs. Each further line
holds the errors of one batch with a checksum. A batch whose line is damaged is simulated again.
"""

from __future__ import annotations

import base64
import hashlib
import json
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from connectors.errors import InputError
from twin.basics.arrays import Floats
from twin.studies.calibration.experiment import Sets

VERSION = 1


class SavedSimulations:
    def __init__(self, path: Path, fingerprint: str) -> None:
        """Loads the batches in ``path``. A damaged file, or one from other inputs, is ``discarded`` and replaced."""
        self.path = path
        self._fingerprint = fingerprint
        self._batches: dict[str, bytes] = {}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lines = path.read_bytes().split(b"\n") if path.exists() else []
            matches = bool(lines) and self._has_same_inputs(lines[0])
            self.discarded = bool(lines) and not matches
            if matches:
                for line in lines[1:]:
                    self._read(line)
            with path.open("a" if matches else "w", encoding="ascii") as stream:
                if matches:
                    stream.write("\n")  # ends a last line that an interruption cut off
                else:
                    stream.write(json.dumps({"version": VERSION, "inputs": fingerprint}) + "\n")
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another --out.") from None

    def __len__(self) -> int:
        return len(self._batches)

    def _has_same_inputs(self, header: bytes) -> bool:
        try:
            stated = json.loads(header)
            newer = stated["version"] > VERSION
            same = stated.get("inputs") == self._fingerprint
        except (ValueError, LookupError, TypeError, RecursionError):
            return False
        if newer:
            raise InputError(f"{self.path}: is from a newer release. Upgrade Plant Twin, or delete the file.")
        return bool(same)

    def _read(self, line: bytes) -> None:
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            batch = json.loads(line)
            errors = base64.b64decode(batch["errors"])
            if zlib.crc32(str(batch["sets"]).encode() + errors) == batch["check"]:
                self._batches[batch["sets"]] = errors

    def key(self, sets: Sets) -> str:
        whole = b"".join(name.encode() + values.tobytes() for name, values in sets.items())
        return hashlib.sha256(self._fingerprint.encode() + whole).hexdigest()

    def get(self, key: str) -> Floats | None:
        """The saved errors of a batch as a flat array, or None if it has not been simulated."""
        return np.frombuffer(self._batches[key], "<f8") if key in self._batches else None

    def put(self, key: str, errors: Floats) -> None:
        raw = errors.astype("<f8").tobytes()
        self._batches[key] = raw
        batch = {"sets": key, "errors": base64.b64encode(raw).decode(), "check": zlib.crc32(key.encode() + raw)}
        with self.path.open("a", encoding="ascii") as stream:
            stream.write(json.dumps(batch) + "\n")
