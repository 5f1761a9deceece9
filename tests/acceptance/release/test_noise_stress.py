"""How much noise can the QRS circuit bear? SNR is as WFDB's `nst` defines it."""

from functools import partial
from itertools import takewhile

import numpy as np
import pytest

from hil import charts
from hil.analysis.rates import counts_between
from hil.bench.bench import Deferred
from hil.bench.scoring import with_second_opinion
from hil.waveforms.stress import noise_stress

USABLE_PCT = 90


@pytest.mark.takes("noise")
@pytest.mark.parametrize("noise", ["electrode-motion", "muscle", "baseline"])
@pytest.mark.measures("rpeak.noise.{noise}.*")
def test_noise_stress(bench, measure, asked, noise):
    recording = asked.noises.get(noise)
    make = partial(noise_stress, noise, recording, bench.device)
    take = bench.play(Deferred(f"{noise} noise", make))
    scored = with_second_opinion(noise, take, bench.device)
    levels = {float(e.label.split()[0]): e for e in take.stimulus.events if e.kind == "noise"}
    board, second = (
        {db: counts_between(score, e.start_s, e.stop_s) for db, e in sorted(levels.items())}
        for score in (scored.board, scored.second)
    )
    origin = f"{'recorded' if recording else 'synthetic'} {noise} noise"
    lines = {
        "sensitivity": [counts.sensitivity_pct for counts in board.values()],
        "predictivity": [counts.predictivity_pct for counts in board.values()],
        "XQRS sensitivity": [counts.sensitivity_pct for counts in second.values()],
        "XQRS predictivity": [counts.predictivity_pct for counts in second.values()],
    }
    title = f"Noise stress: {origin}"
    measure.show(charts.curves("rpeak", title, "SNR (dB)", "%", np.array(list(board)), lines))

    def usable(db):
        return board[db].sensitivity_pct >= USABLE_PCT and board[db].predictivity_pct >= USABLE_PCT

    least_db = min(takewhile(usable, reversed(board)), default=max(board) + 6)
    errors = ", ".join(f"{db:g} dB {c.fn}/{c.fp}" for db, c in reversed(board.items()))
    note = f"{origin}; missed/false in {board[max(board)].beats} beats: {errors}"
    measure(f"rpeak.noise.{noise}.least_snr", least_db, note)
