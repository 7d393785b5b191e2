"""The `loop` section of a site's config."""

from pydantic import Field

from clearwell.settings import Settings


class LoopSettings(Settings):
    first_plan_s: float = Field(2.0, gt=0, le=3600)  # search time, on the wall clock
    revision_s: float = Field(10.0, gt=0, le=3600)
    evaluations: int | None = Field(None, ge=1)  # replaces both, so that a run can be repeated exactly
    solve_timeout_s: float = Field(300.0, gt=0)  # beyond the search time; then the worker counts as hung

    revise_every_min: float = Field(60.0, ge=5, le=24 * 60)
    boost_every_h: float = Field(1.0, ge=0.25, le=12)
    approve_within_min: float = Field(30.0, ge=1, le=24 * 60)
    device_grace_min: float = Field(10.0, ge=0, le=24 * 60)  # for a device to report that it has moved
    all_clear_mg_l: float = Field(0.01, gt=0)  # unreacted contaminant, at any consumer
