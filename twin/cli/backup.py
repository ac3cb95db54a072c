"""``twin backup`` and ``twin restore``: save a twin's journal, accounts and plant file, and go back to them."""

from __future__ import annotations

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from connectors.errors import InputError, ServiceError
from twin.cli import options

if TYPE_CHECKING:
    from twin.plant.schema import Plant

# The names of the plant file and of the accounts inside a backup.
PLANT = "plant.toml"
ACCOUNTS = "users.json"
STREAM = Path("-")  # in place of a file name, it means standard input or output


@click.command()
@options.plant_file
@options.data
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    type=options.PATH,
    help="A new file, or - for standard output. In an existing folder, the file is named after the plant and time.",
)
def backup(plant_file: Path, data: Path | None, out: Path) -> None:
    """Save the journal, the accounts, the plant file and the files that it names in one ZIP file.

    The twin may keep running meanwhile. To go back to the backup, use twin restore. To get the stored data in a form
    that other programs can read, use twin export.
    """
    from connectors.files.writing import replacing, sync
    from connectors.journal.backup import copy_journal, pack
    from connectors.journal.history import History
    from connectors.journal.named_files import enclose
    from twin.plant.named_files import listing_named_files
    from twin.processes.plant_file import load_plant

    with listing_named_files() as named:
        plant = load_plant(plant_file)
    folder = options.data_folder(plant_file, data)
    piped = out == STREAM
    with closing(History(folder)) as history:
        history.check_plant(plant.name)
    if piped and sys.stdout.isatty():
        raise InputError("A backup is not for the terminal. Send it to a file with >, or name one with --out.")
    if not piped and out.is_dir():
        out /= f"{plant.name}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.zip"
    if not piped and out.exists():
        raise InputError(f"{out} exists, and was not overwritten. Give --out a new name, or a folder.")
    with replacing(folder if piped else out.parent) as drafts, tempfile.TemporaryDirectory(dir=drafts) as scratch:
        journal = copy_journal(folder, Path(scratch))
        files = {journal.name: journal, PLANT: plant_file}
        if (folder / ACCOUNTS).exists():
            files[ACCOUNTS] = folder / ACCOUNTS
        files |= enclose(named, (journal.name, PLANT, ACCOUNTS), Path(scratch))
        if piped:
            pack(files, sys.stdout.buffer)
            return
        draft = drafts / out.name
        draft.touch(0o600)  # readable only by its owner, because it holds password hashes
        with draft.open("wb") as stream:
            pack(files, stream)
        sync(draft)
    sync(out.parent)
    click.echo(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB): {', '.join(files)}.")


@click.command()
@options.plant_file
@click.argument("source", metavar="BACKUP", type=click.Path(exists=True, allow_dash=True, path_type=Path))
@options.data
@click.option("--accounts", is_flag=True, help="Also replace the current accounts with those in the backup.")
def restore(plant_file: Path, source: Path, data: Path | None, accounts: bool) -> None:
    """Go back to a backup.

    BACKUP is a file from twin backup, - for standard input, or a folder that holds a journal. If PLANT or a file
    that it names is missing, as on a new machine, it is taken from the backup.

    A running twin pauses for the restore and then resumes by itself. The journal that is replaced is kept.
    """
    from connectors.records import Action, iso
    from twin.service import handover, restoring

    folder = options.own_data_folder(plant_file, data or plant_file.parent / "twin-data")
    label = "The input" if source == STREAM else str(source)
    _require_writable(folder)
    with handover.sole_restore(folder), _staged(source, label, folder) as (staged, enclosed):
        plant, copies = _load_plant(plant_file, staged, enclosed)
        restoring.refuse_foreign(plant, folder)
        earlier = restoring.examine(plant, staged, label)
        moment = f"the tick of {iso(earlier.last_tick)}" if earlier.last_tick else "its state before the first tick"
        take_accounts = _should_restore_accounts(staged, folder, accounts)
        with handover.borrowed(folder) as running:
            notes = _restore_missing_files(copies, plant_file.parent, folder)
            action = Action(time.time(), _user(), "restore", plant.name, f"Back to {moment}.")
            done = restoring.replace_journal(plant, staged, earlier, folder, action)
            if done.kept and (folder / ACCOUNTS).exists():
                shutil.copy(folder / ACCOUNTS, done.kept)
            if take_accounts:
                (staged / ACCOUNTS).replace(folder / ACCOUNTS)
        click.echo(f"The journal of {plant.name} is back at {moment}.")
        if done.kept:
            click.echo(f"The replaced journal, with everything recorded since the backup, is in {done.kept}.")
        if not done.present_alarms:
            click.echo("The alarms are as in the backup. Check those that are shelved or out of service.")
        if take_accounts:
            click.echo("The accounts and their passwords are those of the backup. See twin user list.")
        elif (staged / ACCOUNTS).exists():
            click.echo("The current accounts were kept. To restore those of the backup, add --accounts.")
        for note in notes:
            click.echo(note)
    if running and not handover.taken_back(folder):
        raise ServiceError("The twin has not started again. See its log.")
    click.echo("The twin is running again." if running else f"Next: twin run {plant_file} --data {folder}")


def _require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder} cannot hold the journal ({error.strerror}). Check --data.") from None


@contextmanager
def _staged(source: Path, label: str, folder: Path) -> Iterator[tuple[Path, dict[str, Path]]]:
    """Unpack a backup into a temporary folder on the same disk as the journal.

    Yields that folder, and the backup's copies of the files that its plant file names.
    """
    from connectors.files.writing import sync
    from connectors.journal.backup import copy_journal, unpack
    from connectors.journal.history import History
    from connectors.journal.named_files import INDEX, enclosed

    staged = folder / ".restoring"
    shutil.rmtree(staged, ignore_errors=True)  # a restore that was killed may have left it behind
    staged.mkdir(mode=0o700)
    try:
        if source == STREAM:
            source = staged / "input.zip"
            with source.open("wb") as spool:
                shutil.copyfileobj(sys.stdin.buffer, spool)
        if not source.is_dir():
            unpack(source, label, (PLANT, ACCOUNTS, INDEX), staged)
        elif History.exists(source):
            copy_journal(source, staged)
            with suppress(FileNotFoundError):
                shutil.copy(source / ACCOUNTS, staged)
        else:
            raise InputError(f"{source} is a folder with no journal. Name one file from twin backup.")
        if (staged / ACCOUNTS).exists():
            (staged / ACCOUNTS).chmod(0o600)
            sync(staged / ACCOUNTS)
        yield staged, enclosed(source, label, staged)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _load_plant(plant_file: Path, staged: Path, enclosed: Mapping[str, Path]) -> tuple[Plant, dict[Path, Path]]:
    """Load the plant, using the backup's copy of any file that is missing.

    Also returns the backup's copy of each file that describes the plant, keyed by the path where that file belongs.
    """
    from connectors.files.text import read_text
    from twin.plant.named_files import listing_named_files
    from twin.processes.plant_file import parse_plant

    copies = {plant_file: staged / PLANT} if (staged / PLANT).exists() else {}
    source = plant_file if plant_file.exists() else copies.get(plant_file, plant_file)
    with listing_named_files(enclosed) as named:
        plant = parse_plant(read_text(source), plant_file)
    return plant, copies | {path: enclosed[name] for name, path in named.items() if name in enclosed}


def _restore_missing_files(copies: Mapping[Path, Path], plant_folder: Path, data_folder: Path) -> list[str]:
    """Copy back the files that are missing, and return notes for the user. It writes only inside the two folders."""
    from connectors.journal.named_files import put_back

    notes = []
    for number, (path, copy) in enumerate(copies.items()):
        if path.exists():
            if path.read_bytes() != copy.read_bytes():
                notes.append(f"{path} has changed since the backup, and was kept. The ZIP file has the old one.")
        elif put_back(copy, path, plant_folder):
            notes.append(f"{path} was missing, and is taken from the backup.")
        else:
            aside = data_folder / f"restored-{number}-{path.name}"
            shutil.copyfile(copy, aside)
            notes.append(
                f"{path} is missing, and lies outside the plant file's folder or cannot be written. The twin cannot"
                f" start without it. Copy {aside} there."
            )
    return notes


def _should_restore_accounts(staged: Path, folder: Path, asked: bool) -> bool:
    """Whether to take the backup's accounts: only if they are usable, and were ``asked`` for or the twin has none.

    A restore thus brings back no removed user or old password by accident, and never leaves a twin without accounts.
    """
    from twin.console.accounts import Accounts, UnreadableAccountsError

    usable = False
    with suppress(UnreadableAccountsError):
        usable = bool(Accounts(staged).users())
    if asked and not usable:
        raise InputError("The backup has no usable accounts, and nothing was changed. Leave out --accounts.")
    return usable and (asked or not (folder / ACCOUNTS).exists())


def _user() -> str:
    """Who is running the command, for the log of operator actions."""
    import getpass

    with suppress(KeyError, OSError):
        return f"{getpass.getuser()} (at the command line)"
    return "someone at the command line"
