"""Chooses each user's MCS for a BLER target, by simulation."""

from typing import Any

from nrisac.campaign.runner import simulate
from nrisac.comms.mcs import MCS_TABLES
from nrisac.errors import Problem
from nrisac.scenario.schema import Scenario
from nrisac.setup.sweep import ScenarioLike, as_scenario


def select_mcs(
    scenario: ScenarioLike,
    bler_target: float = 0.1,
    *,
    workers: int | None = None,
    cluster: Any = None,
) -> Scenario:
    """Give each user the highest MCS whose BLER meets a target while everyone sends.

    All users are bisected at once, in five runs. The upper end of the 95 % interval must meet the
    target, so more trials allow a bolder choice.

    Args:
        scenario: A scenario with users and without a sweep.
        bler_target: The highest block error rate to accept.
        workers: The number of local processes; by default one for each core.
        cluster: A Dask scheduler's address or a `distributed.Client`, in place of local workers.

    Returns:
        The scenario with those MCS.

    Examples:
        >>> nrisac.select_mcs(scenario.with_values({"sweep": {}}), 0.2).users[0].mcs > 10
        True
    """
    scenario = as_scenario(scenario)
    if scenario.sweep or not scenario.users or not 0 < bler_target < 1:
        message = "choosing an MCS needs users, no sweep, and a BLER target between 0 and 1"
        raise scenario.source.error([Problem("", message)])
    passing = [-1] * len(scenario.users)
    failing = [len(MCS_TABLES[user.mcs_table]) for user in scenario.users]

    def with_mcs(indices: list[int]) -> Scenario:
        fields = scenario.to_dict()
        for user, mcs in zip(fields["users"], indices, strict=True):
            user["mcs"] = mcs
        return scenario.rebuilt(fields)

    while undecided := [i for i in range(len(passing)) if failing[i] - passing[i] > 1]:
        tried = [max((low + high) // 2, 0) for low, high in zip(passing, failing, strict=True)]
        results = simulate(with_mcs(tried), workers, cluster)
        for index in undecided:
            met = results.select(scenario.user_names[index], "bler").ci_high[0] <= bler_target
            (passing if met else failing)[index] = tried[index]
    if lost := [index for index, mcs in enumerate(passing) if mcs < 0]:
        message = f"even MCS 0 misses a BLER of {bler_target:g}; raise the SNR or stop.max_trials"
        raise scenario.source.error(Problem(f"users.{index}.mcs", message) for index in lost)
    return with_mcs(passing)
