#include "schedule.h"

#include "clock.h"
#include "watchdog.h"

#define SLOW_PIN 0x01
#define FAST_PIN 0x02
#define STROBE_PIN 0x04

#define NEVER UINT32_MAX
#define LARGEST_RATIO 64
#define LONGEST_PERIOD 0x08000000UL

/* What working out one pulse of each line may cost, with room left for the serial link. */
#define FAST_PULSE_TICKS 520
#define SLOW_PULSE_TICKS 580
#define STROBE_PULSE_TICKS 950
#define SHARED_START_TICKS 180 /* saved when the two cameras' pulses start together */

__idata struct schedule schedule;

uint32_t schedule_frames;
__bit schedule_closing, schedule_ended;
uint32_t edge_gap;
uint8_t edge_levels;

/* Most edges are the fast line's, so the other two are looked at only when one of them is due.
 * `others_wait` leads from the present edge to the sooner of them, and `later_wait` from there to the later. */
static uint32_t fast_wait, others_wait, later_wait;
static __bit slow_is_due, strobe_is_due;
static uint32_t slow_period;
static uint8_t fast_pulses_left, exposure;

/* A line owes a pulse when another has begun a frame that it has not. */
static __bit fast_owes, slow_owes, strobe_owes;
static __bit fast_plays, slow_plays, strobe_plays;

/* The first line to reach a frame decides for all of them, so a frame is played whole or not at all. */
static void begin_frame(void)
{
    if (schedule_closing)
        return;
    fast_owes = slow_owes = strobe_owes = 1;
    if (++schedule_frames == schedule.frames)
        schedule_closing = 1;
}

static void step_fast(void)
{
    if (!(edge_levels & FAST_PIN)) {
        edge_levels |= FAST_PIN;
        fast_wait = schedule.fast_rest;
        return;
    }
    if (!--fast_pulses_left) {
        if (!fast_owes)
            begin_frame();
        if (!fast_owes) {
            fast_plays = 0;
            schedule_ended = !slow_plays && !strobe_plays;
            return;
        }
        fast_owes = 0;
        fast_pulses_left = schedule.ratio;
    }
    edge_levels &= ~FAST_PIN;
    fast_wait = schedule.fast_width;
}

static void step_slow(void)
{
    others_wait = schedule.slow_widths[exposure];
    if (!(edge_levels & SLOW_PIN)) {
        edge_levels |= SLOW_PIN;
        others_wait = slow_period - others_wait;
        if (++exposure == schedule.exposures)
            exposure = 0;
        return;
    }
    if (!slow_owes)
        begin_frame();
    if (slow_owes) {
        slow_owes = 0;
        edge_levels &= ~SLOW_PIN;
    } else {
        slow_plays = 0;
        schedule_ended = !fast_plays && !strobe_plays;
        others_wait = NEVER;
    }
}

static void step_strobe(void)
{
    later_wait = schedule.strobe_width;
    if (!(edge_levels & STROBE_PIN)) {
        edge_levels |= STROBE_PIN;
        later_wait = slow_period - later_wait;
        return;
    }
    if (!strobe_owes)
        begin_frame();
    if (strobe_owes) {
        strobe_owes = 0;
        edge_levels &= ~STROBE_PIN;
    } else {
        strobe_plays = 0;
        schedule_ended = !fast_plays && !slow_plays;
    }
}

/* On entry `others_wait` is the slow line's wait and `later_wait` the strobe's. */
static void order_others(void)
{
    slow_is_due = 1;
    strobe_is_due = 0;
    if (!strobe_plays)
        return;
    if (later_wait < others_wait) {
        later_wait = others_wait - later_wait;
        others_wait -= later_wait;
        slow_is_due = 0;
        strobe_is_due = 1;
    } else {
        later_wait -= others_wait;
        strobe_is_due = !later_wait;
    }
}

void schedule_rewind(void)
{
    fast_plays = schedule.fast_width != 0;
    strobe_plays = schedule.strobe_width != 0;
    slow_plays = 1;
    fast_owes = slow_owes = strobe_owes = schedule_closing = schedule_ended = 0;
    schedule_frames = 0;
    fast_pulses_left = 1;
    exposure = 0;
    edge_levels = ALL_IDLE;
    fast_wait = schedule.fast_delay;
    others_wait = schedule.slow_delay;
    later_wait = schedule.strobe_delay;
    order_others();
}

void schedule_next_edge(void)
{
    if (fast_plays) {
        if (fast_wait < others_wait) {
            edge_gap = fast_wait;
            others_wait -= fast_wait;
            step_fast();
            return;
        }
        fast_wait -= others_wait;
        if (!fast_wait)
            step_fast();
    }
    edge_gap = others_wait;
    if (slow_is_due)
        step_slow();
    else
        others_wait = later_wait;
    if (strobe_is_due)
        step_strobe();
    order_others();
}

/* Every time goes through `edge_gap`: there is no memory left for the compiler's own copies. */
static bool is_under_period(const __idata uint32_t *ticks)
{
    edge_gap = *ticks;
    return edge_gap < slow_period;
}

static bool parameters_are_in_range(void)
{
    uint8_t index;
    uint16_t cost = SLOW_PULSE_TICKS;

    if (!schedule.ratio || schedule.ratio > LARGEST_RATIO || !schedule.exposures ||
        schedule.exposures > MOST_EXPOSURES || schedule.wait_for_pin > 1 || !schedule.patience_laps)
        return false;
    slow_period = LONGEST_PERIOD;
    if (!is_under_period(&schedule.fast_rest) || !edge_gap || !is_under_period(&schedule.fast_width))
        return false;
    fast_plays = edge_gap != 0;
    edge_gap += schedule.fast_rest;
    slow_period = 0;
    for (index = schedule.ratio; index; index--) {
        slow_period += edge_gap;
        if (slow_period >= LONGEST_PERIOD)
            return false;
        if (fast_plays)
            cost += FAST_PULSE_TICKS;
    }
    edge_gap = schedule.fast_delay;
    if (fast_plays && edge_gap == schedule.slow_delay)
        cost -= SHARED_START_TICKS;
    for (index = 0; index != schedule.exposures; index++) {
        if (!is_under_period(&schedule.slow_widths[index]) || !edge_gap)
            return false;
    }
    if (!is_under_period(&schedule.strobe_width))
        return false;
    if (edge_gap)
        cost += STROBE_PULSE_TICKS;
    return cost <= slow_period && is_under_period(&schedule.fast_delay) && is_under_period(&schedule.slow_delay) &&
           is_under_period(&schedule.strobe_delay);
}

/* Delays and widths are each under a period, so two frames more than a cycle show every gap there will be. */
bool schedule_is_playable(void)
{
    if (!parameters_are_in_range())
        return false;
    schedule_rewind();
    schedule_next_edge();
    while ((uint8_t)schedule_frames != (uint8_t)(schedule.exposures + 3)) {
        schedule_closing = 0;
        schedule_next_edge();
        if (edge_gap < CLOSEST_EDGES)
            return false;
        clock_keep();
        watchdog_feed();
    }
    return true;
}
