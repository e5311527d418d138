/* A simulated camera. It has no thread: each call first works out what has happened since the last. */
#ifndef CAMERA_H
#define CAMERA_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The registers are a file of 64-bit numbers, so they outlive a process and a test can reach in.
   model.py takes their order from here, and says what the switches (in lower case) do. */
enum reg {
    Width, Height, OffsetX, OffsetY, BinningHorizontal, BinningVertical, PixelFormat, PayloadSize, TestPattern,
    ExposureNs, ExposureMode, ExposureAuto, GainMilliDb, GainAuto, GammaEnable,
    AcquisitionMode, AcquisitionStart, AcquisitionStop, FrameRateMilliHz, AcquisitionFrameRateEnable, TLParamsLocked,
    TriggerSelector, TriggerMode, TriggerSource, TriggerActivation, TriggerOverlap, TriggerSoftware,
    SequencerMode, SequencerConfigurationMode, SetSelector, SetSave, SetStart, SetCount,
    PathSelector, PathNext, SecondPathNext, PathSource, SecondPathSource,
    ChunkModeActive, ChunkSelector, ChunkExposureEnable, ChunkTimestampEnable,
    TimestampLatch, TimestampLatchValue, GevSCPSPacketSize, GevSCPD, HeartbeatNs, Unplugged,
    Decimation, DigitalShift, ReverseX, TriggerDelayNs, LineInverter, BlackLevel, UserSetSelector, UserSetLoad,

    speed, seed, tick_hz, drift_ppm, timestamps, stamps_exposure_end, readout_ns, exposure_step_ns, stretch_ns,
    write_delay_frames, write_delay_varies, periodic_end, advance_path, advance_source,
    lost_ppm, incomplete_ppm, lose_frame, next_frame_id, short_ids, row_padding, delivered_format, broken_chunks_ppm,
    lock_lingers_ms, white_ns, black_level, flicker_percent, frozen, bare,
    denied, blocked, largest_packet_bytes, usb_limit_bytes, data_streams, renames_bayer, chunk_echoes,
    write_ns, timeout_every, timed_out_writes_apply,
    REGISTER_COUNT
};

enum { MOST_SETS = 8, MOST_BUFFERS = 16384, MOST_LATE_WRITES = 64, LONGEST_PATH = 4096, LONGEST_SERIAL = 64 };
enum { IMAGE_CHUNK = 1, FACTS_CHUNK = 2, FACTS_BYTES = 16, CHUNK_TAG_BYTES = 8 };

struct frame {
    int64_t id, start_ns, exposure_ns, ready_ns, ticks, commanded_ns;
    bool incomplete, chunks_broken;
};

struct buffer {
    uint8_t *memory; /* NULL: this slot is free */
    size_t size;
    void *user;
    struct frame frame;
    struct camera *camera;
};

struct queue {
    struct buffer *items[MOST_BUFFERS];
    size_t first, count;
};

struct camera {
    char serial[LONGEST_SERIAL];
    volatile int64_t *reg;
    int register_file, line_file;
    bool acquiring;
    uint64_t random;
    int64_t started_ns, frames, applied_ns, next_free_ns, exposure_end_ns, readout_end_ns, active_set, writes;
    struct { int64_t exposure_ns, next; } sets[MOST_SETS];
    struct { int64_t exposure_ns, frame; } late[MOST_LATE_WRITES];
    size_t late_count;
    struct buffer buffers[MOST_BUFFERS];
    uint8_t *frozen_image;
    struct queue empty, filled;
};

void queue_push(struct queue *queue, struct buffer *buffer);
struct buffer *queue_pop(struct queue *queue);

int64_t host_ns(void);
int64_t camera_peek(const struct camera *camera, const char *folder, enum reg which); /* open or not */
bool camera_open(struct camera *camera, const char *folder);
void camera_close(struct camera *camera);
void camera_catch_up(struct camera *camera);
void camera_write(struct camera *camera, enum reg which, int64_t value);
struct buffer *camera_fetch_buffer(struct camera *camera);
uint32_t camera_random(struct camera *camera);

size_t image_bytes(const struct camera *camera);
size_t payload_bytes(const struct camera *camera);
void fill_buffer(struct camera *camera, struct buffer *buffer);

#endif
