"""Commands for when something has gone wrong."""

import re
from dataclasses import asdict
from typing import Any

import click

import flashprog
from flashprog.cli.app import App, chip_json, spans_json
from flashprog.cli.console import table
from flashprog.cli.options import NUMBER, Command, Group, Parsed, permanent
from flashprog.errors import JournalError, UsageError
from flashprog.units import format_spans


@click.command(cls=Command)
@click.pass_obj
def doctor(app: App) -> None:
    """Examine bridge, wiring and chip. Changes nothing.

    \b
    Example:
      flashprog doctor
    """
    with app.driving() as shared:
        diagnosis = flashprog.doctor(
            app.programmer, chip=app.chip, voltage=app.voltage, chip_files=app.chip_files, **shared
        )
    rows: list[tuple[str, str, str]] = []
    for finding in diagnosis.findings:
        rows.append((finding.level, finding.topic, finding.message))
        if finding.advice and finding.level != "error":  # An error's advice is printed with it.
            rows.append(("", "", finding.advice))
    chip = diagnosis.chip and chip_json(diagnosis.chip, diagnosis.unique_id)
    app.show(table(rows), chip=chip, findings=list(map(asdict, diagnosis.findings)))
    if diagnosis.error:
        raise diagnosis.error


@click.group(cls=Group)
def journal() -> None:
    """Deal with jobs that were cut short.

    A journal holds the bytes that such a job had yet to put back. Running the same command again
    finishes the job; these commands are for when that is not possible.

    \b
    Example:
      flashprog journal list
    """


@journal.command("list")
@click.pass_obj
def journal_list(app: App) -> None:
    """List the pending journals. Needs no bridge.

    \b
    Example:
      flashprog journal list
    """
    store, entries = flashprog.Journal(), []
    for entry_id in store.ids():
        try:
            entries.append(store.load(entry_id))
        except JournalError as error:
            app.on_event(flashprog.Notice(f"{error.message}; its ID is {entry_id}"))
    entries.sort(key=lambda entry: entry.created)
    rows = [(e.id, e.created, e.chip, e.unique_id or "none", _holdings(e)) for e in entries]
    app.show(
        table([("ID", "Time", "Chip", "Unique ID", "Holds"), *rows]) if rows else "No journal is pending.",
        folder=str(store.folder),
        journals=list(map(_entry_json, entries)),
    )


@journal.command()
@click.argument("entry_id", metavar="[ID]", required=False)
@click.pass_obj
def restore(app: App, entry_id: str | None) -> None:
    """Put back the sectors that a journal holds.

    They become what they were before the job. Without an ID, the journal must surely be this chip's;
    with one, it must not be known to be another's.

    \b
    Example:
      flashprog journal restore
    """
    with app.flash() as flash:
        entries = flash.restore_journal(entry_id)
    text = "\n".join(f"Restored {_holdings(entry)}; verified." for entry in entries)
    app.done(text or "No journal is pending.", restored=list(map(_entry_json, entries)))


@journal.command()
@click.argument("entry_id", metavar="[ID]", required=False)
@click.pass_obj
def discard(app: App, entry_id: str | None) -> None:
    """Give up a journal; by default, the attached chip's.

    Its file is renamed, not deleted. With an ID, no bridge is needed.

    \b
    Example:
      flashprog journal discard 5f3a9c01
    """
    store, ids = flashprog.Journal(), [entry_id] if entry_id else []
    if not ids and store.ids():
        with app.flash() as flash:
            ids = [entry.id for entry in flash.pending_journals()]
        if not ids:
            raise JournalError(
                "no journal is pending for this chip", "Give an ID from `flashprog journal list`."
            )
    text = "\n".join(f"Discarded; the file is now {store.discard(each)}." for each in ids)
    app.done(text or "No journal is pending.", discarded=ids)


@click.command(cls=Command)
@click.pass_obj
def reset(app: App) -> None:
    """Reset the chip, once any erase has finished.

    \b
    Example:
      flashprog reset
    """
    with app.flash() as flash:
        flash.reset()
    app.done("The chip is reset.")


@click.command("power-down", cls=Command)
@click.pass_obj
def power_down(app: App) -> None:
    """Put the chip into deep power-down.

    Any other command wakes it.

    \b
    Example:
      flashprog power-down
    """
    with app.flash() as flash:
        flash.power_down()
    app.done("The chip is in deep power-down.")


def _parse_hex(text: str) -> bytes:
    try:
        return bytes.fromhex(re.sub(r"(?i)\b0x|h\b|[,:]", " ", text))
    except ValueError:
        raise UsageError(
            f"{text!r} is not bytes in hex", "Write two digits for each, as in 03000000."
        ) from None


@click.command(cls=Command)
@click.argument("frames", nargs=-1, required=True, type=Parsed("", _parse_hex), metavar="HEX...")
@click.option("--read", "count", type=NUMBER, default=0, help="Then read this many bytes, in the last frame.")
@click.option("--no-wake", is_flag=True, help="Send nothing first to wake the chip.")
@permanent
@click.pass_obj
def raw(app: App, frames: tuple[bytes, ...], count: int, no_wake: bool, permanent: bool) -> None:
    """Send bytes of your own. Nothing is verified or journalled.

    Each HEX is one frame, with its own chip select. The chip need not be a known one.

    \b
    Examples:
      flashprog raw 9f --read 3
      flashprog raw 06 05 --read 1
    """
    steps = [*map(flashprog.Frame, frames[:-1]), flashprog.Frame(frames[-1], count)]
    with app.driving() as shared:
        *_, reply = flashprog.raw(steps, app.programmer, wake=not no_wake, permanent=permanent, **shared)
    app.report(reply=reply.hex())
    if reply:
        app.show("\n".join(reply[start : start + 16].hex(" ") for start in range(0, len(reply), 16)))


COMMANDS = [doctor, journal, reset, power_down, raw]


def _holdings(entry: "flashprog.JournalEntry") -> str:
    if entry.area == "array":
        return format_spans(entry.old.spans)
    return "the write protection" if entry.area == "status" else f"the {entry.area}"


def _entry_json(entry: "flashprog.JournalEntry") -> dict[str, Any]:
    chip = {"name": entry.chip, "jedec_id": entry.jedec_id, "size": entry.size, "unique_id": entry.unique_id}
    return {
        "id": entry.id,
        "created": entry.created,
        "chip": chip,
        "area": entry.area,
        "ranges": spans_json(entry.old.spans),
    }
