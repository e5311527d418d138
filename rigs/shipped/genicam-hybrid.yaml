# The video set-up of Tai et al., for two real cameras and the sync board.
# Copy it (hybridcam rigs genicam-hybrid > my-rig.yaml), put in your serial numbers, then: hybridcam doctor my-rig.yaml
version: 1

cameras:
  hr:                               # the slow, high-resolution camera
    backend: genicam
    serial: "SLOW-SERIAL"           # `hybridcam doctor` lists them; keep the quotes
    # producer: /opt/pylon/lib/gentlproducer/gtl/ProducerU3V.cti  # without it, GENICAM_GENTL64_PATH is searched
    region: {width: 1024, height: 768, x: 0, y: 0}
    rate_fps: 25
    exposures_ms: [39.5]            # nearly the whole period, so the camera must expose during readout
    pixel_format: BayerRG8          # the sensor's own; 12 bits deblur better if the link can carry them
    gain_db: 0
    black_level: 0                  # the stored value with the lens capped
    white_balance: [1, 1, 1]        # red, green and blue gains, applied when deblurring
    timestamp_marks: exposure_start # Basler stamps the `trigger`, and Point Grey the `exposure_end`
    trigger_delay_us: 0             # from the trigger to the start of the exposure: see the camera's manual
    # rolling_shutter_ms: 0         # from the top row's start to the bottom row's, if the camera does not say
    # trigger_line: Line1           # the input that the board is wired to; without it, the camera's first
    # packet_size_bytes: 8192       # GigE only, and the network card must take jumbo frames
    # features: {ReverseX: true}    # any other feature, by name; a beamsplitter mirrors one camera
  lr:                               # the fast, low-resolution camera
    backend: genicam
    serial: "FAST-SERIAL"
    region: {width: 128, height: 96}  # in binned pixels; it must see what the slow camera sees
    binning: 4
    rate_fps: 100                   # a whole multiple of the slow rate
    exposures_ms: [9.5]
    pixel_format: Mono8

sync:
  source: board                     # with no board: software, or free
