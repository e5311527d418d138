#include "clock.h"

#include <8052.h>

#define NOISY_LAPS 8

uint8_t clock_quiet_laps;
__bit clock_hears_noise;

static uint16_t laps;

void clock_init(void)
{
    TMOD |= T0_M0;
    TR0 = 1;
}

void clock_keep(void)
{
    if (TF0) {
        TF0 = 0;
        laps++;
        if (!((uint8_t)laps & (NOISY_LAPS - 1)))
            clock_hears_noise = 0;
        if (!clock_hears_noise && clock_quiet_laps != UINT8_MAX)
            clock_quiet_laps++;
    }
}

uint32_t clock_now(void)
{
    uint8_t high, low;

    do {
        clock_keep();
        high = TH0;
        low = TL0;
    } while (high != TH0 || TF0);
    return (uint32_t)laps << 16 | (uint16_t)(high << 8 | low);
}
