# The set-up of Agrawal et al., simulated: one still camera whose exposure cycles.
# It needs no hardware. To make your own copy: hybridcam rigs sim-varying > my-rig.yaml
version: 1

cameras:
  hr:
    backend: simulated
    region: {width: 1024, height: 768}
    rate_fps: 15
    exposures_ms: [30, 35, 42]    # repeated in this order; `hybridcam plan` chooses them
    pixel_format: BayerRG12
    gain_db: 0
    black_level: 64               # the stored value of no light
    white_balance: [1.6, 1, 1.4]  # red, green and blue gains, applied when deblurring

sync:
  source: simulated

simulation:
  scene: crossing                 # one object passes a still background
  speed_px_per_s: 690
  loop_s: 1                       # and starts again after this long
