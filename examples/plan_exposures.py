"""Choose a cycle of exposures for parts on a conveyor, and see how it holds up when the belt's speed changes.

python examples/plan_exposures.py
"""

import hybridcam

PIXELS_PER_MM = 4.0
PART_LENGTH_MM = 60
BELT_M_PER_S = 0.15, 0.25  # the slowest and the fastest


def px_per_ms(m_per_s: float) -> float:
    return m_per_s * PIXELS_PER_MM  # a metre a second is a millimetre a millisecond


def main() -> None:
    width = round(PART_LENGTH_MM * PIXELS_PER_MM)
    speeds = px_per_ms(BELT_M_PER_S[0]), px_per_ms(BELT_M_PER_S[1])
    chosen = hybridcam.plan(frames=3, min_ms=20, max_ms=35, speed=speeds, width=width)
    print(f"exposures_ms: {chosen.exposures_ms}")

    print("belt (m/s)  noise factor  with equal exposures")
    for m_per_s in (0.1, 0.15, 0.2, 0.25, 0.3):
        judged = hybridcam.plan(judge=chosen.exposures_ms, speed=px_per_ms(m_per_s), width=width)
        print(f"{m_per_s:10.2f}  {judged.noise_factor:12.1f}  {judged.equal_noise_factor:20.1f}")


if __name__ == "__main__":
    main()
