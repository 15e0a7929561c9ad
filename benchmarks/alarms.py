"""False alarms: cut each converged run at two thirds, and ask for the verdict.

Give it folders of logs, such as the ``logs`` that ``gpaw-mixers benchmark`` writes.
"""

import sys
from pathlib import Path

from gpaw_mixers.diagnostics.logs import read_log
from gpaw_mixers.diagnostics.verdict import judge


def cut_runs(path):
    lines = path.read_text(encoding='utf-8').splitlines(keepends=True)
    rows = [number for number, line in enumerate(lines) if 'iter:' in line]
    for trace in read_log(lines, str(path)):
        own, rows = rows[:trace.iterations], rows[trace.iterations:]
        if trace.converged:
            *_, cut = read_log(lines[:own[2 * len(own) // 3]], str(path))
            yield judge(cut)


if __name__ == '__main__':
    verdicts = [(path, verdict) for folder in sys.argv[1:]
                for path in sorted(Path(folder).rglob('*.txt'))
                for verdict in cut_runs(path)]
    alarms = [(path, verdict) for path, verdict in verdicts if verdict.findings]
    for path, verdict in alarms:
        print(path.name, verdict.trace.iterations, *verdict.causes)
    long = sum(verdict.trace.iterations >= 20 for _, verdict in verdicts)
    print(f'{len(alarms)} alarms on {len(verdicts)} healthy runs, of which {long} '
          'were cut after 20 iterations or more')
