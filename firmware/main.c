/* The sync board: obey the host's commands. docs/reference/sync-protocol.md describes them. */
#include "clock.h"
#include "input.h"
#include "link.h"
#include "player.h"
#include "schedule.h"
#include "watchdog.h"

#define VERSION 1

enum command { STATUS = 1, START, STOP, REPORT };
enum result { DONE, WRONG_VERSION, UNKNOWN_COMMAND, BUSY, UNPLAYABLE };
enum state { RESET, WAITING, PLAYING, FINISHED, DESERTED, OVERRUN };

/* The link's, but defined here: memory has a gap that only a file with few variables fits into. */
struct request request;
uint8_t link_body_bytes;

static uint8_t state;
static __bit deserted;
static __bit input_is_held; /* the host has not acknowledged `reply.input_clock` */

#define is_running() (state == WAITING || state == PLAYING)

static void finish(uint8_t how)
{
    state = how == FINISHED && deserted ? DESERTED : how;
    link_may_store = 1;
    input_cancel();
}

static void stop(void)
{
    schedule_closing = 1;
    if (state == WAITING && input_cancel()) {
        schedule_frames = 0;
        finish(FINISHED);
    }
}

static inline uint8_t start(void)
{
    if (!request.run)
        return UNPLAYABLE;
    if (request.run == reply.run)
        return DONE; /* a repeat */
    if (!link_stored_all)
        return BUSY;
    reply.run = 0; /* checking overwrites what is known of the last run */
    reply.time_zero = 0;
    state = RESET;
    if (!schedule_is_playable())
        return UNPLAYABLE;
    reply.run = request.run;
    state = WAITING;
    reply.input_edges = 0;
    deserted = link_may_store = input_is_held = 0;
    player_prepare();
    input_await_start(!schedule.wait_for_pin);
    return DONE;
}

static inline uint8_t obey(void)
{
    if (request.version != VERSION)
        return WRONG_VERSION;
    if (request.command == START && link_body_bytes == sizeof schedule)
        return start();
    if (link_body_bytes || (request.command != STATUS && request.command != STOP && request.command != REPORT))
        return UNKNOWN_COMMAND;
    if (request.command == STOP && is_running())
        stop();
    link_sends_input = request.command == REPORT;
    if (link_sends_input && request.run == reply.input_edges)
        input_is_held = 0;
    return DONE;
}

static void note_input(void)
{
    if (state == WAITING) {
        reply.time_zero = input_collect() + (INPUT_START_AFTER_READING + PLAYER_TIME_ZERO);
        state = PLAYING;
        return;
    }
    if (input_is_held)
        input_collect();
    else
        reply.input_clock = input_collect();
    input_is_held = 1;
    reply.input_edges++;
}

static inline void follow_player(void)
{
    if (input_has_fallen)
        note_input();
    if (state == PLAYING) {
        if (!player_is_playing())
            finish(player_kept_up() ? FINISHED : OVERRUN);
        else if (!EX0)
            input_debounce();
    }
    if (TF0) {
        clock_keep();
        if (is_running() && !schedule_closing && clock_quiet_laps >= schedule.patience_laps) {
            deserted = 1;
            stop();
        }
    }
}

static inline void answer(void)
{
    link_sends_input = 0;
    reply.result = obey();
    reply.sequence = request.sequence;
    reply.state = state;
    reply.frames = state <= WAITING ? 0 : schedule_frames;
    reply.clock = clock_now();
    clock_quiet_laps = clock_hears_noise = 0;
    link_reply();
    link_send(); /* the first byte tells the host that the clock has been read */
}

void main(void)
{
    reply.version = VERSION;
    link_may_store = 1;
    clock_init();
    link_init();
    player_init();
    EA = 1;
    for (;;) {
        watchdog_feed();
        if (state == PLAYING)
            player_feed(); /* edges come first: under too much traffic it is messages that are lost */
        follow_player();
        if (!link_has_bytes())
            link_send();
        else if (link_receive())
            answer();
    }
}
