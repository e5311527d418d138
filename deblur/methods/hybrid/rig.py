"""How a rig departs from a perfect one, and its streams with that taken out."""

from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points
from hybridcam.deblurring.frames import Frame, Stream
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.sensor.lens import Lens


@dataclass(frozen=True)
class RigModel:
    """The fast camera against the slow one. Times are those of the streams as they are given."""

    registration: PairRegistration  # of the fast camera's undistorted pixels
    lens: Lens
    slow_height: int
    delay_s: float = 0.0  # how much later than its times say the fast camera's middle row exposes, at `zero_s`
    drift: float = 0.0  # by how much that grows each second
    zero_s: float = 0.0
    # How much longer than stated each camera's rolling shutter takes, and a factor on the slow exposures' length.
    slow_readout_s: float = 0.0
    fast_readout_s: float = 0.0
    stretch: float = 1.0

    def fast_times(self, slow_times_s: Array) -> Array:
        """What the fast camera's clock says at those times of the slow one's."""
        return self.zero_s + (slow_times_s - self.zero_s - self.delay_s) / (1 + self.drift)

    @property
    def rectified_registration(self) -> PairRegistration:
        return replace(self.registration, to_slow=self.registration.to_slow @ self.lens.from_rectified)

    def corrected(self, slow: Stream, fast: Stream) -> tuple[Stream, Stream]:
        """Both on the slow camera's clock, and the fast one rectified."""
        slow_later_s, fast_later_s = self._middle_rows_later(slow, fast)
        if self.slow_readout_s:
            slow = slow.with_readout((slow.readout_s or 0) + self.slow_readout_s, self.slow_height)
        if self.fast_readout_s:
            fast = fast.with_readout((fast.readout_s or 0) + self.fast_readout_s, self.lens.size[1])
        middles_s = fast.middles_s - fast_later_s
        starts_s = fast.starts_s + self.delay_s + self.drift * (middles_s - self.zero_s) + slow_later_s - fast_later_s

        def load_slow(index: int) -> Frame | None:
            frame = slow.load(index)
            return frame and replace(frame, exposure_s=frame.exposure_s * self.stretch)

        def load_fast(index: int) -> Frame | None:
            frame = fast.load(index)
            return frame and self.lens.rectified(
                replace(frame, start_s=float(starts_s[index])), self.registration.offset
            )

        return (
            replace(slow, exposures_s=slow.exposures_s * self.stretch, load=load_slow),
            replace(fast, starts_s=starts_s, load=load_fast),
        )

    def first_row_delay_s(self, slow: Stream, fast: Stream) -> float:
        """The delay as a user would state it: between the times at which the first rows start."""
        slow_later_s, fast_later_s = self._middle_rows_later(slow, fast)
        return self.delay_s + slow_later_s - fast_later_s

    def findings(self, slow: Stream, fast: Stream) -> list[str]:
        """The rig in plain terms."""
        mirrored = " and mirrored" * bool(np.linalg.det(self.registration.to_slow[:2, :2]) < 0)
        found = [f"the fast camera's pixels are {self.registration.scale:.2f} times as wide{mirrored}"]
        delay_ms, corner = self.first_row_delay_s(slow, fast) * 1e3, anchor_points(self.lens.size)[[0, 2, 6, 8]]
        if abs(delay_ms) >= 0.25:
            found.append(f"the fast camera is {abs(delay_ms):.1f} ms {'late' if delay_ms > 0 else 'early'}")
        if self.drift:
            rate = f"{abs(self.drift):.1%}" if abs(self.drift) > 0.005 else f"{abs(self.drift) * 1e6:.0f} ppm"
            found.append(f"the fast camera's clock runs {rate} {'slow' if self.drift > 0 else 'fast'}")
        if self.lens.distortion.any():
            outwards = float(self.lens.distortion[:2].sum())
            found.append(
                f"the fast lens has {abs(outwards):.1%} more {'barrel' if outwards > 0 else 'pincushion'} distortion"
            )
        if self.lens.vignetting.any():
            lost = 1 - float(self.lens.transmission(corner).mean())
            found.append(f"the fast lens gives its corners {abs(lost):.0%} {'less' if lost > 0 else 'more'} light")
        for name, stream, extra_s in (("slow", slow, self.slow_readout_s), ("fast", fast, self.fast_readout_s)):
            if readout_s := (stream.readout_s or 0) + extra_s:
                way, source = "downwards" if readout_s > 0 else "upwards", "estimated" if extra_s else "as stated"
                found.append(f"the {name} camera's shutter rolls {way} in {abs(readout_s) * 1e3:.1f} ms ({source})")
        if self.stretch != 1:
            found.append(f"the slow exposures last {self.stretch:.2f} times as long as stated")
        return found

    def _middle_rows_later(self, slow: Stream, fast: Stream) -> tuple[float, float]:
        """A stream's stored times are its first row's, so a longer readout makes its middle row later."""
        slow_s, fast_s = (
            (abs((stream.readout_s or 0) + extra_s) - abs(stream.readout_s or 0)) / 2
            for stream, extra_s in ((slow, self.slow_readout_s), (fast, self.fast_readout_s))
        )
        return slow_s, fast_s
