"""``twin ozone``"""

from __future__ import annotations

import click

from twin.cli import options, terminal, values

MEMBERS = 65_536


@click.command()
@click.option("--inlet", required=True, metavar="X", help="Ozone residual at the inlet (mg/L).")
@click.option("--decay", required=True, metavar="X", help="First-order decay constant (1/h).")
@click.option("--flow", required=True, metavar="X", help="Flow (m3/h).")
@click.option("--volume", required=True, metavar="X", help="Volume (m3).")
@click.option("--tanks", required=True, metavar="X", help="Number of stirred tanks in series.")
@click.option("--temperature", required=True, metavar="X", help="Water temperature (°C).")
@click.option("--target", metavar="X", help="Log inactivation to aim for.")
@click.option("--confidence", default="0.9", metavar="X", show_default=True, help="With which the target is to be met.")
@click.option(
    "--max-inlet", default="5", metavar="X", show_default=True, help="Highest inlet residual to consider (mg/L)."
)
@click.option("--lot-variability/--no-lot-variability", default=True, help="Whether lots of oocysts differ (they do).")
@options.seed
@options.as_json
def ozone(target: str | None, lot_variability: bool, seed: int, as_json: bool, **given: str) -> None:
    """Assess Cryptosporidium inactivation in one contactor.

    X is a number, normal(mean,sd), uniform(low,high) or discrete(low,high). Another unit may follow it,
    as in --flow "normal(12,0.5) MGD".
    """
    from twin.inference.sampling import Draws, quantiles
    from twin.plant import fields
    from twin.processes.ozone.assessment import Scenario
    from twin.processes.ozone.section import CONFIDENCE, LOG

    measures = {"inlet": fields.RESIDUAL, "decay": fields.DECAY, "flow": fields.FLOW, "volume": fields.VOLUME}
    measures |= {"tanks": fields.TANKS, "temperature": fields.TEMPERATURE}
    scenario = Scenario(
        **{name: values.uncertain(f"--{name}", given[name], measure) for name, measure in measures.items()}
    )
    confidence = values.exact("--confidence", given["confidence"], CONFIDENCE)
    most = values.exact("--max-inlet", given["max_inlet"], fields.RESIDUAL)
    members = scenario.members(Draws(MEMBERS, seed), lot_variability)

    result: dict[str, object] = {}
    lines = []
    for name, sample in {"active_fraction": members.active, "log_inactivation": members.log_inactivation}.items():
        mean, (q05, q50, q95) = float(sample.mean()), quantiles(sample, [0.05, 0.5, 0.95]).tolist()
        title = name.replace("_", " ").capitalize()
        result[name] = {"mean": mean, "q05": q05, "q50": q50, "q95": q95}
        lines.append(f"{title}: median {q50:.3g}, 90 % band {q05:.3g} to {q95:.3g}, mean {mean:.3g}")
    if target is not None:
        log = values.exact("--target", target, LOG)
        probability, required = members.probability(log), members.required_inlet(log, confidence, most)
        result["target"] = {
            "log": log,
            "probability": probability,
            "confidence": confidence,
            "required_inlet": required,
        }
        lines.append(f"Probability of {log:g} log: {100 * probability:.1f} %")
        needed = f"{required:.2f}" if required else f"more than {most:g}"
        lines.append(f"Inlet residual for {100 * confidence:g} % confidence: {needed} mg/L")
    result["shares"] = shares = members.shares()
    ranked = sorted(((share, name) for name, share in shares.items() if share >= 0.005), reverse=True)
    lines.append(
        "Shares of the uncertainty: " + (", ".join(f"{name} {100 * share:.0f} %" for share, name in ranked) or "none")
    )
    terminal.result(as_json, result, lines)
