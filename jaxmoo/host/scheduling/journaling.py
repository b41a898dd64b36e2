"""A run's dealings with its journal."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from jaxmoo.core.columns import Labels
from jaxmoo.core.messages import say, warn
from jaxmoo.core.types import Candidates
from jaxmoo.host import source
from jaxmoo.host.journal import telling
from jaxmoo.host.journal.contents import Contents
from jaxmoo.host.journal.entries import Entry, Points, for_search, points, with_error, with_values
from jaxmoo.host.journal.file import explained
from jaxmoo.host.journal.header import header_of
from jaxmoo.host.journal.recorder import Place, Recorder
from jaxmoo.host.problem import HostProblem, host_code, simulator_of
from jaxmoo.host.scheduling.step_rows import StepRows
from jaxmoo.host.session import Answer
from jaxmoo.host.worker import Failure
from jaxmoo.io import settings
from jaxmoo.io.designs import Variables
from jaxmoo.io.matching import Matched

K = TypeVar("K")
_PATIENCE = 1.0  # seconds to wait for another writer


class Journaling:
    def __init__(self, path: Path, problem: HostProblem, words: np.ndarray, retry: bool) -> None:
        self._problem, self.variables = problem, Variables(simulator_of(problem).space)
        self._code_at_start = source.describe(host_code(problem))
        self.recorder = Recorder(path, header_of(problem), _PATIENCE)
        self.seeds = np.ascontiguousarray(words, ">u4").view(">i8").ravel().tolist()
        self._retry_until = self.recorder.last if retry else 0
        self._counts, self._runs = self.recorder.header.counts, [0] * len(words)
        self.start: str | None = None  # stands for `initial`
        self._code_is_new = not self.recorder.tally["ok"]
        if changed := [] if self._code_is_new else source.changes(self.recorder.header.code, self._code_at_start):
            self._warn_of(changed)

    def _warn_of(self, changed: list[str]) -> None:
        try:
            warn(
                f"{source.named(changed)} changed since {self.recorder.path} was begun. The run goes on, and the "
                "stored evaluations keep the values of the earlier code; to start anew, use another path"
            )
        except BaseException:  # warnings may be errors
            self.recorder.close()
            raise

    def identity(self, algorithm: object, initial: object) -> settings.Identity:
        """What makes a call the same run. A budget, a stop rule or an archive does not steer the search."""
        return {"algorithm": algorithm, "initial": self.start or initial}

    def begin(self, algorithm: object, initial: object) -> None:
        recorder, call = self.recorder, self.identity(algorithm, initial)
        resumes, held = any(recorder.runs(self.seeds, call)), recorder.tally["ok"] + recorder.tally["failed"]
        self._runs = recorder.begin_runs(self.seeds, call)
        if held and resumes:
            say(f"resuming from the {held:,} evaluations in {recorder.path}")
        elif held and self.start is None:
            advice = "; to build on them, pass the journal as initial= too" * (initial is None)
            say(
                f"{recorder.path} has {held:,} evaluations from another seed, algorithm or start, so this run has a "
                f"budget of its own{advice}"
            )

    def begin_repeats(self, wanted: Sequence[tuple[Candidates, np.ndarray]]) -> None:
        """From here on, each seed's places are those of the fresh evaluations of these designs with this noise."""
        with explained(self.recorder.path):
            earlier = {id: json.loads(text).get("after run") for id, _, text, _ in self.recorder.file.runs()}
        searches, self._runs = (
            self._runs,
            [
                self.recorder.begin_runs([seed], {"after run": run, "designs": x, "noise": words})[0]
                for seed, run, (x, words) in zip(self.seeds, self._runs, wanted, strict=True)
            ],
        )
        if any(
            new not in earlier and str(run) in earlier.values() for run, new in zip(searches, self._runs, strict=True)
        ):
            say("the search has changed since its survivors were reevaluated, so they are all evaluated afresh")

    def holds(self, entry: Entry) -> bool:
        """Whether its design need not be evaluated again."""
        return entry.status == "ok" or (entry.status == "failed" and entry.id > self._retry_until)

    def find(self, design: str) -> Entry | None:
        return entry if (entry := self.recorder.find(design)) is not None and self.holds(entry) else None

    def points(self, entries: Sequence[Entry]) -> Points:
        return for_search(points(entries, self.variables, self._counts), entries, self._counts[0])

    def stored(self, places: StepRows) -> list[tuple[int, float, Entry]]:
        with explained(self.recorder.path):
            rows = self.recorder.file.places(self._runs[places.seed], places.step)
        return [row for row in rows if 0 <= row[0] < len(places.state)]

    def _place(self, places: StepRows, i: int) -> Place:
        return Place(self._runs[places.seed], places.step, int(i), float(places.outside[i]))

    def reuse(self, filled: Iterable[tuple[StepRows, int, Entry]]) -> None:
        self.recorder.save([], [(self._place(places, i), entry) for places, i, entry in filled])

    def add(
        self,
        answer: Answer[K],
        designs: list[str],
        seed: int | None,
        filled: Iterable[tuple[StepRows, int, int]],
        labels: tuple[Labels, Labels],
    ) -> list[Entry]:
        """`filled` are the places that it goes to, each with the index of its design."""
        outcome, seconds = answer.values, answer.seconds / len(designs)
        new = [
            Entry(0, None if seed is None else self.seeds[seed], "ok", "run", text, seconds=seconds) for text in designs
        ]
        if isinstance(outcome, Failure):
            new = [with_error(entry, outcome.summary, outcome.text) for entry in new]
        else:
            rows = zip(new, np.atleast_2d(outcome), answer.extra or [{}] * len(new), strict=True)
            new = [with_values(entry, values, self._counts, extra) for entry, values, extra in rows]
            self.recorder.learn(labels=labels[0], keys=labels[1].f)
            if self._code_is_new and not self.recorder.tally["ok"]:
                self.recorder.learn(code=source.unchanged(self._code_at_start, host_code(self._problem)))
        try:
            return self.recorder.save(new, [(self._place(places, i), k) for places, i, k in filled])
        except OSError as error:
            lost = f"{new[0].design} gave f={new[0].f}, g={new[0].g}, h={new[0].h}"
            raise OSError(
                error.errno,
                f"{error.strerror}. Its earlier rows are whole, and the same call goes on from them. Lost: {lost}",
            ) from error

    @property
    def has_names(self) -> bool:
        """Whether the function has shown what it calls its results."""
        return bool(self.recorder.tally["ok"])

    def add_known(self, told: Matched) -> None:
        """The rows with results or a failure that it does not have yet."""
        with explained(self.recorder.path):
            contents = Contents(self.recorder.header, list(self.recorder.file.entries()))
        self.recorder.save(telling.entries(contents, told.only(told.done | told.failed), "initial"))

    def mark_as_outage(self, entries: Iterable[Entry], step: int) -> None:
        """Their designs were not at fault, so they are evaluated again. The steps after `step` are asked for anew."""
        with self.recorder.file.saving():
            self.recorder.file.drop_places((run, step) for run in self._runs)
        self.recorder.save([entry._replace(status="outage") for entry in entries])

    def close(self) -> None:
        try:
            if self._code_is_new and self.recorder.header.code:  # without what the run itself has changed since
                self.recorder.learn(code=source.unchanged(self.recorder.header.code, host_code(self._problem)))
                with suppress(OSError):
                    self.recorder.save([])
        finally:
            self.recorder.close()
