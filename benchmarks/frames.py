"""Frame decoding beside a regular expression, on half an hour of the belt's frames."""

import re
import time

import numpy as np

from hil.formats.frames import decode
from hil.formats.template import Template

TEMPLATE = "@ECG{ecg};x_d{accel_x};y_d{accel_y};QRS:{qrs}#"
PEER = re.compile(rb"@ECG(\d+);x_d(\d+);y_d(\d+);QRS:(\d+)#")


def by_template(data):
    return decode(data, Template.parse(TEMPLATE)).values["ecg"].sum()


def by_regex(data):
    return np.array([list(map(int, row)) for row in PEER.findall(data)])[:, 0].sum()


def main():
    codes = np.random.default_rng(0).integers(0, 1024, (360_000, 3)).tolist()
    frames = [TEMPLATE.format(ecg=e, accel_x=x, accel_y=y, qrs=0).encode() for e, x, y in codes]
    for count in (6000, 360_000):
        data = b"".join(frames[:count])
        for reader in (by_template, by_regex):
            times_s = []
            for _ in range(3):
                start = time.process_time()
                total = reader(data)
                times_s.append(time.process_time() - start)
            assert total == sum(row[0] for row in codes[:count])
            print(f"{count:>7,} frames  {reader.__name__:<12} {1000 * min(times_s):8.1f} CPU ms")


if __name__ == "__main__":
    main()
