"""What a capture's frames really end in. Sniffers often get their link type wrong."""

from collections.abc import Iterable

from hil.formats.ieee802154 import Trailer, cc24xx_quality, intact

_ENOUGH_FRAMES = 1000
# How often two random bytes pass for a CC24xx trailer with CRC_OK set.
_CC24XX_BY_CHANCE = 0.2
_DESCRIPTIONS = {
    Trailer.NONE: "no FCS",
    Trailer.CRC16: "a 16-bit FCS",
    Trailer.CRC32: "a 32-bit FCS",
    Trailer.CC24XX: "a CC2420-style trailer (RSSI, CRC_OK and correlation)",
}


def choose_trailer(frames: Iterable[bytes], declared: Trailer) -> tuple[Trailer, str]:
    """The trailer to read by, and a note if the file's own word looks wrong.

    Only positive evidence overrules the file: frames that merely fail stay failed.
    """
    distinct = list(dict.fromkeys(frames))
    sample = distinct[:: len(distinct) // _ENOUGH_FRAMES + 1]
    if not sample:
        return declared, ""
    share = {
        crc: sum(bool(intact(frame, crc)) for frame in sample) / len(sample)
        for crc in (Trailer.CRC16, Trailer.CRC32)
    }
    found = next((crc for crc in share if share[crc] > 0.25), None)
    # With no FCS the last bytes are payload, which could look like anything.
    if found is None and max(share.values()) < 0.01 and declared is not Trailer.NONE:
        found = Trailer.CC24XX if _look_like_cc24xx(sample) else None
        if found is None and declared in share:
            return declared, (
                "no frame passes its FCS, so the link type may be wrong: "
                "try --trailer none or --trailer cc24xx"
            )
    if found is None or found is declared:
        return declared, ""
    return found, (
        f"the link type looks wrong: it promises {_DESCRIPTIONS[declared]}, but the frames "
        f"end in {_DESCRIPTIONS[found]}, and were read so"
    )


def _look_like_cc24xx(frames: list[bytes]) -> bool:
    """Most of them, and three deviations more than damaged frames would by chance."""
    hits = 0
    for frame in frames:
        rssi, correlation = cc24xx_quality(frame)
        hits += bool(intact(frame, Trailer.CC24XX)) and correlation >= 40 and -110 <= rssi < 40
    expected = len(frames) * _CC24XX_BY_CHANCE
    return hits > max(len(frames) / 2, expected + 3 * (expected * (1 - _CC24XX_BY_CHANCE)) ** 0.5)
