/* What a simulated camera puts in a buffer. The packing here shares nothing with the code that unpacks it. */
#include "camera.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { STAMP_PIXELS = 32 }; /* the first row starts with the bits of the exposure really applied */
static const double FLICKER_HZ = 100, PI = 3.14159265358979323846;

/* A pixel format's code holds the bits that a pixel takes up; how many of them are used must be looked up. */
static int stored_bits(const struct camera *camera) { return camera->reg[PixelFormat] >> 16 & 0xff; }
static int format_id(const struct camera *camera) { return camera->reg[PixelFormat] & 0xffff; }
static int channels(const struct camera *camera) { return stored_bits(camera) == 24 ? 3 : 1; }

static bool is_paired(const struct camera *camera) { /* GigE Vision's "Packed" */
    int id = format_id(camera);
    return id == 0x04 || id == 0x06 || id == 0x27 || id == 0x2b;
}

static int used_bits(const struct camera *camera) {
    switch (format_id(camera)) {
    case 0x03: case 0x04: case 0x0d: case 0x27: return 10;
    case 0x05: case 0x11: return 12;
    default: return stored_bits(camera) / channels(camera);
    }
}

static size_t row_bytes(const struct camera *camera) {
    return (size_t)((camera->reg[Width] * stored_bits(camera) + 7) / 8 + camera->reg[row_padding]);
}

size_t image_bytes(const struct camera *camera) { return row_bytes(camera) * (size_t)camera->reg[Height]; }

size_t payload_bytes(const struct camera *camera) {
    return image_bytes(camera) + (camera->reg[ChunkModeActive] ? FACTS_BYTES + 2 * CHUNK_TAG_BYTES : 0);
}

static void store(const struct camera *camera, uint8_t *row, int64_t index, uint32_t value) {
    if (is_paired(camera)) {
        int low_bits = used_bits(camera) - 8;
        uint8_t *pair = row + index / 2 * 3;
        pair[index % 2 * 2] = (uint8_t)(value >> low_bits);
        pair[1] |= (uint8_t)((value & ((1u << low_bits) - 1)) << index % 2 * 4);
        return;
    }
    int64_t bit = index * stored_bits(camera) / channels(camera);
    for (value <<= bit % 8, row += bit / 8; value; value >>= 8) *row++ |= (uint8_t)value;
}

/* The light gathered, as a share of white: it swells slowly, as passing things make it, and may flicker. */
static double gathered(const struct camera *camera, const struct frame *frame) {
    double start = frame->start_ns / 1e9, length = frame->exposure_ns / 1e9, turn = 2 * PI * FLICKER_HZ;
    double flicker = camera->reg[flicker_percent] / 100.0 * (sin(turn * (start + length)) - sin(turn * start)) / turn;
    double swell = 1 + 0.1 * sin(frame->id / 15.0);
    double gain = pow(10, camera->reg[GainMilliDb] / 20000.0) * (1 << camera->reg[DigitalShift]);
    return (length + flicker) * 1e9 / camera->reg[white_ns] * swell * gain;
}

static void draw(struct camera *camera, const struct frame *frame, uint8_t *image) {
    volatile int64_t *reg = camera->reg;
    int colours = channels(camera), reversed = format_id(camera) == 0x15;
    uint32_t top = (1u << used_bits(camera)) - 1;
    double light = gathered(camera, frame);
    for (int64_t y = 0; y < reg[Height]; y++) {
        uint8_t *row = image + (size_t)y * row_bytes(camera);
        memset(row, 0, row_bytes(camera));
        memset(row + row_bytes(camera) - reg[row_padding], 0xff, (size_t)reg[row_padding]);
        for (int64_t x = 0; x < reg[Width]; x++)
            for (int colour = 0; colour < colours; colour++) {
                double shade = light * (0.2 + 0.6 * ((x + y + frame->id) % 50) / 49);
                if (reg[GammaEnable]) shade = sqrt(shade);
                double value = fmin(reg[black_level] + reg[BlackLevel] + top * shade * (0.98 + camera_random(camera) % 1000 * 4e-5), top);
                if (y == 0 && x < STAMP_PIXELS) value = (frame->exposure_ns >> x & 1) * (top / 2);
                int64_t column = (reg[ReverseX] ? reg[Width] - 1 - x : x) * reg[Decimation];
                if (reg[TestPattern]) value = (column * 37 + y * 101 + colour * 59) & top;
                store(camera, row, x * colours + (reversed ? 2 - colour : colour), (uint32_t)value);
            }
    }
}

/* Each chunk is followed by its tag and length, as USB3 Vision lays them out. */
static uint8_t *end_chunk(uint8_t *end, uint32_t id, size_t length) {
    uint32_t tag[] = {id, (uint32_t)length};
    memcpy(end, tag, sizeof tag);
    return end + sizeof tag;
}

void fill_buffer(struct camera *camera, struct buffer *buffer) {
    const struct frame *frame = &buffer->frame;
    if (buffer->size < payload_bytes(camera)) buffer->frame.incomplete = true;
    if (frame->incomplete) return;
    if (camera->reg[frozen] && !camera->frozen_image && (camera->frozen_image = malloc(image_bytes(camera))))
        draw(camera, frame, camera->frozen_image);
    if (camera->frozen_image) memcpy(buffer->memory, camera->frozen_image, image_bytes(camera));
    else if (!camera->reg[bare]) draw(camera, frame, buffer->memory);
    if (!camera->reg[ChunkModeActive]) return;
    int64_t facts[] = {camera->reg[chunk_echoes] ? frame->commanded_ns : frame->exposure_ns, frame->ticks};
    uint8_t *next = end_chunk(buffer->memory + image_bytes(camera), IMAGE_CHUNK, image_bytes(camera));
    memcpy(next, facts, FACTS_BYTES);
    end_chunk(next + FACTS_BYTES, frame->chunks_broken ? 0 : FACTS_CHUNK, FACTS_BYTES);
}
