"""From a config's path to a validated config and its open network."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from clearwell.errors import InputError
from clearwell.network.supply import HydraulicSettings
from clearwell.settings import UnknownKeyError
from clearwell_adapters.config.document import Document, Place, read_document
from clearwell_adapters.config.lists import expand_lists
from clearwell_adapters.config.schema import Config
from clearwell_adapters.epanet.model import EpanetModel, find_network
from clearwell_adapters.files.layout import read_layout, with_layout
from clearwell_adapters.files.text import read_text

_MOST_FAULTS_SHOWN = 10
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class OpenSite:
    config: Config
    model: EpanetModel
    path: Path

    @property
    def files(self) -> tuple[Path, Path]:
        """The config and the network."""
        return self.path, find_network(self.config.network, self.path.parent)

    def resolve(self, relative: str | Path) -> Path:
        """Paths in a config are relative to the config; "clearwell:<file>" is one that Clearwell ships."""
        if str(relative).startswith("clearwell:"):
            return shipped_config(str(relative).removeprefix("clearwell:"))
        return self.path.parent / Path(relative).expanduser()


def shipped_config(name: str) -> Path:
    """A file of config/: inside the package when installed from the wheel, else in the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "shipped" / name
    return installed if installed.exists() else package.parents[1] / "config" / name


def open_site(path: Path | str, *, layout: bool = True) -> OpenSite:
    """With `layout` off, the layout file is not read, so that a missing or stale one can be made again."""
    document = read_document(Path(path))
    if not isinstance(document.data.get("network"), str):
        _validate(Config, document.data, document)  # names the missing or misspelt key
    settings = _validate(HydraulicSettings, document.data.get("hydraulics", {}), document, ("hydraulics",))
    try:
        network_path = find_network(document.data["network"], document.path.parent)
        text = read_text(network_path)
    except InputError as error:
        raise InputError(f"{document.where(('network',))}: {error}") from None
    model = EpanetModel(text, settings, str(network_path))
    expand_lists(document, model.network)
    config = _validate(Config, document.data, document, context={"network": model.network})
    site = OpenSite(config, model, document.path)
    if not (layout and config.layout):
        return site
    try:
        return replace(
            site, config=with_layout(config, read_layout(site.resolve(config.layout), model.network))
        )
    except InputError as error:
        raise InputError(f"{document.where(('layout',))}: {error}") from None


def _validate(
    model: type[Model],
    data: Any,
    document: Document,
    under: Place = (),
    context: dict[str, Any] | None = None,
) -> Model:
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        faults = []
        for fault in error.errors()[:_MOST_FAULTS_SHOWN]:
            place = (*under, *(part for part in fault["loc"] if part != "[key]"))
            cause = fault.get("ctx", {}).get("error")
            if isinstance(cause, UnknownKeyError):
                place = (*place, cause.key)
            message = "is required" if fault["type"] == "missing" else str(cause or fault["msg"])
            faults.append(f"{document.where(place)}: {message}")
        raise InputError("\n".join(faults)) from None
