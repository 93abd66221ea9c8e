"""What the sidecars of earlier format versions lack. Each version has only added parts."""

from itertools import zip_longest
from typing import Any

from fcstats._messages import Notice, code_of

FORMAT_VERSION = 5
Sidecar = dict[str, Any]


def is_sealed(description: Sidecar) -> bool:
    """Since format 3, a sidecar has a checksum of what it says of its matrices."""
    return bool(description["FormatVersion"] >= 3)


def lacks_null_mean(description: Sidecar) -> bool:
    """Format 1 did not save it, and only for a test of one term does it follow from the rest."""
    lags = description["SourceOrders"] or description["Orders"] or [1]
    several_terms = description["Settings"].get("groups") or max(lags) > 1
    saved = {"null_mean", "compact"} & set(description["SHA256"])
    return bool(several_terms) and not saved


def lacks_identity(run: dict[str, Any]) -> bool:
    """Format 1 did not record whose scan a result is."""
    return "Identity" not in run


def subject_is_a_path(settings: dict[str, Any]) -> bool:
    """Format 1 saved the input's path where its name marked no subject."""
    subject = str(settings.get("subject", ""))
    return "scan" not in settings and ("/" in subject or "\\" in subject)


def saved_notices(run: dict[str, Any]) -> list[str]:
    """Return the warnings in a sidecar's record of its run. Before format 3 they had no codes."""
    pairs = zip_longest(run.get("Notices", []), run.get("NoticeCodes", []), fillvalue="")
    return [Notice(text, code=code) for text, code in pairs]


def settings_with_warnings(description: Sidecar) -> dict[str, Any]:
    """Add the warnings of the result's run, which before format 4 its settings did not hold."""
    warnings = {code_of(text): str(text) for text in saved_notices(description.get("Run", {}))}
    return description["Settings"] | ({"warnings": warnings} if warnings else {})


def comparison_settings(description: Sidecar) -> dict[str, Any]:
    """Before format 4, errors were always robust, and of networks only the names were saved."""
    settings: dict[str, Any] = {"variance": "robust"} | description["Settings"]
    if "inputs" not in settings and settings.get("by_network"):
        settings["networks"] = sorted(description["Labels"])
    return settings
