#include "input.h"

#include "clock.h"

#define DEBOUNCE_STEPS 180 /* of the clock's high byte: 50 ms */

volatile __bit input_has_fallen;

static volatile uint8_t low, high; /* of the clock: at the fall, and then when the pin was last restless */
static __bit starts_player;

void input_await_start(bool at_once)
{
    input_has_fallen = 0;
    starts_player = IT0 = PX0 = 1;
    IE0 = at_once; /* the host starts it by the same interrupt as the pin */
    EX0 = 1;
}

bool input_cancel(void)
{
    EX0 = 0;
    return !input_has_fallen;
}

uint32_t input_collect(void)
{
    uint32_t ticks = clock_now();

    /* From now on the player's interrupt must be able to cut in, or its edges would move. */
    input_has_fallen = starts_player = PX0 = 0;
    return ticks - (uint16_t)((uint16_t)ticks - (high << 8 | low));
}

void input_debounce(void)
{
    if (input_has_fallen)
        return;
    if (IE0 || !INT0) {
        IE0 = 0;
        high = TH0;
    } else if ((uint8_t)(TH0 - high) >= DEBOUNCE_STEPS) {
        EX0 = 1;
    }
}

void input_on_fall(void) __interrupt(IE0_VECTOR)
{
    do {
        high = TH0;
        low = TL0;
    } while (high != TH0);
    if (starts_player)
        TR2 = 1;
    EX0 = 0;
    input_has_fallen = 1;
}
