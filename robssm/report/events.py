"""The section of a report that tells what happened."""

from __future__ import annotations

from robssm.report.blocks import MOST_ROWS, Block, Table, Text, counted
from robssm.results.event_words import MOST_EVENTS, NO_EVENTS, event_in_words
from robssm.results.result import Result


def what_happened(result: Result, most: int = MOST_ROWS) -> list[Block]:
    if not result.weighs_events:
        return []
    events = result.notable_events
    probable = sum(event.is_probable for event in events)
    lead = (
        f"{counted(probable, 'event')} {'are' if probable > 1 else 'is'} probable." if probable else NO_EVENTS
    )
    if possible := len(events) - probable:
        lead += f" {counted(possible, 'less probable event')} would change the answer."
    blocks: list[Block] = [Text(lead, "lead")]
    blocks += [Text(f"{event_in_words(result, event)}.", "event") for event in events[:MOST_EVENTS]]
    if rest := [event_in_words(result, event) for event in events[MOST_EVENTS:most]]:
        blocks.append(Table(f"{len(rest)} more", {"Event": rest}, folded=True))
    if events:
        about = (
            "An event is an error in the records, a jump in the states, or more noise than the model says. "
            "The estimates and intervals allow for each by its probability. events.csv lists all."
        )
        blocks.append(Text(about, "aside"))
    return blocks
