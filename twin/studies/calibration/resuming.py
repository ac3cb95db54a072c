"""Finished simulations, kept on disk so that an interrupted calibration need not repeat them.

The first line states the version and the inputs. Each further line is one batch, and one that is damaged is run again.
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


class SavedWork:
    def __init__(self, path: Path, fingerprint: str) -> None:
        self.path, self._fingerprint = path, fingerprint
        self._batches: dict[str, bytes] = {}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lines = path.read_bytes().split(b"\n") if path.exists() else []
            ours = bool(lines) and self._is_ours(lines[0])
            self.discarded = bool(lines) and not ours
            if ours:
                for line in lines[1:]:
                    self._read(line)
            with path.open("a" if ours else "w", encoding="ascii") as stream:  # a line that was cut off is ended
                stream.write("\n" if ours else json.dumps({"version": VERSION, "inputs": fingerprint}) + "\n")
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another --out.") from None

    def __len__(self) -> int:
        return len(self._batches)

    def _is_ours(self, header: bytes) -> bool:
        try:
            stated = json.loads(header)
            newer, same = stated["version"] > VERSION, stated.get("inputs") == self._fingerprint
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
        """Flattened."""
        return np.frombuffer(self._batches[key], "<f8") if key in self._batches else None

    def put(self, key: str, errors: Floats) -> None:
        self._batches[key] = raw = errors.astype("<f8").tobytes()
        batch = {"sets": key, "errors": base64.b64encode(raw).decode(), "check": zlib.crc32(key.encode() + raw)}
        with self.path.open("a", encoding="ascii") as stream:
            stream.write(json.dumps(batch) + "\n")
