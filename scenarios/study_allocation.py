"""Study: where to put the band, how wide to guard it, and how to share the remaining PRBs."""

import itertools

import pandas as pd

import nrisac
from nrisac.study import Study

study = Study("allocation", __doc__)
BLER_TARGET = 0.1
USERS = {  # SNR in dB, weight, demand in bit/s
    "near": (26, 4, 6e6),
    "indoor": (20, 3, 4e6),
    "street": (15, 2, 3e6),
    "far": (10, 1, 1e6),
}
channel = {"model": "TDL-C", "delay_spread_s": 100e-9, "speed_mps": 3}
base = nrisac.Scenario(
    seed=1,
    carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 38},
    sensing={
        "num_prb": 6,
        "power_offset_db": 25,
        "snr_db": -40,
        "estimator": "peak",
        "targets": [{"range_m": 139, "velocity_mps": 43}],
    },
    users=[
        {
            "name": name,
            "mcs": 0,
            "snr_db": snr_db,
            "weight": weight,
            "rate_demand_bps": demand,
            "cfo_hz": 600,
            "channel": channel,
        }
        for name, (snr_db, weight, demand) in USERS.items()
    ],
    decoder="fast",
    stop={"max_trials": 96 if study.quick else 512},
)


def measure(position, guard, policy):
    """Choose each MCS on one seed and measure on another."""
    scenario = base.with_values({"sensing.position": position, "sensing.guard_prb": guard})
    if policy == "weighted":
        scenario = scenario.with_values({"scheduler.policy": policy})
    scenario = nrisac.select_mcs(scenario, BLER_TARGET, workers=study.workers)
    # Widths by demand follow from the MCS, so that is chosen first, on equal shares.
    results = study.run(scenario.with_values({"seed": 2, "scheduler.policy": policy}))
    row = {"position": position, "guard_prb": guard, "policy": policy}
    for user, placed in zip(scenario.users, results.points[0].setup.users, strict=True):
        row[f"{user.name}_prb"] = len(placed.band.prbs)
        row[f"{user.name}_mcs"] = user.mcs
        row[f"{user.name}_bler"] = results.value(user.name, "bler")
        row[f"{user.name}_mbps"] = results.value(user.name, "throughput_bps") / 1e6
    return row | {"sum_mbps": sum(row[f"{name}_mbps"] for name in USERS)}


placements = list(
    itertools.product(["low_edge", "centre"], [1] if study.quick else [0, 1, 2, 4], ["equal"])
)
policies = [("low_edge", 1, policy) for policy in ("weighted", "demand")]
table = pd.DataFrame([measure(*case) for case in placements + policies])

with study.figure("allocation", columns=2) as (left, right):
    for position, rows in table[table.policy == "equal"].groupby("position"):
        left.plot(rows.guard_prb, rows.sum_mbps, "o-", label=position)
    left.set(
        xlabel="guard on each side, PRB",
        ylabel="sum throughput, Mbit/s",
        title="Chirp 25 dB up, 2 % offset",
    )
    left.set_xticks(table.guard_prb.unique())
    left.legend()
    by_policy = table[(table.position == "low_edge") & (table.guard_prb == 1)].set_index("policy")
    by_policy[[f"{name}_mbps" for name in USERS]].set_axis(list(USERS), axis=1).plot.bar(
        ax=right, stacked=True, rot=0
    )
    right.set(ylabel="throughput, Mbit/s", title="Band at the edge, one guard PRB")
study.table("allocation", table)
