/* The input pin, P3.2. Its fall starts a waiting schedule; while one plays, each fall is stamped. */
#ifndef INPUT_H
#define INPUT_H

#include <8052.h>
#include <stdbool.h>
#include <stdint.h>

#define INPUT_START_AFTER_READING 6 /* in input_on_fall, from reading the clock to starting the player's timer */

extern volatile __bit input_has_fallen;

void input_await_start(bool at_once); /* the next fall starts the player */
bool input_cancel(void);              /* ignore the pin; true unless it has just fallen */
uint32_t input_collect(void);         /* the clock at the fall; ask within a lap of it */
void input_debounce(void);            /* call often after a fall: listens again once the pin has rested high */

void input_on_fall(void) __interrupt(IE0_VECTOR);

#endif
