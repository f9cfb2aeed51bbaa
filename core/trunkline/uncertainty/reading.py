"""Reads scenarios. Rows name their scenario in the column that otherwise holds a period."""

from __future__ import annotations

import attrs

from trunkline.inputs.assembly import Assembly
from trunkline.inputs.drafts import Draft
from trunkline.network import Periods
from trunkline.tables import Attachment
from trunkline.uncertainty.table import Scenarios


class ScenarioAssembly(Assembly):
    def _key(self, draft: Draft, key: str, mend: str) -> str:
        timed = key == "scenario" and issubclass(draft.cls, Attachment)
        return super()._key(draft, "period" if timed and key not in draft.fields else key, mend)

    def _split_extensions(self) -> None:
        super()._split_extensions()
        if Scenarios.name in self.drafts and Periods.name not in self.drafts:
            for draft in (d for d in self.drafts.values() if issubclass(d.cls, Attachment)):
                draft.fields["period"] = attrs.evolve(draft.fields["period"], refers=Scenarios.name)
