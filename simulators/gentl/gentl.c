/* The GenTL 1.5 interface to the simulated cameras whose files lie beside this library. It opens no socket.
   A camera's device, stream and event share one handle. The numbers of questions and types are the standard's. */
#define _GNU_SOURCE
#include "camera.h"

#include <dlfcn.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define API __attribute__((visibility("default"))) int32_t
#define ANSWER(kind, c_type, value) answer(kind, &(c_type){value}, sizeof(c_type), type, out, size)
#define SIZE(value) ANSWER(12, size_t, (size_t)(value))
#define U64(value) ANSWER(8, uint64_t, (uint64_t)(value))
#define I32(value) ANSWER(5, int32_t, value)
#define FLAG(value) ANSWER(11, uint8_t, value)
#define POINTER(value) ANSWER(10, void *, value)
#define TEXT(value) answer(1, value, strlen(value) + 1, type, out, size)
#define QUESTION int32_t what, int32_t *type, void *out, size_t *size

enum {
    OK = 0, NOT_IMPLEMENTED = -1003, ACCESS_DENIED = -1005, INVALID_ID = -1007, IO_ERROR = -1010, TIMEOUT = -1011,
    NOT_AVAILABLE = -1014, INVALID_ADDRESS = -1015, TOO_SMALL = -1016, BAD_CHUNKS = -1018, EXHAUSTED = -1020
};
enum { CAN_BE_OPENED = 1, NO_ACCESS = 3, BUSY = 4 };
enum { MOST_CAMERAS = 4, DESCRIPTION_ADDRESS = 0x10000, LONGEST_DESCRIPTION = 1 << 17, POLL_US = 200 };
enum { EVENT_NEW_BUFFER = 1, FLUSH_OUTPUT = 1, FLUSH_ALL = 4, PAYLOAD_IMAGE = 1, PAYLOAD_CHUNKS = 4 };
enum { NO_TIMESTAMPS, BUFFER_TIMESTAMPS };

static char folder[LONGEST_PATH], system_handle, broken_interface;
static struct camera cameras[MOST_CAMERAS + 1], *const idle_stream = &cameras[MOST_CAMERAS];
static bool on_usb[MOST_CAMERAS + 1];
static uint32_t camera_count;

static int32_t answer(int32_t kind, const void *value, size_t length, int32_t *type, void *out, size_t *size) {
    if (type) *type = kind;
    if (out && *size < length) return TOO_SMALL;
    if (out) memcpy(out, value, length);
    *size = length;
    return OK;
}

static FILE *open_beside(const char *name, const char *suffix) {
    char path[2 * LONGEST_PATH];
    snprintf(path, sizeof path, "%s/%s.%s", folder, name, suffix);
    return fopen(path, "rb");
}

/* A file of that name makes a first interface appear, which fails at that step. */
static bool interface_fails(const char *step) {
    FILE *file = open_beside("interface", step);
    return file && !fclose(file);
}

static bool has_broken_interface(void) { return interface_fails("opening") || interface_fails("listing"); }

static struct camera *find_camera(const char *serial) {
    for (uint32_t index = 0; index < camera_count; index++)
        if (!strcmp(cameras[index].serial, serial)) return &cameras[index];
    return NULL;
}

static const char *transport(void *handle) {
    return handle != &system_handle && on_usb[(struct camera *)handle - cameras] ? "U3V" : "Custom";
}

/* The library and the system */

API GCInitLib(void) {
    Dl_info library;
    char path[LONGEST_PATH];
    dladdr(folder, &library);
    snprintf(path, sizeof path, "%s", library.dli_fname);
    snprintf(folder, sizeof folder, "%s", dirname(path));
    FILE *list = open_beside("cameras", "txt");
    if (!list) return IO_ERROR;
    int is_usb;
    for (camera_count = 0; camera_count < MOST_CAMERAS; camera_count++) {
        if (fscanf(list, "%63s %d", cameras[camera_count].serial, &is_usb) != 2) break;
        on_usb[camera_count] = is_usb;
    }
    fclose(list);
    return OK;
}

API GCGetInfo(QUESTION) { return what == 4 ? TEXT("Custom") : what < 8 ? TEXT("hybridcam") : NOT_IMPLEMENTED; }
API GCGetLastError(int32_t *code, char *out, size_t *size) { *code = OK; return answer(1, "", 1, NULL, out, size); }
API GCCloseLib(void) { return OK; }
API TLOpen(void **system) { *system = &system_handle; return OK; }
API TLClose(void *system) { return OK; }
API TLGetInfo(void *system, QUESTION) { return GCGetInfo(what, type, out, size); }
API TLUpdateInterfaceList(void *system, uint8_t *changed, uint64_t timeout) { if (changed) *changed = 0; return OK; }
API TLGetNumInterfaces(void *system, uint32_t *count) { *count = 1 + has_broken_interface(); return OK; }

API TLGetInterfaceID(void *system, uint32_t index, char *out, size_t *size) {
    return !index && has_broken_interface() ? answer(1, "broken", 7, NULL, out, size) : GCGetInfo(0, NULL, out, size);
}

API TLGetInterfaceInfo(void *system, const char *id, QUESTION) { return TEXT(what == 2 ? "Custom" : id); }

API TLOpenInterface(void *system, const char *id, void **interface) {
    *interface = strcmp(id, "broken") ? &system_handle : &broken_interface;
    return *interface == &broken_interface && interface_fails("opening") ? IO_ERROR : OK;
}

/* The interface and its devices */

API IFClose(void *interface) { return OK; }

API IFGetInfo(void *interface, QUESTION) {
    return TLGetInterfaceInfo(interface, interface == &broken_interface ? "broken" : "hybridcam", what, type, out, size);
}

API IFUpdateDeviceList(void *interface, uint8_t *changed, uint64_t timeout) {
    if (changed) *changed = 0;
    return interface == &broken_interface ? IO_ERROR : OK;
}

API IFGetNumDevices(void *interface, uint32_t *count) { *count = camera_count; return OK; }

API DevGetInfo(struct camera *camera, QUESTION) {
    switch (what) {
    case 0: case 4: case 7: return TEXT(camera->serial);
    case 1: return TEXT("hybridcam");
    case 2: return TEXT("test camera");
    case 3: return TEXT(transport(camera));
    case 5:
        if (camera_peek(camera, folder, denied)) return I32(NO_ACCESS);
        return I32(camera_peek(camera, folder, HeartbeatNs) ? BUSY : CAN_BE_OPENED);
    default: return NOT_IMPLEMENTED;
    }
}

API IFGetDeviceID(void *interface, uint32_t index, char *out, size_t *size) {
    return index < camera_count ? DevGetInfo(&cameras[index], 0, NULL, out, size) : INVALID_ID;
}

API IFGetDeviceInfo(void *interface, const char *id, QUESTION) {
    return find_camera(id) ? DevGetInfo(find_camera(id), what, type, out, size) : INVALID_ID;
}

API IFOpenDevice(void *interface, const char *id, int32_t access, void **device) {
    struct camera *camera = *device = find_camera(id);
    return !camera ? INVALID_ID : !camera->reg && camera_open(camera, folder) ? OK : ACCESS_DENIED;
}

/* The remote port is told from the device by the address of a member. */
API DevGetPort(struct camera *camera, void **port) { *port = &camera->reg; return OK; }
API DevClose(struct camera *camera) { camera_close(camera); return OK; }
API DevGetNumDataStreams(struct camera *camera, uint32_t *count) { *count = camera->reg[data_streams]; return OK; }
API DevGetDataStreamID(void *device, uint32_t index, char *out, size_t *size) { return answer(1, index ? "1" : "0", 2, NULL, out, size); }
API DevOpenDataStream(void *device, const char *id, void **stream) { *stream = *id == '0' ? device : idle_stream; return OK; }

/* Ports */

static struct camera *behind(void *port) {
    for (uint32_t index = 0; index < camera_count; index++)
        if (port == &cameras[index].reg) return &cameras[index];
    return NULL;
}

static size_t describe(void *port, char description[LONGEST_DESCRIPTION]) {
    FILE *file = open_beside(behind(port) ? behind(port)->serial : "module", "xml");
    if (!file) return 0;
    size_t length = fread(description, 1, LONGEST_DESCRIPTION, file);
    fclose(file);
    return length;
}

API GCGetPortInfo(void *port, QUESTION) {
    if (what >= 5 && what <= 10) return FLAG(what == 5 || what == 7 || what == 8); /* little-endian, read, write */
    return TEXT(what == 3 ? "Custom" : "Device");
}

API GCGetPortURL(void *port, char *out, size_t *size) {
    char description[LONGEST_DESCRIPTION], url[64];
    snprintf(url, sizeof url, "Local:description.xml;%x;%zx", DESCRIPTION_ADDRESS, describe(port, description));
    return answer(1, url, strlen(url) + 1, NULL, out, size);
}

API GCGetNumPortURLs(void *port, uint32_t *count) { *count = 1; return OK; }

API GCGetPortURLInfo(void *port, uint32_t index, QUESTION) {
    if (type) *type = 1;
    return what == 0 ? GCGetPortURL(port, out, size) : NOT_IMPLEMENTED;
}

static int32_t reach(struct camera *camera, uint64_t address, size_t size) {
    if (!camera || size != sizeof(int64_t) || address % size || address / size >= REGISTER_COUNT) return INVALID_ADDRESS;
    if (camera->reg[Unplugged]) return IO_ERROR;
    camera_catch_up(camera);
    return OK;
}

API GCReadPort(void *port, uint64_t address, void *out, size_t *size) {
    if (address >= DESCRIPTION_ADDRESS) {
        char description[LONGEST_DESCRIPTION];
        if (address - DESCRIPTION_ADDRESS + *size > describe(port, description)) return INVALID_ADDRESS;
        memcpy(out, description + (address - DESCRIPTION_ADDRESS), *size);
        return OK;
    }
    int32_t error = reach(behind(port), address, *size);
    if (!error) memcpy(out, (const char *)behind(port)->reg + address, *size);
    return error;
}

API GCWritePort(void *port, uint64_t address, const void *data, size_t *size) {
    int64_t value;
    struct camera *camera = behind(port);
    int32_t error = reach(camera, address, *size);
    if (error) return error;
    volatile int64_t *reg = camera->reg;
    bool times_out = reg[timeout_every] && ++camera->writes % reg[timeout_every] == 0;
    memcpy(&value, data, sizeof value);
    if (reg[write_ns]) usleep(reg[write_ns] / 2000); /* the way there, and then the way back */
    if (!times_out || reg[timed_out_writes_apply]) camera_write(camera, (enum reg)(address / sizeof value), value);
    if (reg[write_ns]) usleep(reg[write_ns] / 2000);
    return times_out ? TIMEOUT : OK;
}

/* The stream and its buffers */

API DSClose(void *stream) { return OK; }
API DSStartAcquisition(void *stream, int32_t flags, uint64_t count) { return OK; }
API DSStopAcquisition(void *stream, int32_t flags) { return OK; }

API DSGetInfo(struct camera *camera, QUESTION) {
    switch (what) {
    case 0: return TEXT("hybridcam");
    case 9: return FLAG(false); /* the camera, not the stream, says how large a buffer is */
    case 10: return TEXT(transport(camera));
    case 11: return SIZE(2); /* chunks at most */
    case 12: return SIZE(1); /* buffers at least */
    default: return NOT_IMPLEMENTED;
    }
}

API DSAnnounceBuffer(struct camera *camera, void *memory, size_t size, void *user, void **handle) {
    for (struct buffer *buffer = camera->buffers; buffer < camera->buffers + MOST_BUFFERS; buffer++)
        if (!buffer->memory) {
            *buffer = (struct buffer){.memory = memory, .size = size, .user = user, .camera = camera};
            *handle = buffer;
            return OK;
        }
    return EXHAUSTED;
}

API DSRevokeBuffer(void *stream, struct buffer *buffer, void **memory, void **user) {
    if (memory) *memory = buffer->memory;
    if (user) *user = buffer->user;
    buffer->memory = NULL;
    return OK;
}

API DSQueueBuffer(struct camera *camera, struct buffer *buffer) {
    if (camera == idle_stream) return OK;
    camera_catch_up(camera);
    if ((int64_t)((camera->empty.count + 1) * buffer->size) > camera->reg[usb_limit_bytes]) return IO_ERROR;
    if (!camera->reg[bare]) memset(buffer->memory, 0xaa, buffer->size); /* a reader who kept it finds out at once */
    queue_push(&camera->empty, buffer);
    return OK;
}

API DSFlushQueue(struct camera *camera, int32_t operation) {
    if (operation != FLUSH_OUTPUT && operation != FLUSH_ALL) return NOT_IMPLEMENTED;
    camera->filled.count = 0;
    if (operation == FLUSH_ALL) camera->empty.count = 0;
    return OK;
}

API DSGetBufferInfo(struct camera *camera, struct buffer *buffer, QUESTION) {
    volatile int64_t *reg = camera->reg;
    switch (what) {
    case 0: return POINTER(buffer->memory);
    case 1: return SIZE(buffer->size);
    case 2: return POINTER(buffer->user);
    case 3: return U64(reg[timestamps] == BUFFER_TIMESTAMPS ? buffer->frame.ticks : NO_TIMESTAMPS);
    case 7: return FLAG(buffer->frame.incomplete);
    case 8: return TEXT(transport(camera));
    case 9: case 23: return SIZE(payload_bytes(camera));
    case 10: return SIZE(reg[Width]);
    case 11: return SIZE(reg[Height]);
    case 14: return SIZE(reg[row_padding]);
    case 16: return U64(buffer->frame.id);
    case 18: return SIZE(0); /* the image's offset */
    case 19: return SIZE(reg[ChunkModeActive] ? PAYLOAD_CHUNKS : PAYLOAD_IMAGE);
    case 20: return U64(reg[delivered_format] ? reg[delivered_format] : reg[PixelFormat]);
    case 30: return FLAG(reg[ChunkModeActive] != 0);
    default: return NOT_AVAILABLE;
    }
}

struct chunk { uint64_t id; ptrdiff_t offset; size_t length; };

API DSGetBufferChunkData(struct camera *camera, struct buffer *buffer, struct chunk *chunks, size_t *count) {
    if (buffer->frame.chunks_broken) return BAD_CHUNKS;
    *count = camera->reg[ChunkModeActive] ? 1 : 0;
    if (chunks && *count)
        *chunks = (struct chunk){FACTS_CHUNK, (ptrdiff_t)image_bytes(camera) + CHUNK_TAG_BYTES, FACTS_BYTES};
    return OK;
}

/* The new-buffer event */

API GCRegisterEvent(void *source, int32_t kind, void **event) {
    *event = source;
    return kind == EVENT_NEW_BUFFER ? OK : NOT_IMPLEMENTED;
}

API GCUnregisterEvent(void *source, int32_t kind) { return OK; }
API EventKill(void *event) { return OK; }
API EventFlush(struct camera *camera) { return DSFlushQueue(camera, FLUSH_OUTPUT); }
API EventGetInfo(void *event, QUESTION) { return what == 0 ? I32(EVENT_NEW_BUFFER) : what >= 3 ? SIZE(2 * sizeof(void *)) : NOT_IMPLEMENTED; }

API EventGetData(struct camera *camera, void *out, size_t *size, uint64_t timeout_ms) {
    int64_t began_ns = host_ns();
    struct buffer *buffer;
    if (camera == idle_stream) return TIMEOUT;
    while (!(buffer = camera_fetch_buffer(camera))) {
        if ((uint64_t)(host_ns() - began_ns) / 1000000 >= timeout_ms) return TIMEOUT;
        usleep(POLL_US);
    }
    void *handles[] = {buffer, buffer->user};
    return answer(0, handles, sizeof handles, NULL, out, size);
}

/* A consumer looks for these, but harvesters never calls them. */
#define ABSENT(name) API name(void) { return NOT_IMPLEMENTED; }
ABSENT(EventGetDataInfo) ABSENT(DSAllocAndAnnounceBuffer) ABSENT(DSGetBufferID) ABSENT(GCReadPortStacked)
ABSENT(GCWritePortStacked) ABSENT(IFGetParentTL) ABSENT(DevGetParentIF) ABSENT(DSGetParentDev)
ABSENT(DSGetNumBufferParts) ABSENT(DSGetBufferPartInfo) ABSENT(DSAnnounceCompositeBuffer) ABSENT(DSGetNumFlows)
ABSENT(DSGetFlowInfo) ABSENT(DSGetNumBufferSegments) ABSENT(DSGetBufferSegmentInfo)
