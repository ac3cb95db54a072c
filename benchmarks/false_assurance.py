"""Every input of every kind of process, crossed with every fault, on simulated plants that truly miss their target.

It counts the ticks that say "met" with the status ok and the process alarms that clear, both of which should be none.
It then shows how soon real improvements are credited. Arguments such as ``contactor=4`` choose kinds and seed counts.
"""

import logging
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

logging.disable(logging.WARNING)
SEEDS = {"contactor": 12, "sewer": 2, "line": 2}


def run(kind, seed):
    mishaps = import_module(f"tests.{kind}_mishaps")
    return list(mishaps.trials(seed)), list(mishaps.improvements(seed))


def summarise(kind, results):
    trials = [(seed, *trial) for seed, (some, _) in enumerate(results) for trial in some]
    ticks, met, cleared = (sum(getattr(t[-1], name) for t in trials) for name in ("ticks", "met_and_ok", "cleared"))
    print(f"{kind}: {len(results)} plants, {len(trials)} faults, {ticks} ticks")
    print(f'  "met" as ok: {met}; alarms that cleared falsely: {cleared}')
    print(f"  faults whose sensor an alarm named: {sum(trial[-1].named for trial in trials)}")
    for seed, signal, fault, tally in trials:
        if tally.met_and_ok or tally.cleared:
            print(f"    seed {seed}, {signal}, {fault}: {tally.met_and_ok} ticks, {tally.cleared} alarms")
    improvements = [each for _, some in results for each in some]
    for name in dict.fromkeys(name for name, *_ in improvements):
        hours = [delay for other, delay, _ in improvements if other == name]
        alarms = sum(count for other, _, count in improvements if other == name)
        print(f"  {name}: credited after {hours} h, with {alarms} sensor alarms", flush=True)


if __name__ == "__main__":
    chosen = {kind: int(count) for kind, count in (word.split("=") for word in sys.argv[1:])} or SEEDS
    with ProcessPoolExecutor(2) as pool:
        for kind, count in chosen.items():
            summarise(kind, list(pool.map(run, [kind] * count, range(count))))
