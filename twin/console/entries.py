"""What the routes that change something have in common: an entry's note, the answer, and the record of the action."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from connectors.records import Action
from twin.console.accounts import User

Note = Annotated[str, Field(max_length=500)]


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    note: Note = ""

    def action(self, user: User, name: str, signal: str, detail: str) -> Action:
        return Action(time.time(), user.name, name, signal, ". ".join(filter(None, [detail, self.note])))


@dataclass(frozen=True)
class Done:
    message: str
