"""What a file leaves open, as questions that options answer. One refusal gathers all of them."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from paxcast.data.errors import PaxcastError
from paxcast.data.settings import STATUS_SETTINGS, InputSettings

MEANINGS = dict(zip(("travelled", "cancelled", "no-show"), STATUS_SETTINGS, strict=True))
"""What a status can mean, and the setting that lists the statuses of each meaning."""
_SEVERAL = ("id", "value", "known")
_SINGLE = ("date", "sheet", "date_order", "decimal", "encoding", "repeats", "measure", "per")


@dataclass(frozen=True)
class Question:
    """Something that only the user knows about a file."""

    text: str
    setting: str
    """The key of `[input]` that answers it, or "status"."""
    choices: Sequence[str]
    likeliest: Sequence[str] = ()
    """Empty where it is the first choice."""
    key: str = ""
    """The role that `columns` is to name, or the status whose meaning is asked."""

    @property
    def guess(self) -> Sequence[str]:
        return self.likeliest or self.choices[:1]

    @property
    def takes_several(self) -> bool:
        return self.setting in _SEVERAL

    def answered(self, options: Mapping[str, Any], answer: Sequence[str]) -> dict[str, Any]:
        """Add an answer to some keys of `[input]`."""
        if self.setting == "columns":
            return {**options, "columns": {**(options.get("columns") or {}), self.key: answer[0]}}
        if self.setting == "status":
            setting = MEANINGS[answer[0]]
            return {**options, setting: (*(options.get(setting) or ()), self.key)}
        return {**options, self.setting: tuple(answer) if self.takes_several else answer[0]}


class Unclear(PaxcastError):
    """A file can be read in several ways, and options can say which is right."""

    def __init__(self, reason: str, questions: Sequence[Question], file: str = "") -> None:
        super().__init__(reason, questions, file)
        self.reason, self.questions, self.file = reason, questions, file

    def __str__(self) -> str:
        return f"{self.reason} {self.condition}, add `{shlex.join(as_flags(self.guessed({})))}`."

    @property
    def condition(self) -> str:
        return "If this guess is right" if len(self.questions) == 1 else "If these guesses are right"

    def guessed(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Add the likeliest answers to some keys of `[input]`."""
        for question in self.questions:
            options = question.answered(options, question.guess)
        return dict(options)


def gathered(first: Unclear, settings: InputSettings, read: Callable[[InputSettings], object]) -> Unclear:
    """Read a file again with the likeliest answers, until it raises no further question."""
    while True:
        try:
            read(settings.model_copy(update=first.guessed(dict(settings))))
        except Unclear as error:
            asked = {(question.setting, question.key) for question in first.questions}
            if all((question.setting, question.key) not in asked for question in error.questions):
                sentences = [part for part in error.reason.split(". ") if part not in first.reason]
                first = Unclear(
                    f"{first.reason} {'. '.join(sentences)}", [*first.questions, *error.questions]
                )
                continue
        except PaxcastError as error:
            return Unclear(f"{first.reason} It may have another fault too: {error}", first.questions)
        return first


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """Write keys of `[input]` as the command's options."""
    pairs = [(name, each) for name in _SEVERAL for each in options.get(name) or ()]
    pairs += [(name.replace("_", "-"), options[name]) for name in _SINGLE if options.get(name)]
    pairs += [("column", f"{role}={name}") for role, name in (options.get("columns") or {}).items()]
    for meaning, setting in MEANINGS.items():
        pairs += [("status", f"{word}={meaning}") for word in options.get(setting) or ()]
    words = [word for name, value in pairs for word in (f"--{name}", value)]
    return [*words, "--differences"] if options.get("differences") else words


def which_column(role: str, what: str, choices: Sequence[str]) -> Question:
    return Question(f"Which column holds {what}?", "columns", choices, key=role)
