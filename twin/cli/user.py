"""``twin user``: add, remove and list the accounts of the console and the API."""

from __future__ import annotations

import sys
from pathlib import Path

import click

from twin.cli import options


@click.group()
def user() -> None:
    """Manage the accounts of the console and the API.

    The accounts are kept in the twin's data folder. A running twin applies each change at once.
    """


@user.command()
@options.plant_file
@click.argument("name")
@click.option("--operator", is_flag=True, help="Let the user handle alarms and enter samples, and not only view.")
@options.data
def add(plant_file: Path, name: str, operator: bool, data: Path | None) -> None:
    """Add a user, or set a new password.

    The command asks for the password, or reads it from standard input.
    """
    from twin.console.accounts import Accounts

    if sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    accounts = Accounts(options.own_data_folder(plant_file, data))
    accounts.put(name, "operate" if operator else "view", password)
    click.echo(f"{name} may {'view and operate' if operator else 'view'}. The accounts are in {accounts.path}.")


@user.command()
@options.plant_file
@click.argument("name")
@options.data
def remove(plant_file: Path, name: str, data: Path | None) -> None:
    """Remove a user, who is signed out at once."""
    from twin.console.accounts import Accounts

    accounts = Accounts(options.own_data_folder(plant_file, data))
    accounts.remove(name)
    if not accounts.users():
        click.echo("That was the last user. A twin on 127.0.0.1 now needs no password; any other lets nobody in.")


@user.command("list")
@options.plant_file
@options.data
def show(plant_file: Path, data: Path | None) -> None:
    """List the users and their rights."""
    from twin.console.accounts import Accounts

    users = Accounts(options.data_folder(plant_file, data)).users()
    click.echo("\n".join(f"{each.name}: may {each.right}" for each in users) or "There are no users.")
