"""Coverage of the 90 % bands on simulated contactors with offsets, drift, and steps in flow and dose."""

from concurrent.futures import ProcessPoolExecutor

from tests.simulated.coverage import measure

PLANTS, HOURS = range(1000, 1300), 48
CASES = {
    "electrodes alone": (None, True),
    "grab samples every 8 h": (8, True),
    "electrodes alone, one lot of oocysts": (None, False),
    "grab samples every 8 h, one lot": (8, False),
}

if __name__ == "__main__":
    print(f"{len(PLANTS)} simulated plants, {HOURS} h each: coverage (band width / truth)")
    with ProcessPoolExecutor() as pool:
        runs = {case: pool.submit(measure, PLANTS, HOURS, *settings) for case, settings in CASES.items()}
        for case, run in runs.items():
            print(f"{case:38}", *(f"{name} {c.share:.1%} ({c.width:.2f}) " for name, c in run.result().items()))
