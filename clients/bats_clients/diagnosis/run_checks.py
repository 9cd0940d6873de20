"""The checks of `run`: the agents on the PATH, and their models' prices."""

import shutil
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from bats_clients.capping.launch import Launch
from bats_clients.capping.launchers import LAUNCHERS, Launcher
from bats_clients.capping.routing import route_requests
from bats_clients.diagnosis.findings import Check, Passed
from bats_policies.money import format_usd
from bats_server.errors import ConfigError
from bats_server.pricing.model_pricing import ModelPricing
from bats_server.pricing.price_lists import PriceSources
from bats_server.settings import Settings
from bats_server.storage.clock import wall_clock

_SAMPLE_TOKENS = 1000
_NOWHERE = "http://127.0.0.1:1"


def run_checks(settings: Settings) -> dict[str, Check]:
    found = {launcher.PROGRAMS[0]: launcher for launcher in LAUNCHERS if shutil.which(launcher.PROGRAMS[0])}
    checks: dict[str, Check] = {"run": partial(_summary, list(found))}
    for program, launcher in found.items():
        checks[f"run {program}"] = partial(_launch, program, settings)
        checks[f"{program}'s model"] = partial(_models, launcher, settings)
    return checks


async def _summary(programs: list[str]) -> str:
    if programs:
        return f"found {', '.join(programs)}"
    known = ", ".join(each.PROGRAMS[0] for each in LAUNCHERS)
    return f"none of {known} is on the PATH; it caps other agents too"


async def _launch(program: str, settings: Settings) -> Passed:
    """Prepare a launch in a scratch home, and start nothing."""
    with TemporaryDirectory() as folder:
        launch = Launch([program], _NOWHERE, _NOWHERE, Path(folder), Path(folder), {})
        route_requests(launch, settings, lambda _: None)
    return Passed(f"{shutil.which(program)} can be started with a cap", " ".join(launch.warnings))


async def _models(launcher: Launcher, settings: Settings) -> Passed:
    details, warnings = [], []
    for name in launcher.likely_models():
        pricing = ModelPricing(name, PriceSources.of(settings))
        await pricing.look_up(now := wall_clock())
        if not (rates := pricing.rates(_SAMPLE_TOKENS, now)):
            raise ConfigError(f"{name} {pricing.price_warning(now)}")
        shown = (pricing.plain_input_rate(_SAMPLE_TOKENS, now), rates.cached, rates.output)
        details.append(
            f"{name} at {' / '.join(map(format_usd, shown))} a million input / cached / output tokens"
        )
        warnings += [f"{name} {warning}"] if (warning := pricing.price_warning(now)) else []
    return Passed("; ".join(details), "; ".join(warnings))
