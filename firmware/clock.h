/* The board's clock: machine cycles since reset, counted by timer 0 and extended to 32 bits. */
#ifndef CLOCK_H
#define CLOCK_H

#include <stdint.h>

/* Laps of the timer (71 ms each) since this was last cleared. It stays at 255. Setting `clock_hears_noise` stops the
 * count until the next of every eight laps: a host that cannot get through is given longer than one that has gone. */
extern uint8_t clock_quiet_laps;
extern __bit clock_hears_noise;

void clock_init(void);
void clock_keep(void); /* must be called at least once a lap */
uint32_t clock_now(void);

#endif
