"""A two-fleet stock, and a projection of it in plain NumPy that shares no code with the package."""

import numpy as np

AGES = np.arange(1, 7)
NUMBERS = 1000 * np.exp(-0.5 * AGES)
NATURAL = 0.6 / np.sqrt(AGES)
MATURITY, WEIGHT = np.minimum(AGES / 4, 1), AGES / 2
RECENT = np.array([0.2 * np.minimum(AGES / 3, 1), 0.1 * np.exp(-((AGES - 2) ** 2) / 4)])
LAST = np.array([0.3 * np.minimum(AGES / 2, 1), 0.05 * np.ones(6)])
CATCH_WEIGHT = np.array([1.1 * WEIGHT, 0.9 * WEIGHT])
LANDED = np.array([np.minimum(AGES / 3, 1), np.full(6, 0.5)])
PF, PM = 0.05 * AGES, np.full(6, 0.4)
ALPHA, BETA = 2.0, 0.002
PARENTS = 700.0


def project(fishing_by_year):
    numbers, parents, rows = NUMBERS.copy(), PARENTS, []
    for fishing in fishing_by_year:
        numbers[0] = ALPHA * parents / (1 + BETA * parents)
        total = fishing.sum(axis=0) + NATURAL
        caught = fishing / total * (1 - np.exp(-total)) * numbers * CATCH_WEIGHT
        parents = numbers * np.exp(-PF * fishing.sum(axis=0) - PM * NATURAL) @ (MATURITY * WEIGHT)
        rows.append({"ssb": parents, "catch": caught.sum(axis=1), "landings": (caught * LANDED).sum(axis=1)})
        left = numbers * np.exp(-total)
        numbers = np.r_[0, left[:-2], left[-2:].sum()]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
