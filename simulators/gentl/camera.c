/* When a simulated camera exposes, and for how long. */
#include "camera.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { SOURCE_SOFTWARE, SOURCE_LINE };
enum { BAYER_GR8 = 0x01080008, BAYER_RG8 = 0x01080009 };
enum { LARGEST_SHORT_ID = 65535, REGISTER_BYTES = REGISTER_COUNT * sizeof(int64_t) };

void queue_push(struct queue *queue, struct buffer *buffer) {
    queue->items[(queue->first + queue->count++) % MOST_BUFFERS] = buffer;
}

struct buffer *queue_pop(struct queue *queue) {
    if (!queue->count) return NULL;
    struct buffer *buffer = queue->items[queue->first];
    queue->first = (queue->first + 1) % MOST_BUFFERS;
    queue->count--;
    return buffer;
}

int64_t host_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

uint32_t camera_random(struct camera *camera) {
    camera->random = camera->random * 6364136223846793005ULL + 1442695040888963407ULL;
    return (uint32_t)(camera->random >> 33);
}

static bool happens(struct camera *camera, enum reg ppm) { return camera_random(camera) % 1000000 < camera->reg[ppm]; }

static int64_t now_ns(const struct camera *camera) { return host_ns() * camera->reg[speed]; }

static int64_t ticks_at(const struct camera *camera, int64_t time_ns) {
    return (int64_t)(time_ns * (1 + camera->reg[drift_ppm] / 1e6L) * camera->reg[tick_hz] / 1e9L) + 123456789;
}

static int open_beside(const char *folder, const char *serial, const char *suffix, int flags) {
    char path[2 * LONGEST_PATH];
    snprintf(path, sizeof path, "%s/%s.%s", folder, serial, suffix);
    return open(path, flags | O_CLOEXEC);
}

static void release(struct camera *camera) {
    if (camera->reg != MAP_FAILED) munmap((void *)camera->reg, REGISTER_BYTES);
    close(camera->register_file);
    close(camera->line_file);
    camera->reg = NULL;
}

int64_t camera_peek(const struct camera *camera, const char *folder, enum reg which) {
    int64_t value;
    int file = open_beside(folder, camera->serial, "registers", O_RDONLY);
    bool known = pread(file, &value, sizeof value, which * sizeof value) == sizeof value;
    close(file);
    return known ? value : 0;
}

bool camera_open(struct camera *camera, const char *folder) {
    memset(&camera->reg, 0, sizeof *camera - offsetof(struct camera, reg));
    camera->register_file = open_beside(folder, camera->serial, "registers", O_RDWR);
    camera->line_file = open_beside(folder, camera->serial, "line", O_RDONLY);
    camera->reg = mmap(NULL, REGISTER_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, camera->register_file, 0);
    if (camera->reg == MAP_FAILED || camera->reg[denied] || flock(camera->register_file, LOCK_EX | LOCK_NB) ||
        host_ns() - camera->reg[HeartbeatNs] < camera->reg[lock_lingers_ms] * 1000000) {
        release(camera);
        return false;
    }
    camera->random = (uint64_t)camera->reg[seed];
    camera->reg[TLParamsLocked] = 0;
    return true;
}

static void thaw(struct camera *camera) {
    free(camera->frozen_image);
    camera->frozen_image = NULL;
}

void camera_close(struct camera *camera) {
    thaw(camera);
    camera->reg[HeartbeatNs] = 0;
    release(camera);
}

static int64_t timed_exposure_ns(struct camera *camera) {
    while (camera->late_count && camera->late[0].frame <= camera->frames) {
        camera->applied_ns = camera->late[0].exposure_ns;
        memmove(camera->late, camera->late + 1, --camera->late_count * sizeof *camera->late);
    }
    return camera->reg[SequencerMode] ? camera->sets[camera->active_set].exposure_ns : camera->applied_ns;
}

static void expose(struct camera *camera, int64_t start_ns, int64_t exposure_ns) {
    volatile int64_t *reg = camera->reg;
    camera->exposure_end_ns = start_ns + exposure_ns;
    camera->readout_end_ns = camera->exposure_end_ns + reg[readout_ns];
    struct frame frame = {
        .id = reg[next_frame_id],
        .start_ns = start_ns,
        .exposure_ns = exposure_ns,
        .commanded_ns = reg[ExposureNs],
        .ready_ns = camera->readout_end_ns,
        .ticks = ticks_at(camera, reg[stamps_exposure_end] ? camera->exposure_end_ns : start_ns),
    };
    frame.incomplete = happens(camera, incomplete_ppm);
    frame.chunks_broken = happens(camera, broken_chunks_ppm);
    reg[next_frame_id] = reg[short_ids] && frame.id == LARGEST_SHORT_ID ? 1 : frame.id + 1;
    /* The older sequencer counts through its sets; the standard one follows each set's path. */
    camera->active_set = reg[SetCount] ? (camera->active_set + 1) % reg[SetCount] : camera->sets[camera->active_set].next;
    bool lost = happens(camera, lost_ppm) || camera->frames == reg[lose_frame];
    lost |= reg[blocked] || reg[GevSCPSPacketSize] > reg[largest_packet_bytes];
    camera->frames++;
    struct buffer *buffer = lost ? NULL : queue_pop(&camera->empty);
    if (buffer) {
        buffer->frame = frame;
        queue_push(&camera->filled, buffer);
    }
}

static void trigger(struct camera *camera, int source, int64_t time_ns, int64_t width_ns) {
    volatile int64_t *reg = camera->reg;
    if (!camera->acquiring || time_ns < camera->started_ns || !reg[TriggerMode] || reg[TriggerSource] != source) return;
    time_ns += reg[TriggerDelayNs] + (reg[LineInverter] ? width_ns : 0);
    int64_t exposure_ns = reg[ExposureMode] ? width_ns + reg[stretch_ns] : timed_exposure_ns(camera);
    int64_t needs_sensor_ns = reg[TriggerOverlap] ? time_ns + exposure_ns : time_ns;
    if (time_ns >= camera->exposure_end_ns && needs_sensor_ns >= camera->readout_end_ns)
        expose(camera, time_ns, exposure_ns);
}

static void run_freely(struct camera *camera, int64_t until_ns) {
    volatile int64_t *reg = camera->reg;
    while (camera->next_free_ns <= until_ns) {
        int64_t exposure_ns = timed_exposure_ns(camera), period_ns = exposure_ns + reg[readout_ns];
        if (reg[AcquisitionFrameRateEnable]) period_ns = 1000000000000LL / reg[FrameRateMilliHz];
        expose(camera, camera->next_free_ns + (reg[periodic_end] ? period_ns - exposure_ns : 0), exposure_ns);
        camera->next_free_ns += period_ns;
    }
}

void camera_catch_up(struct camera *camera) {
    int64_t now = now_ns(camera), pulse[2]; /* its rise and its width */
    ssize_t got;
    camera->reg[HeartbeatNs] = host_ns();
    camera->reg[PayloadSize] = (int64_t)payload_bytes(camera);
    while ((got = read(camera->line_file, pulse, sizeof pulse)) == sizeof pulse && pulse[0] <= now)
        trigger(camera, SOURCE_LINE, pulse[0], pulse[1]);
    if (got > 0) lseek(camera->line_file, -got, SEEK_CUR);
    if (camera->acquiring && !camera->reg[TriggerMode]) run_freely(camera, now);
}

static void write_exposure(struct camera *camera) {
    volatile int64_t *reg = camera->reg;
    reg[ExposureNs] -= reg[ExposureNs] % reg[exposure_step_ns];
    if (!camera->acquiring) return;
    int64_t delay = reg[write_delay_varies] ? camera_random(camera) % (reg[write_delay_frames] + 1) : reg[write_delay_frames];
    if (camera->late_count == MOST_LATE_WRITES) camera->late_count--;
    camera->late[camera->late_count].exposure_ns = reg[ExposureNs];
    camera->late[camera->late_count++].frame = camera->frames + delay;
}

void camera_write(struct camera *camera, enum reg which, int64_t value) {
    volatile int64_t *reg = camera->reg;
    int64_t set = reg[SetSelector] % MOST_SETS, path = reg[advance_path];
    reg[which] = value;
    switch (which) {
    case ExposureNs: write_exposure(camera); break;
    case AcquisitionStart:
        thaw(camera);
        camera->acquiring = true;
        camera->started_ns = camera->next_free_ns = now_ns(camera);
        camera->applied_ns = reg[ExposureNs];
        camera->late_count = 0;
        camera->frames = camera->exposure_end_ns = camera->readout_end_ns = 0;
        break;
    case ReverseX:
        if (reg[renames_bayer] && (reg[PixelFormat] == BAYER_RG8 || reg[PixelFormat] == BAYER_GR8))
            reg[PixelFormat] = value ? BAYER_GR8 : BAYER_RG8;
        break;
    case UserSetLoad: /* a maker's defaults are automatic, and may suit no network */
        reg[BlackLevel] = reg[UserSetSelector];
        reg[ExposureAuto] = reg[GainAuto] = 1;
        reg[GevSCPSPacketSize] = 8228;
        reg[UserSetLoad] = 0;
        break;
    case AcquisitionStop: camera->acquiring = false; break;
    case TriggerSoftware: trigger(camera, SOURCE_SOFTWARE, now_ns(camera), 0); break;
    case TimestampLatch: reg[TimestampLatchValue] = ticks_at(camera, now_ns(camera)); break;
    case SequencerMode: camera->active_set = reg[SetStart] % MOST_SETS; break;
    case SetSave:
        camera->sets[set].exposure_ns = reg[ExposureNs];
        camera->sets[set].next = reg[PathSource + path] == reg[advance_source] ? reg[PathNext + path] % MOST_SETS : set;
        break;
    default: break;
    }
}

struct buffer *camera_fetch_buffer(struct camera *camera) {
    camera_catch_up(camera);
    struct queue *filled = &camera->filled;
    if (camera->reg[Unplugged] || !filled->count || filled->items[filled->first]->frame.ready_ns > now_ns(camera))
        return NULL;
    struct buffer *buffer = queue_pop(filled);
    fill_buffer(camera, buffer);
    return buffer;
}
