/* Messages over the serial port: SLIP frames that end in a CRC. Every call does at most a byte's work. */
#ifndef LINK_H
#define LINK_H

#include <8052.h>
#include <stdbool.h>
#include <stdint.h>

struct request {
    uint8_t version, sequence, command, run;
};

struct reply {
    uint8_t version, sequence, result, state, run;
    uint32_t frames, time_zero, clock;
    uint8_t input_edges; /* these two are sent only if `link_sends_input` is set */
    uint32_t input_clock;
};

extern struct request request;
extern struct reply reply;
extern __bit link_sends_input;

extern volatile uint8_t link_arrived; /* places in the inbox */
extern uint8_t link_taken;
#define link_has_bytes() (link_taken != link_arrived)

/* There is no room for a second schedule, so what follows a request goes straight into the only one, and only while
 * `link_may_store` is set. The schedule means something only just after a message that was stored whole. */
extern __bit link_may_store, link_stored_all;
extern uint8_t link_body_bytes; /* after the request's four */

void link_init(void);
bool link_receive(void); /* takes a byte that is waiting; true when a message has ended and its CRC is right */
void link_reply(void);   /* begin to send `reply`, cutting short any earlier one */
void link_send(void);

void link_on_serial(void) __interrupt(SI0_VECTOR) __naked;

#endif
