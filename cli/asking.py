"""Settling what a file leaves open: by asking at a terminal, and elsewhere by a command to paste."""

import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from paxcast.cli.terminal import say
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.questions import Question, Unclear, as_flags
from paxcast.flows.results.summary import Incomplete
from paxcast.flows.settings.secrets import secrets_in

Options = dict[str, Any]
"""Keys of [input]."""
_CHOICES_SHOWN = 60


def at_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())


def until_clear(work: Callable[[Options], None], options: Options, file: str) -> None:
    """Do some work on a file. At a terminal, ask what it leaves open and try again."""
    while True:
        try:
            return work(options)
        except Unclear as error:
            if error.file != file or not at_terminal():
                raise
            options = _asked(error, options)


def ingest_each(
    ingest: Callable[[Sequence[str], Options], None], files: Sequence[str], options: Options, flags: list[str]
) -> None:
    """Ingest files, and settle each unclear one on its own. `flags` are the command's other options."""
    try:
        return ingest(files, options)
    except Incomplete as error:
        unclear, faults = error.summary.unclear, list(error.summary.failures)
        if not unclear:
            raise
    answers = options
    given = {str(Path(file)): file for file in files}
    for path, refusal in unclear.items():
        faults.remove(str(refusal))
        place = given.get(path, files[0])
        if path not in given and (len(files) > 1 or len(unclear) > 1 or secrets_in(place, {})):
            # It is a copy of one of several files on a server, or its address must not be shown.
            faults.append(str(refusal))
            continue
        if not at_terminal():
            command = shlex.join(["paxcast", "ingest", place, *as_flags(refusal.guessed(options)), *flags])
            faults.append(f"{refusal.reason} {refusal.condition}, run:\n  {command}")
            continue
        try:
            # The answers about the last file are remembered, and may settle this one too.
            answers = _asked(refusal, options) if answers is options else dict(options)
            ingest_each(ingest, [place], answers, flags)
        except PaxcastError as failure:
            faults.append(str(failure))
    if faults:
        raise PaxcastError("\n".join(faults))
    return None


def _asked(error: Unclear, options: Options) -> Options:
    """Add the answers to the options. Guesses raised the later questions, which lapse if one is wrong."""
    say(error.reason.replace(" was refused. ", ": ", 1), "yellow")
    before = options
    for question in error.questions:
        answer = _ask(question)
        options = question.answered(options, answer)
        if [*answer] != [*question.guess] and question.setting != "status":
            break
    if as_flags(options) == as_flags(before):
        raise error
    say(f"Reading it with {shlex.join(as_flags(options))}", "dim")
    return options


def _ask(question: Question) -> Sequence[str]:
    numbered = {str(number): choice for number, choice in enumerate(question.choices, 1)}
    say(f"\n{question.text}", "bold")
    for number, choice in [*numbered.items()][:_CHOICES_SHOWN]:
        say(f"  {number:>2}  {choice}")
    guess = " ".join(number for number, choice in numbered.items() if choice in question.guess)
    wanted = "Numbers" if question.takes_several else "Number"
    while True:
        try:
            typed = input(f"{wanted} [{guess}]: ").strip()
        except EOFError:
            raise PaxcastError("No answer was given, so the file was not read.") from None
        picks = typed.replace(",", " ").split()
        if not typed:
            return question.guess
        if picks and all(pick in numbered for pick in picks) and (question.takes_several or len(picks) == 1):
            return [numbered[pick] for pick in dict.fromkeys(picks)]
        if typed in question.choices:
            return [typed]
        say(f"Choose from 1 to {len(numbered)}, or press Ctrl+C to stop.")
