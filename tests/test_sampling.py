import numpy as np
import pytest

from linkcr._sampling import Progress, diagnose, seed_sequence


def test_diagnostics_tell_mixed_chains_from_stuck_ones():
    noise = np.random.default_rng(0).normal(size=(2, 1000))
    apart = np.array([[0], [1]])
    table = diagnose({"mixed": noise, "apart": noise + apart, "constant": 0 * noise, "stuck": 0 * noise + apart})
    assert table.r_hat["mixed"] < 1.01
    assert table.ess["mixed"] > 1500
    assert table.r_hat["apart"] > 1.1
    assert table.r_hat["constant"] == 1
    assert table.r_hat["stuck"] == np.inf


def test_one_drifting_chain_is_noticed():
    assert diagnose({"drift": np.arange(100.0)[None]}).r_hat["drift"] > 1.5


def test_a_seed_sequence_is_not_used_up():
    root = np.random.SeedSequence(3)
    first, second = (seed_sequence(root).spawn(1)[0].generate_state(1) for _ in range(2))
    assert first == second


def test_workers_stop_once_the_run_has_ended():
    with Progress("work", 2, verbose=False) as progress:
        progress.advance()
    with pytest.raises(InterruptedError):
        progress.advance()
