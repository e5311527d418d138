# The set-up of Agrawal et al., for one real camera that cycles its exposure. It needs no board.
# Copy it (hybridcam rigs genicam-varying > my-rig.yaml), then: hybridcam doctor my-rig.yaml
version: 1

cameras:
  hr:
    backend: genicam                # with several cameras connected, add its `serial`
    region: {width: 1024, height: 768}
    rate_fps: 15
    exposures_ms: [30, 35, 42]      # repeated in order; `hybridcam plan` chooses them
    cycling: auto                   # or trigger_width, sequencer, software_trigger, live_writes
    pixel_format: Mono8             # for a colour camera, its Bayer format
    black_level: 0                  # the stored value with the lens capped
    timestamp_marks: exposure_start # Basler stamps the `trigger`, and Point Grey the `exposure_end`

sync:
  source: software                  # or free, or board
