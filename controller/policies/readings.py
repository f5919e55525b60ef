"""Prepares reports for a policy that uses them: each gets a kind, and a level in dB."""

import numpy as np

from controller.levels import levels_db
from controller.problem import Problem
from controller.records import (
    REPORT,
    STRONGEST,
    SUBSET,
    UNMEASURED,
    UNSTATED,
    Array,
)
from controller.state_arrays import Totals


def interpreted(reports: Array, problem: Problem) -> Array:
    """Takes and returns REPORT [row].

    Readings of no stated kind are a sweep's strongest if a link has several in one slot.
    """
    reports = reports.copy()
    if len(unstated := np.flatnonzero(reports["kind"] == UNSTATED)):
        own = reports[unstated]
        link = own["ue"] * len(problem.stations) + np.take(problem.station_of, own["beam"])
        groups = np.column_stack([link, own["slot"], own["quantity"]])
        _, group, size = np.unique(groups, axis=0, return_inverse=True, return_counts=True)
        reports["kind"][unstated] = np.where(size[group.ravel()] > 1, STRONGEST, SUBSET)
    reports["level_db"] = levels_db(reports, problem.rates)
    return reports


def latest_reports(totals: Totals) -> list[Array]:
    """Returns the stored REPORT [row] of each slot, oldest first, without serving ones."""
    ues, beams = np.nonzero(totals.measured["quantity"] != UNMEASURED)
    reports = np.zeros(len(ues), REPORT)
    reports["ue"], reports["beam"] = ues, beams
    reports[["slot", "level_db", "quantity", "kind"]] = totals.measured[ues, beams]
    reports = reports[reports["slot"].argsort(kind="stable")]
    return np.split(reports, np.flatnonzero(np.diff(reports["slot"])) + 1) if len(ues) else []
