# Every key of format 1 but the paths, none at its default.
version: 1
name: bench 2
cameras:
  hr:
    backend: genicam
    region: {width: 640, height: 480, x: 16, y: 8}
    rate_fps: 20
    exposures_ms: [35, 41, 49.5]
    pixel_format: BayerGB12p
    gain_db: 1.5
    black_level: 60
    white_balance: [1.7, 1, 1.3]
    timestamp_marks: trigger
    trigger_delay_us: 31
    serial: 4021
    binning: 2
    trigger_line: Line2
    cycling: sequencer
    packet_size_bytes: 8000
    packet_delay_us: 12
    features:
      - {ReverseX: true}
      - {LineSelector: Line2, LineMode: Input}
  lr: {backend: simulated, region: {width: 160, height: 120}, rate_fps: 100, exposures_ms: 9}
sync: {source: board, port: COM3, start: pin, strobe: {width_us: 200, delay_us: 50}}
simulation:
  scene: depth
  speed_px_per_s: 250
  loop_s: 0.9
  footage_fps: 240
  seed: 7
  full_well_electrons: 6000
  read_noise_electrons: 3
  hot_pixel_fraction: 0.001
  overlaps_readout: false
  faults:
    - {camera: lr, kind: stall, frames: [3, 9], probability: 0.01, seconds: 0.2}
