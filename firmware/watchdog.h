/* Reset the chip if the firmware hangs. The two families have different watchdogs, and neither has a register at the
 * other's address, so one image drives both. The first feed starts them. */
#ifndef WATCHDOG_H
#define WATCHDOG_H

__sfr __at(0xA6) WDTRST;    /* AT89S52: it waits 16,383 ticks, or 18 ms */
__sfr __at(0xE1) WDT_CONTR; /* STC89C52: enable, clear, and a prescaler of 2 for 71 ms */

#define watchdog_feed() (WDTRST = 0x1E, WDTRST = 0xE1, WDT_CONTR = 0x30)

#endif
