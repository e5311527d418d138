# A hybrid rig that waits for an event, simulated: all is still until a parcel crosses, 3 s in and every 3.6 s after.
# It needs no hardware. To make your own copy: hybridcam rigs sim-event > my-rig.yaml
version: 1

cameras:
  hr:                             # the slow, high-resolution camera
    backend: simulated
    region: {width: 640, height: 480}
    rate_fps: 25
    exposures_ms: [39.5]
    pixel_format: BayerRG12
    black_level: 64
    white_balance: [1.6, 1, 1.4]
  lr:                             # the fast, low-resolution camera, in which motion is looked for
    backend: simulated
    region: {width: 160, height: 120}
    rate_fps: 100
    exposures_ms: [9.5]
    pixel_format: RGB8
    black_level: 4

sync:
  source: simulated

simulation:
  scene: event
  still_s: 3                      # before each crossing
  speed_px_per_s: 1400
  flicker: {depth: 0, mains_hz: 60}  # try a depth of 0.5
