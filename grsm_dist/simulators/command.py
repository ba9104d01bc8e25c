"""Runs a simulator that is a program: with no shell, each run in a folder of its own."""

import contextlib
import os
import select
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

from grsm_dist.errors import InputError, blaming
from grsm_dist.processes import adopt_orphans, die_with_parent, end_children
from grsm_dist.simulators.bundle import Code
from grsm_dist.simulators.config import SimulatorConfig
from grsm_dist.simulators.declared import MAX_FILE_BYTES, DeclaredOutputs
from grsm_dist.simulators.outcome import BAD_OUTPUT, EXCEPTION, Result, death, failure
from grsm_dist.simulators.outputs import MAX_OUTPUT_BYTES, read_outputs
from grsm_dist.simulators.run_folder import kept_files, run_folder
from grsm_dist.simulators.shell import script_among
from grsm_dist.simulators.templates import Deck, Template
from grsm_dist.spec.formulas import FormulaError

if TYPE_CHECKING:
    from grsm_dist.spec.model import Spec

_PIPE_BYTES = 2**20
"""No pipe holds more, so one read of this size empties it."""


@dataclass(frozen=True)
class CommandTemplate:
    """All of a command that is filled in for each run."""

    arguments: list[Template]
    decks: dict[str, Deck]
    output_file: Template | None

    @classmethod
    def of(cls, config: SimulatorConfig, read: Callable[[str], bytes]) -> Self:
        """Raises `InputError` for a placeholder that names nothing. `read` gives a file of the simulator."""
        examples, formulas = config.examples, config.fills_formulas
        with blaming("simulator.command"):
            arguments = [Template.parse(argument, examples, formulas) for argument in shlex.split(config.entry)]
            if any("\0" in str(examples[name]) for argument in arguments for name in argument.names):
                raise InputError("a parameter holds a NUL character, which no argument can. Put it in a template")
            if (script := script_among(shlex.split(config.entry))) is not None:
                arguments[script] = arguments[script].for_shell(config.words)
        decks = {}
        for name in config.templates:
            with blaming(f"simulator.templates: {name}"):
                decks[name] = Deck.parse(read(name), examples, formulas)
        with blaming("simulator.output"):
            output = Template.parse(config.output_file, examples, formulas) if config.output_file else None
        return cls(arguments, decks, output)

    @property
    def templates(self) -> list[Template]:
        """Those that reach the program."""
        return [*self.arguments, *(deck.template for deck in self.decks.values())]


def check_placeholders(spec: "Spec", code: Code) -> None:
    config = SimulatorConfig.of(spec, code)
    DeclaredOutputs(config)
    if config.is_command:
        # A format or a deck's encoding that suits the start may not suit every choice.
        kinds = [
            list(
                {
                    each if isinstance(each, str) else type(each): each for each in given.choices or [given.start]
                }.values()
            )
            for given in spec.inputs.values()
        ]
        for turn in range(max(map(len, kinds))):
            start = tuple(own[turn % len(own)] for own in kinds)
            CommandTemplate.of(replace(config, start=start), code.contents.__getitem__)


def check_installed(config: SimulatorConfig) -> None:
    """For runs on this machine: a program that does not travel with the study must be here."""
    program = shlex.split(config.entry)[0] if config.is_command else "./"
    is_filled_in = "{" in program and " " not in program
    if not program.startswith("./") and not is_filled_in and not shutil.which(program, path=config.env.get("PATH")):
        mend = "Give each argument as an item of its own" if " " in program else "Install it, or give its path"
        raise InputError(f"simulator.command: there is no program {program!r} on this machine. {mend}")


class Command:
    """Lives in a simulator process, whose only children are its runs. Its owner keeps the tail of what it prints."""

    def __init__(self, config: SimulatorConfig, root: Path, scratch: Path) -> None:
        self._config, self._root, self._scratch = config, root, scratch
        self._forms = CommandTemplate.of(config, lambda name: (root / name).read_bytes())
        self._declared = DeclaredOutputs(config)
        self._copied = [name for name in config.data if name not in config.templates]
        adopt_orphans()

    def call(self, point: Sequence[Any], seed: int) -> Result:
        values = self._config.values(point, seed)
        try:
            # A run that writes no output must fail, and not be given an old one.
            stale = self._declared.files(values)
            with run_folder(self._scratch, self._root, [name for name in self._copied if name not in stale]) as folder:
                for name, deck in self._forms.decks.items():
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / name).write_bytes(deck.fill(values))
                    (folder / name).chmod((self._root / name).stat().st_mode | 0o200)
                return self._run(folder, values)._replace(kept=kept_files(folder, self._config.keep))
        except FormulaError as error:
            return failure(BAD_OUTPUT, str(error))
        except OSError as error:
            return failure(EXCEPTION, f"The run's folder in {self._scratch.parent} failed: {error.strerror}.")

    def _run(self, folder: Path, values: Mapping[str, Any]) -> Result:
        arguments = [argument.fill(values) for argument in self._forms.arguments]
        whole = self._scratch / "printed" if self._declared.reads_printing else None
        with whole.open("wb") if whole else contextlib.nullcontext() as record:
            try:
                process = _start(arguments, folder)
            except OSError as error:
                mend = (
                    "It must be on the node, built for it, and if it is a script begin with #! and have Unix line ends"
                )
                return failure(
                    EXCEPTION, f"The program {arguments[0]!r} could not be started: {error.strerror}. {mend}."
                )
            code, printed = _follow(process, record)
        return (
            death(code)
            if code
            else self._declared.complete(self._given(folder, values, printed), values, folder, whole)
        )

    def _given(self, folder: Path, values: Mapping[str, Any], printed: bytes) -> Result:
        """The outputs that the program names by itself."""
        required, bare = self._config.returned, self._config.takes_bare_number
        if self._forms.output_file is None:
            return read_outputs(printed, required, "what the command printed", bare)
        name = self._forms.output_file.fill(values)
        if not os.path.isfile(folder / name):
            left = ", ".join(sorted(os.listdir(folder))[:20]) or "nothing"
            return failure(BAD_OUTPUT, f"The command wrote no file {name}. Its folder holds: {left}.")
        with (folder / name).open("rb") as file:
            file.seek(max(os.fstat(file.fileno()).st_size - MAX_OUTPUT_BYTES - 4, 0))
            return read_outputs(file.read(MAX_OUTPUT_BYTES + 4), required, name, bare)


def _start(arguments: list[str], folder: Path) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        arguments,
        cwd=folder,
        env={**os.environ, "PWD": str(folder)},
        stdout=subprocess.PIPE,
        # A script's `kill 0` must not reach this process. Only on Linux can the supervisor find another group.
        process_group=0 if sys.platform == "linux" else None,
        preexec_fn=die_with_parent,
    )


def _follow(process: "subprocess.Popen[bytes]", record: BinaryIO | None) -> tuple[int, bytes]:
    """The exit code, and the end of standard output; all of it goes to `record`. What is left running is killed."""
    printed = bytearray()
    with process:
        for chunk in _printing(process):
            sys.stdout.buffer.write(chunk)
            sys.stdout.buffer.flush()
            if record and record.tell() <= MAX_FILE_BYTES:
                record.write(chunk)
            printed += chunk
            del printed[: -MAX_OUTPUT_BYTES - 4]
        process.wait()
    end_children()
    return process.returncode, bytes(printed)


def _printing(process: "subprocess.Popen[bytes]") -> Iterator[bytes]:
    """Ends with the program, even if something that it started still holds the pipe."""
    assert process.stdout is not None
    ended = False
    while not ended:
        ended = process.poll() is not None
        if select.select([process.stdout], [], [], 0 if ended else 0.05)[0]:
            if not (chunk := os.read(process.stdout.fileno(), _PIPE_BYTES)):
                return
            yield chunk
