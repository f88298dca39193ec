"""Digests of what decides an experiment's results, so that a folder never mixes two experiments."""

import hashlib
from collections import defaultdict

from mse.analyses.evaluation.subjects import Subject
from mse.conditioning.unconditioned import UnconditionedModel
from mse.scenario.grid import Cell
from mse.scenario.loading import Scenario
from mse.storage.fingerprint import fingerprint, own_code_fingerprint


class ExperimentIdentity:
    """Takes in the grid's cells one at a time, so that their models need not all be held."""

    def __init__(self, scenario: Scenario) -> None:
        self._settings = scenario.settings
        self._data, self._models = hashlib.sha256(), hashlib.sha256()
        self._subjects: dict[str, set[str]] = defaultdict(set)

    def add_subject(self, name: str, subject: Subject) -> None:
        """A subject as one cell has it. A grid may vary its settings."""
        self._subjects[name].add(fingerprint(subject))

    def add_cell(self, cell: Cell, variant: Scenario, unconditioned: UnconditionedModel) -> None:
        """A cell's data and operating model. `variant` is the scenario as that cell has it."""
        model, settings = unconditioned.model, variant.settings
        self._data.update(fingerprint(variant.series.digest(), unconditioned.deviations).encode())
        if assumed := variant.series.assumed_years:  # They have no part in the first TAC.
            self._data.update(repr(assumed).encode())
        tables = (unconditioned.settings, settings.observation, settings.implementation)
        sections = [table.model_dump_json() for table in tables]
        sections += [model.interim.model_dump_json()] if model.interim else []
        # Batches record the effect of this.
        sections.append(repr(model.implementation.warns_of_exact_effort))
        early = getattr(model.history, "early", None)
        self._models.update(
            fingerprint(cell.name, cell.weight, model.history.by_effort, early, sections).encode()
        )

    def of_experiment(self) -> dict[str, str]:
        """What must match for a folder to be used again, by the name that a refusal gives it."""
        settings, simulation = self._settings, self._settings.simulation
        return {
            "code": own_code_fingerprint(),  # Or an edited rule would be mixed with its old self.
            "seed": str(settings.seed),
            "data": self._data.hexdigest(),
            "scenario": fingerprint(
                self._models.hexdigest(),
                settings.name,
                simulation.years,
                simulation.fishing_measure,
            ),
        }

    def of_subjects(self) -> dict[str, str]:
        """One for each, so that a later run may add subjects to a folder."""
        return {name: fingerprint(sorted(found)) for name, found in self._subjects.items()}
