import io
import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from rich.console import Console

from hil.results import compare, html, plots, wording
from hil.results.junit import junit
from hil.results.markdown import summary
from hil.results.record import Grid, Plot, Series, Span
from hil.results.terminal import print_summary
from tests.records import measured, record

AWKWARD = "<b>[red]$x^$|*a* \x1b[2J\x00 [l](u) :smile:"


def terminal(run, folder, **options):
    out = io.StringIO()
    print_summary(Console(file=out, width=80), run, folder, **options)
    return out.getvalue()


def plot(x, y, text="t", style="line", **more):
    series = [Series(label=text, x=x, y=y, style=style)]
    return Plot(family="analog", title=text, x_label=text, y_label=text, series=series, **more)


@pytest.mark.parametrize(
    ("m", "sentence"),
    [
        (measured(value=-14.2), "= -14.2 % is below the limit of -10 %"),
        (measured(value=10.0000004), "= 10.0000004 % is above the limit of 10 %"),
        (measured(value=123456.7, unit="ppm"), "= 123457 ppm is above the limit of 10 ppm"),
        (measured(value=-0.0, low=None, high=0, unit=""), "= 0 (limit: <= 0)"),
        (measured(value=11, verdict="MISSES"), "= 11 % is above the advisory limit of 10 %"),
        (measured(value=None, verdict="NOT_OBSERVED"), "was not observed"),
        (measured(value=math.nan, verdict="MISSING"), "is required, but was not measured"),
    ],
)
def test_sentences(m, sentence):
    assert wording.describe(m) == f"analog.gain_error {sentence}"


@given(st.floats(-1e18, 1e18), st.integers(1, 3000))
def test_a_failing_value_never_looks_like_its_limit(limit, steps):
    m = measured(value=limit + steps**4 * math.ulp(limit), low=None, high=limit)
    text = wording.shown(m)
    assert float(text.value) > float(text.high)
    assert html.gauge(m).at > html.gauge(m).stop


def test_the_gauge_is_to_scale():
    assert [html.gauge(measured(value=v)).at for v in (-10, 0, 5, 1e9)] == [20, 50, 65, 97]


def test_the_terminal_fits_80_columns_and_ends_with_what_matters(tmp_path):
    passing = [measured(f"timing.usb.quantity_{n}", n / 10) for n in range(90)]
    bad = measured(value=-14.2, look_at="the gain resistor", source="provisional")
    run = record(*passing, bad, virtual=True)
    (tmp_path / "report.html").touch()
    *lines, path = terminal(run, tmp_path).splitlines()
    assert len(lines) < 30 and max(map(len, lines)) <= 80
    assert any("quantity_89" in line and "-10 to 10" in line for line in lines)
    assert "is below the limit of -10 % (provisional)" in lines[-5]
    assert "Look at: the gain resistor" in lines[-4]
    assert "FAIL" in lines[-2] and "VIRTUAL BENCH" in lines[-1]
    assert path == f"Report: {tmp_path / 'report.html'}"
    assert terminal(run, tmp_path, verbose=True).count("quantity_") == 90


@pytest.mark.parametrize("virtual", [True, False])
def test_every_view_says_whether_the_bench_was_virtual(tmp_path, virtual):
    run = record(measured(), virtual=virtual)
    views = [terminal(run, tmp_path), summary(run), junit(run).decode(), html.report(run, [])]
    assert ["VIRTUAL BENCH" in str(view) for view in views] == [virtual] * 4


@pytest.mark.parametrize(
    ("verdict", "value", "failures", "errors"),
    [("PASS", 1, 0, 0), ("FAIL", 11, 2, 0), ("ERROR", 1, 0, 1), ("ERROR", 11, 0, 2)],
)
def test_junit_is_green_only_on_pass_and_never_blames_a_board_for_its_bench(
    verdict, value, failures, errors
):
    advisory = measured("analog.iec", 99, verdict="MISSES")
    suite = ElementTree.fromstring(junit(record(measured(value=value), advisory, verdict=verdict)))[
        0
    ]
    totals = [int(suite.get(key)) for key in ("tests", "failures", "errors", "skipped")]
    assert totals == [3, failures, errors, 1]


def test_an_aborted_run_with_no_measurements_is_not_green():
    assert ElementTree.fromstring(junit(record(verdict="ABORTED"))).get("errors") == "1"


def test_text_stays_text_in_every_view(tmp_path):
    text = AWKWARD
    m = measured(f"{text}.x", 99, unit=text, note=text, look_at=text, reason=text)
    lists = dict.fromkeys(("warnings", "errors", "not_tested"), (text,))
    run = record(m, serial=text, reason=text, lot=text, settings={text: text}, **lists)
    figures = [
        plot([1, 2], [1, 2], text, spans=[Span(label=text, start=1, stop=2)]),
        Grid(family=text, title=text, columns=[text], rows=[[text]], note=text),
    ]
    pages = html.report(run, figures), html.comparison_page(compare.compare(run, record()))
    for page in pages:
        assert b"<b>[red]" not in page and b"&lt;b&gt;[red]$x^$" in page
    shown = terminal(run, tmp_path)
    assert "\x1b" not in shown and "<b>[red]$x^$|*a* \\x1b[2J" in shown and ":smile:" in shown
    serial = ElementTree.fromstring(junit(run)).find(".//property[@name='serial']")
    assert serial.get("value").startswith("<b>[red]")
    rendered = MarkdownIt().enable("table").render(summary(run))
    assert not re.search("<b>|<em>|<a ", rendered)
    assert "<td>&lt;b&gt;[red]$x^$|*a*" in rendered


def test_the_page_leads_with_the_failure_and_keeps_advice_apart():
    run = record(
        measured("timing.rate"),
        measured(value=-14.2, note="at 10 Hz", look_at="R7", source="provisional"),
        measured("analog.iec", 99, verdict="MISSES"),
        measured("card.holes", None, verdict="NOT_OBSERVED", note="no reader"),
        not_tested=["the electrodes"],
    )
    page = html.report(run, [plot([1, 2], [1, 2])]).decode()
    order = ["<h1>FAIL", "-14.2 % is below", "provisional", "at 10 Hz", "R7", "timing.rate", "<svg"]
    order += ["Advisory results", "analog.iec", "What was not tested", "the electrodes"]
    places = [page.index(text) for text in order]
    assert places == sorted(places)
    assert "card.holes" in page[places[-1] :]
    assert not re.search(r"https?:|<script|src=", page)


def test_thinning_keeps_every_spike_and_gap():
    x, y = np.arange(100_003.0), np.zeros(100_003)
    y[[7, 50_001, 100_001, 70_000]] = 5, -3, 2, np.nan
    thin_x, thin_y = plots.thin(x, y)
    assert len(thin_x) < 2000 and (np.diff(thin_x) > 0).all()
    assert thin_x[thin_y != 0].tolist() == [7, 50_001, 70_000, 100_001]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "figure",
    [
        plot([], [], log_x=True),
        plot([0, 1, 10], [None, 1, math.inf], log_x=True),
        plot(range(5000), [1] * 5000, style="crosses"),
    ],
)
def test_odd_series_still_draw(figure):
    drawn = plots.svg(figure)
    assert drawn.startswith("<svg") and "nan" not in drawn and len(drawn) < 80_000


def test_a_comparison_ranks_changed_results_then_large_moves():
    def run(firmware, **values):
        return record(*(measured(f"analog.{k}", v) for k, v in values.items()), firmware=firmware)

    old, new = run("1", still=1, far=-4, over=9.9, gone=0), run("2", still=2, far=4, over=10.1)
    result = compare.compare(new, old)
    assert [c.name for c in result.moved] == ["analog.over", "analog.far", "analog.gone"]
    assert (result.moved[1].delta, result.moved[1].share) == (8, 0.4)
    assert result.setup == {"Firmware": ("1", "2")}


def test_values_in_different_units_are_not_subtracted():
    (change,) = compare.compare(record(measured(unit="mV")), record(measured(unit="V"))).moved
    assert (change.delta, change.remark) == (None, "unit changed")
