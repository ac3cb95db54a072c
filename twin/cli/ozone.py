"""``twin ozone``: a Monte Carlo assessment of one ozone contactor at steady state."""

from __future__ import annotations

import click

from twin.cli import options, terminal, values

MEMBERS = 65_536  # Monte Carlo samples. An assumption: a power of two that is large enough for the tail quantiles.
SMALLEST_SHARE = 0.005  # a smaller share of the uncertainty would be printed as 0 %, and is left out


@click.command()
@click.option("--inlet", required=True, metavar="X", help="Ozone residual at the inlet (mg/L).")
@click.option("--decay", required=True, metavar="X", help="First-order decay constant (1/h).")
@click.option("--flow", required=True, metavar="X", help="Flow (m3/h).")
@click.option("--volume", required=True, metavar="X", help="Volume (m3).")
@click.option("--tanks", required=True, metavar="X", help="Number of stirred tanks in series.")
@click.option("--temperature", required=True, metavar="X", help="Water temperature (°C).")
@click.option("--target", metavar="X", help="Log inactivation to aim for.")
@click.option(
    "--confidence", default="0.9", metavar="X", show_default=True, help="Probability with which the target must be met."
)
@click.option(
    "--max-inlet", default="5", metavar="X", show_default=True, help="Highest inlet residual to consider (mg/L)."
)
@click.option(
    "--lot-variability/--no-lot-variability",
    default=True,
    help="Allow for differences in resistance between lots of oocysts.  [default: on]",
)
@options.seed
@options.as_json
def ozone(target: str | None, lot_variability: bool, seed: int, as_json: bool, **given: str) -> None:
    """Assess Cryptosporidium inactivation in one ozone contactor.

    It gives the log inactivation at one operating point, with its uncertainty. With --target, it also gives the inlet
    residual that meets the target. It needs no plant file or data.

    X is a number, normal(mean,sd), uniform(low,high) or discrete(low,high). A unit may follow it, as in
    --flow "normal(12,0.5) MGD".
    """
    from twin.inference.sampling import Draws, quantiles
    from twin.plant import fields
    from twin.processes.ozone.assessment import Scenario
    from twin.processes.ozone.section import CONFIDENCE, LOG

    measures = {
        "inlet": fields.RESIDUAL,
        "decay": fields.DECAY,
        "flow": fields.FLOW,
        "volume": fields.VOLUME,
        "tanks": fields.TANKS,
        "temperature": fields.TEMPERATURE,
    }
    inputs = {name: values.uncertain(f"--{name}", given[name], measure) for name, measure in measures.items()}
    scenario = Scenario(**inputs)
    confidence = values.exact("--confidence", given["confidence"], CONFIDENCE)
    max_inlet = values.exact("--max-inlet", given["max_inlet"], fields.RESIDUAL)
    members = scenario.members(Draws(MEMBERS, seed), lot_variability)

    result: dict[str, object] = {}
    lines = []
    for name, sample in {"active_fraction": members.active, "log_inactivation": members.log_inactivation}.items():
        mean = float(sample.mean())
        q05, q50, q95 = quantiles(sample, [0.05, 0.5, 0.95]).tolist()
        title = name.replace("_", " ").capitalize()
        result[name] = {"mean": mean, "q05": q05, "q50": q50, "q95": q95}
        lines.append(f"{title}: median {q50:.3g}, 90 % band {q05:.3g} to {q95:.3g}, mean {mean:.3g}")
    if target is not None:
        log = values.exact("--target", target, LOG)
        probability = members.probability(log)
        required = members.required_inlet(log, confidence, max_inlet)
        result["target"] = {
            "log": log,
            "probability": probability,
            "confidence": confidence,
            "required_inlet": required,
        }
        lines.append(f"Probability of {log:g} log: {100 * probability:.1f} %")
        needed = f"{required:.2f}" if required else f"more than {max_inlet:g}"
        lines.append(f"Inlet residual for {100 * confidence:g} % confidence: {needed} mg/L")
    shares = members.shares()
    result["shares"] = shares
    lines.append(_shares_line(shares))
    terminal.result(as_json, result, lines)


def _shares_line(shares: dict[str, float]) -> str:
    """Each input's contribution to the uncertainty, the largest first."""
    ranked = sorted(((share, name) for name, share in shares.items() if share >= SMALLEST_SHARE), reverse=True)
    listed = ", ".join(f"{name} {100 * share:.0f} %" for share, name in ranked)
    return f"Shares of the uncertainty: {listed or 'none'}"
