"""The lines that a run adds to its log."""

from gpaw_mixers.system.host import Host


class Notices:
    """What the user must hear of. Each goes once into a run's record and its log."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.flushed = 0

    def report(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def flush(self, host: Host) -> list[str]:
        new, self.flushed = self.notes[self.flushed:], len(self.notes)
        for note in new:
            host.log(f'(gpaw-mixers) {note}')
        return new
