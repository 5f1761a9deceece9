"""Standard baud rates, and the AVR settings that miss them."""

from collections.abc import Iterator

# fmt: off
STANDARD_BAUDS = (
    50, 75, 110, 150, 300, 600, 1200, 1800, 2400, 4800, 7200, 9600, 10_400, 14_400, 19_200, 28_800,
    31_250, 38_400, 57_600, 74_880, 76_800, 100_000, 115_200, 230_400, 250_000, 460_800, 500_000,
    921_600, 1_000_000, 1_500_000, 2_000_000, 3_000_000, 4_000_000,
)
# Several clocks give the same rate, so the likeliest come first.
_CLOCKS_HZ = (
    8_000_000, 16_000_000, 7_372_800, 1_000_000, 4_000_000, 12_000_000, 20_000_000, 14_745_600,
    11_059_200, 3_686_400, 10_000_000, 2_000_000, 18_432_000, 1_843_200,
)
# fmt: on
_NEAR_STANDARD_PCT = 5.5
_WORTH_EXPLAINING_PCT = 0.5
_MATCH_PCT = 0.15
_MAX_DIVISOR = 4096  # UBRR has 12 bits


def error_pct(measured: float, nominal: float) -> float:
    return 100 * (measured / nominal - 1)


def standard_baud(measured: float) -> int | None:
    """The standard rate that a sender at `measured` was probably meant to have."""
    nearest = min(STANDARD_BAUDS, key=lambda baud: abs(error_pct(measured, baud)))
    return nearest if abs(error_pct(measured, nearest)) <= _NEAR_STANDARD_PCT else None


def explain(measured: float, nominal: float, uncertainty_pct: float = 0.0) -> str:
    """The AVR clock and UBRR that would send at `measured` when asked for `nominal`, or ""."""
    if abs(error_pct(measured, nominal)) <= max(_WORTH_EXPLAINING_PCT, uncertainty_pct):
        return ""
    for clock_hz, prescale, divisor, remark in _settings(nominal):
        if not 1 <= divisor <= _MAX_DIVISOR:
            continue
        baud = clock_hz / (prescale * divisor)
        if abs(error_pct(measured, baud)) <= max(_MATCH_PCT, uncertainty_pct):
            return (
                f"an AVR at {clock_hz / 1e6:g} MHz with UBRR = {divisor - 1} and "
                f"U2X = {int(prescale == 8)} sends {baud:.0f} baud "
                f"({error_pct(baud, nominal):+.2f} %){remark}"
            )
    return ""


def _settings(nominal: float) -> Iterator[tuple[int, int, int, str]]:
    """Clock, prescaler, UBRR + 1 and a remark: the innocent causes before the mistakes."""
    ideal = [(hz, by, hz / (by * nominal)) for hz in _CLOCKS_HZ for by in (16, 8)]
    for clock_hz, prescale, divisor in ideal:
        yield clock_hz, prescale, round(divisor), ""
    # Among all the clocks, some mistake would match any rate by chance.
    common = [setting for setting in ideal if setting[0] in _CLOCKS_HZ[:3]]
    for clock_hz, prescale, divisor in common:
        yield clock_hz, prescale, int(divisor), "; UBRR was rounded down"
    for clock_hz, prescale, divisor in common:
        yield clock_hz, prescale, round(divisor) + 1, "; that UBRR is one too high"
    for clock_hz, prescale, divisor in common:
        yield clock_hz, 24 - prescale, round(divisor), "; that UBRR suits the other U2X"
    for meant_hz, prescale, divisor in common:
        for clock_hz in _CLOCKS_HZ[:4]:
            yield clock_hz, prescale, round(divisor), f"; that UBRR suits {meant_hz / 1e6:g} MHz"
