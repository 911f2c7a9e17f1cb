"""The answer of a basin study, in a few sentences."""

from collections import Counter

import numpy as np
import xarray as xr

from swingsim._base.errors import counted
from swingsim._results.dataset.attributes import settings_of
from swingsim._results.dataset.loops import winding_of
from swingsim._results.text.display import text_of


def finding_of(result: xr.Dataset) -> str:
    parts = (_shares_sentence, _weakest_sentence, _trip_sentence, _loop_sentence, _motion_sentence, _later_sentence)
    return "".join(part(result) for part in parts)


def _shares_sentence(result: xr.Dataset) -> str:
    runs, states = counted(result.sizes["sample"], "run"), present(result, "locked")
    verbs = {
        "neutral": "come to rest on a continuous family of states",
        "drifting": "keep slipping",
        "oscillating": "keep swinging",
        "undecided": "are undecided",
        "failed": "failed",
        "isolated": "leave no two nodes connected",
    }
    parts = [f"{percent(share)} {verb}" for kind, verb in verbs.items() if (share := share_of(result, kind))]
    if "returned" in result and ("node_fraction" in result or "no_slip_fraction" in result):
        returned = result["fraction"].values[result["returned"].values].sum()
        if elsewhere := result["fraction"].values[states[~result["returned"].values[states]]].sum():
            parts.insert(0, f"{percent(elsewhere)} lock into another state")
        back = f"{percent(returned)} return to the state that was kicked"
        if "no_slip_fraction" in result:
            back += f" ({percent(float(result['no_slip_fraction']))} without a pole slip)"
        return f"Of {runs}, {_joined([back, *parts])}."
    if len(states):
        target = "one stable state" if len(states) == 1 else f"one of {len(states):,} stable states"
        parts.insert(0, f"{percent(share_of(result, 'locked'))} lock into {target}")
    top = f" The largest basin takes {percent(result['fraction'].values[states[0]])}." if len(states) > 1 else ""
    return f"Of {runs}, {_joined(parts)}.{top}"


def _weakest_sentence(result: xr.Dataset) -> str:
    sentences = ""
    for name, words in (("node_fraction", ""), ("node_no_slip_fraction", " without a pole slip")):
        if name not in result:
            continue
        ends = (result[name + end].isel(fate=0, missing_dims="ignore").values for end in ("", "_low", "_high"))
        share, low, high = ends
        repeats = bool(words) and np.array_equal(share, result["node_fraction"].values[:, 0], equal_nan=True)
        if np.nanmin(share) < 1 and np.nanmax(share) > 0 and not repeats:
            weakest = int(np.nanargmin(share))
            doubt = ", within the sampling error of other nodes" * bool((np.delete(low, weakest) < high[weakest]).any())
            node = result["node"].values[weakest]
            sentences += f' Node "{node}" has the lowest basin stability{words}, {percent(share[weakest])}{doubt}.'
    return sentences


def _trip_sentence(result: xr.Dataset) -> str:
    if "tripped" not in result:
        return ""
    shares = Counter[str]()
    for text, share in zip(result["tripped"].values.tolist(), result["fraction"].values, strict=True):
        shares.update(dict.fromkeys(filter(None, text.split("; ")), share))
    if not shares.total():
        return " The protection acts in none of the runs."
    (action, share), acts = shares.most_common(1)[0], result["fraction"].values[result["tripped"].values != ""].sum()
    return f" The protection acts in {percent(acts)} of the runs, most often with the {action} ({percent(share)})."


def _loop_sentence(result: xr.Dataset) -> str:
    if "bus_winding" not in result and "tripped" not in result:
        return ""
    share = result["fraction"].values[np.nan_to_num(winding_of(result).values).any(axis=1)].sum()
    return f" A loop flow remains in {percent(share)} of the runs." if share else ""


def _motion_sentence(result: xr.Dataset) -> str:
    if "motion" not in result:
        return ""
    motion = result["motion"].values
    parts = [
        f"{name} in {percent(result['fraction'].values[motion == name].sum())}"
        for name in ("periodic", "quasi-periodic", "chaotic")
        if (motion == name).any()
    ]
    unknown = np.isin(result["kind"].values, ("drifting", "oscillating")) & np.isin(motion, ("", "undecided"))
    if parts and (rest := result["fraction"].values[unknown].sum()):
        parts.append(f"not known in {percent(rest)}")
    return f" The motion is {_joined(parts)} of all runs." if parts else ""


def _later_sentence(result: xr.Dataset) -> str:
    """What became of the unlocked runs that were followed beyond t_max."""
    if "followed_runs" not in result or not (count := int(result["followed_runs"])):
        return ""
    followed = f"Of {counted(count, 'unlocked run')} followed to time {float(result['followed_until']):g}"
    if not (locked := int(result["followed_locked"])):
        changed = count - int(result["followed_unchanged"])
        return f" {followed}, none locked{f', and {changed:,} moved to another outcome' * bool(changed)}."
    total = f"{float(result['locked_fraction'] + result['late_locked_fraction']):.0%} of all"
    if "late_locked_fraction_low" in result:
        ends = (result[f"locked_fraction_{end}"] + result[f"late_locked_fraction_{end}"] for end in ("low", "high"))
        # The pixels of a slice have no interval.
        total += " ({:.0%} to {:.0%})".format(*np.minimum(list(ends), 1.0)) * ("slice_label" not in result)
    t_max = settings_of(result)["t_max"]
    return f" That holds at t_max = {t_max:g}. {followed}, {locked:,} locked, so about {total} do by then."


def present(result: xr.Dataset, kind: str) -> np.ndarray:
    """The outcomes of a kind that some sample came to, the most common first."""
    count = result["count"].values
    chosen = np.flatnonzero((result["kind"].values == kind) & (count > 0))
    return chosen[np.argsort(-count[chosen], kind="stable")]


def share_of(result: xr.Dataset, kind: str) -> float:
    return float(result["count"].values[result["kind"].values == kind].sum() / result.sizes["sample"])


def percent(share: float) -> str:
    return text_of("share", share)


def _joined(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
