"""Measures nrisac side by side with its baselines, on the same cores. Linux only."""

import argparse

from measure import decoding, harness, network, radar, release, runs, space


def main() -> None:
    parts = {
        "decoding": lambda: decoding.speeds(options.seconds),
        "link": lambda: runs.whole_link(options.seconds),
        "paper": lambda: runs.paper(options.seconds),
        "workers": lambda: runs.workers(options.seconds),
        "equaliser": runs.equalisers,
        "radar": radar.costs,
        "crowds": radar.crowds,
        "space": space.costs,
        "network": network.costs,
        "release": release.warm,
        "start-up": release.start_up,
        "scale": runs.scale,
        "instructions": decoding.instructions,
        "decoder-loss": decoding.losses,
        "estimator-loss": runs.estimator_loss,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--seconds", type=float, default=8, help="least time for each contender")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(f"{len(harness.CORES)} cores")
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
