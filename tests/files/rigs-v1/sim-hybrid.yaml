# The video set-up of Tai et al., simulated: a slow, large camera beside a fast, small one.
# It needs no hardware. To make your own copy: hybridcam rigs sim-hybrid > my-rig.yaml
version: 1

cameras:
  hr:                             # the slow, high-resolution camera
    backend: simulated
    region: {width: 1024, height: 768}
    rate_fps: 25
    exposures_ms: [39.5]          # nearly the whole period, so exposure must overlap readout
    pixel_format: BayerRG12
    gain_db: 0
    black_level: 64               # the stored value of no light
    white_balance: [1.6, 1, 1.4]  # red, green and blue gains, applied when deblurring
  lr:                             # the fast, low-resolution camera
    backend: simulated
    region: {width: 128, height: 96}
    rate_fps: 100                 # a whole multiple of the slow rate
    exposures_ms: [9.5]
    pixel_format: RGB8
    black_level: 4
    timestamp_marks: exposure_end # makers differ in which instant they stamp
    trigger_delay_us: 20          # from the trigger to the start of the exposure

sync:
  source: simulated

simulation:
  scene: shake                    # or rotation, zoom, objects, crossing, depth, turning, still
  speed_px_per_s: 600
