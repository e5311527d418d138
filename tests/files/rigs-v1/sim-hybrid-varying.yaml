# A hybrid rig whose slow camera also cycles its exposure, simulated.
# On steady, straight motion, equal exposures all erase the same detail and unequal ones do not.
version: 1

cameras:
  hr:
    backend: simulated
    region: {width: 1024, height: 768}
    rate_fps: 20
    exposures_ms: [35, 41, 49.5]  # choose your own with `hybridcam plan`
    pixel_format: BayerRG12
    black_level: 64
    white_balance: [1.6, 1, 1.4]
  lr:
    backend: simulated
    region: {width: 128, height: 96}
    rate_fps: 100
    exposures_ms: [9.5]
    pixel_format: RGB8
    black_level: 4

sync:
  source: simulated

simulation:
  scene: crossing                 # an object passes at constant speed,
  speed_px_per_s: 600
  loop_s: 0.75                    # and is in the middle halfway through this
