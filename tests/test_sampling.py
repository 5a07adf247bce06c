import numpy as np
import pytest
from scipy.signal import lfilter

from linkcr._mcmc.sampling import Progress, diagnose, seed_sequence


def test_diagnostics_tell_mixed_chains_from_stuck_ones():
    noise = np.random.default_rng(0).normal(size=(2, 1000))
    apart = np.array([[0], [1]])
    table = diagnose({"mixed": noise, "apart": noise + apart, "constant": 0 * noise, "stuck": 0 * noise + apart})
    assert table.r_hat["mixed"] < 1.01
    assert table.ess["mixed"] > 1500
    assert table.r_hat["apart"] > 1.1
    assert table.r_hat["constant"] == 1
    assert table.r_hat["stuck"] == np.inf


@pytest.mark.parametrize("shape", [(2, 4), (3, 5), (2, 11), (2, 14), (1, 9), (1, 203), (4, 250)])
def test_diagnostics_equal_those_of_arviz(shape):
    array_stats = pytest.importorskip("arviz_stats.base").array_stats
    rng, traces = np.random.default_rng(0), {}
    for memory in np.linspace(-0.9, 1, 35):
        trace = lfilter([1], [1, -memory], rng.normal(size=shape))
        traces |= {f"real {memory}": trace, f"tied {memory}": trace.round()}
    for name, found in diagnose(traces).iterrows():
        trace = traces[name]
        chains = trace if len(trace) > 1 else trace[:, : shape[1] // 2 * 2].reshape(2, -1)
        with np.errstate(divide="ignore", invalid="ignore"):
            r_hat = np.fmax(*(array_stats.rhat(chains, method=method) for method in ("z_scale", "folded")))
        expected = [trace.mean(), trace.std(), r_hat, array_stats.ess(trace, method="bulk")]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=name)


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


@pytest.mark.parametrize(
    ("total", "most", "verbose", "said"),
    [
        (31, None, None, "linkcr: Sampling will take about 10 minutes more.\n"),
        (4, 541, None, "about 1 minute more, and up to 3 hours if the chains are slow to agree.\n"),
        (3, 6, None, ""),
        (31, None, False, ""),
    ],
)
def test_long_work_says_once_how_long_it_will_take(monkeypatch, capsys, total, most, verbose, said):
    clock = iter(range(0, 1000, 20))
    monkeypatch.setattr("linkcr._mcmc.sampling.monotonic", lambda: next(clock))
    with Progress("Sampling", total, verbose, most) as progress:
        progress.advance()
        progress.advance()
    shown = capsys.readouterr().err
    assert shown.endswith(said)
    assert shown.count("\n") == bool(said)
