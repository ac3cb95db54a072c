"""The page that ``twin --help`` prints: the commands grouped by task."""

from __future__ import annotations

import click

# Each command with one line that tells it from its neighbours.
TASKS = {
    "Getting started": {
        "demo": "See the twin at work on two example plants.",
        "init": "Write a plant file, from an example or from your export.",
        "check": "Validate a plant file, and show how its data would be read.",
        "replay": "Show what the twin would have said on archived data.",
    },
    "Running a live twin": {
        "warm": "Before the first run: let a new twin learn from an archive.",
        "run": "Run the twin on live data until it is stopped.",
        "refit": "Make the running twin do its scheduled fits now.",
        "whatif": "Compare a change in operation with carrying on as before.",
        "report": "Write the report for a period of live operation.",
        "export": "Write the stored readings, results and alarms as CSV.",
    },
    "Administration": {
        "user": "Manage the accounts of the console and the API.",
        "notify": "Send a test notification on every route.",
        "publish": "Play an archive to a broker, to test an installation.",
        "backup": "Save the journal, the accounts and the plant file.",
        "restore": "Go back to a backup.",
    },
    "Offline studies of a plant": {
        "calibrate": "Find the plant model's parameters from weeks of plant data.",
        "simulate": "Run the plant model through influent files.",
        "influent": "Fit a model of rain and influent, and generate years of it.",
        "risk": "Estimate in what share of years a limit is met.",
        "ozone": "Assess Cryptosporidium inactivation in one contactor.",
    },
    "Laboratory and field experiments": {
        "fit": "Fit a kinetic model to a laboratory batch experiment.",
        "tracer": "Evaluate a tracer test in a sewer or a contactor.",
    },
}


class GroupedByTask(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Commands that other packages add come last, each with the first line of its own help."""
        listed = {name for commands in TASKS.values() for name in commands}
        others = {name: command.get_short_help_str() for name, command in self.commands.items() if name not in listed}
        width = max(map(len, self.commands))
        for task, commands in {**TASKS, "Other commands": others}.items():
            rows = [(name.ljust(width), summary) for name, summary in commands.items() if name in self.commands]
            if rows:
                with formatter.section(task):
                    formatter.write_dl(rows)
