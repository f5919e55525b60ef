"""Works out what recorded runs delivered, by the same rules as the status."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from shared.network import Network

_KEYS = ["run", "slot", "ue"]


def _other_controllers(
    proposals: pd.DataFrame, results: pd.DataFrame, settings: pd.DataFrame
) -> pd.DataFrame:
    """Returns the decisions that shadow runs' results show. Under caps, the rest were unserved."""
    sent = results[results["sent"] > 0].sort_values("sent", kind="stable")
    shown = sent.drop_duplicates(_KEYS, keep="last")[[*_KEYS, "station"]]
    ues = shown.groupby(["run", "slot", "station"])["ue"].transform("size")
    shares_time = shown["run"].map(settings["sharing"] == "time")
    shown = shown.assign(time_share=np.where(shares_time, 1 / ues, 1.0))
    capped = [run for run, own in settings["stations"].items() if any(s.max_ues for s in own)]
    active = proposals[proposals["run"].isin(capped) & proposals["slot"].isin(shown["slot"])]
    return shown.merge(active[_KEYS], how="outer", on=_KEYS).fillna({"time_share": 0.0})


def by_ue_and_slot(
    decisions: pd.DataFrame, results: pd.DataFrame, networks: Mapping[int, Network]
) -> pd.DataFrame:
    """Returns rows with `delivered`, and `counted`: how far the slot counts towards a mean."""
    settings = pd.DataFrame([dict(network) for network in networks.values()], index=[*networks])
    in_shadow = settings.index[settings["mode"] == "shadow"]
    results = results.assign(
        sent=results["acks"] + results["nacks"], earned=results["rate"] * results["acks"]
    )
    is_proposal, is_seen = decisions["run"].isin(in_shadow), results["run"].isin(in_shadow)
    ours = decisions.loc[~is_proposal, [*_KEYS, "station", "time_share"]]
    theirs = _other_controllers(decisions[is_proposal], results[is_seen], settings)
    sums = results.groupby(_KEYS, as_index=False)[["sent", "nacks", "earned"]].sum()
    rows = pd.concat([ours, theirs]).merge(sums, how="left", on=_KEYS)
    rows = rows.sort_values("slot", kind="stable", ignore_index=True)
    links, served, was_sent = [rows["run"], rows["ue"]], rows["station"].notna(), rows["sent"] > 0

    before = rows["station"].groupby(links).ffill().groupby(links).shift()
    rows["handovers"] = served & before.notna() & (rows["station"] != before)
    began = rows["slot"].where(rows["handovers"]).groupby(links).ffill()
    gap_slots = rows["run"].map(settings["handover_slots"].mask(settings["mode"] == "shadow", 0))
    gap = (began + gap_slots - rows["slot"]).clip(0, 1).fillna(0) * served
    rows["delivered"] = (
        (rows["earned"] / rows["sent"]).fillna(0) * rows["time_share"] * (1 - gap % 1)
    )
    # A UE that was not served lost only as much as it had to send when it was.
    lost = ~served | ((gap > 0) & ~was_sent)
    busy = (
        was_sent.astype(float).where(rows["sent"].notna() & ~lost).groupby(links).transform("mean")
    )
    rows["counted"] = was_sent + lost * busy.fillna(1)
    return rows


def totals(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = rows.groupby(keys, sort=False)
    sums = groups[["delivered", "counted", "sent", "nacks", "handovers"]].sum()
    figures = {
        "throughput": sums["delivered"] / sums["counted"],
        "bler": sums["nacks"] / sums["sent"],
        "handovers": sums["handovers"].astype(int),
        "transmissions": sums["sent"].astype(int),
    }
    return pd.DataFrame(figures).reset_index()
