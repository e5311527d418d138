/* Put the schedule's edges on port 1, each at its tick. */
#ifndef PLAYER_H
#define PLAYER_H

#include <8052.h>
#include <stdbool.h>
#include <stdint.h>

#define TIMER_2_VECTOR 5
#define player_is_playing() TR2

/* From the start of timer 2 to time zero: the first overflow, the interrupt's way to its edge, and a lead. */
#define PLAYER_FIRST_OVERFLOW 64
#define PLAYER_EARLIEST_READING 14
#define PLAYER_LEAD 256
#define PLAYER_TIME_ZERO (PLAYER_FIRST_OVERFLOW + PLAYER_EARLIEST_READING + 15 + 9 + PLAYER_LEAD)

void player_init(void);
void player_prepare(void); /* it then plays as soon as timer 2 is started */
void player_feed(void);    /* fill the queue of edges; or only most of it, while bytes from the host are waiting */
bool player_kept_up(void);

void player_on_timer(void) __interrupt(TIMER_2_VECTOR) __naked;

#endif
