#include "link.h"

#include <stddef.h>

#include "clock.h"
#include "schedule.h"

#define END 0xC0
#define ESCAPE 0xDB
#define ESCAPED_END 0xDC
#define ESCAPED_ESCAPE 0xDD

#define CRC_SEED 0xFFFF
#define CRC_BYTES 2
#define INBOX_BYTES 8

/* Steps of sending a reply: an END, its bytes, the CRC, an END. */
#define SENDING_INPUT (1 + offsetof(struct reply, input_edges))
#define SENDING_CRC (1 + sizeof reply)
#define SENDING_END (SENDING_CRC + CRC_BYTES)
#define SENT (SENDING_END + 1)

struct reply reply;
__bit link_may_store, link_stored_all, link_sends_input;

volatile uint8_t link_arrived;
uint8_t link_taken;

static volatile uint8_t inbox[INBOX_BYTES];
static uint8_t received, sending = SENT, second_half;
static uint16_t receiving_crc = CRC_SEED, sending_crc;
static __bit escaping, spoilt;
static volatile __bit can_send;

void link_init(void)
{
    TMOD |= T1_M1;
    PCON |= SMOD;     /* the s51 simulator takes this as set, whatever it is */
    TH1 = TL1 = 0xFE; /* 28,800 baud */
    TR1 = 1;
    SCON = 0x50; /* 8N1, receiving */
    can_send = ES = 1;
}

/* In assembly, since the compiler's takes three times as long over each byte sent. */
void link_on_serial(void) __interrupt(SI0_VECTOR) __naked
{
    __asm
        jbc     _RI, 00001$
        clr     _TI
        setb    _can_send
        reti
    00001$:
        push    acc
        push    psw
        push    0
        mov     a, _link_arrived
        anl     a, #(INBOX_BYTES - 1)
        add     a, #_inbox
        mov     r0, a
        mov     @r0, _SBUF
        inc     _link_arrived

        ; A full inbox shuts the line out, so that a flood cannot take the time that the edges need.
        mov     a, _link_taken
        add     a, #INBOX_BYTES
        cjne    a, _link_arrived, 00002$
        clr     _ES
    00002$:
        pop     0
        pop     psw
        pop     acc
        reti
    __endasm;
}

/* CRC-16 with the polynomial 0x1021. `top` is the CRC's high byte, XOR the new byte; XOR the result with the CRC's low
 * byte moved up. */
static uint16_t crc_step(uint8_t top)
{
    top ^= top >> 4;
    return (uint8_t)((uint8_t)(top << 4) ^ (top >> 3)) << 8 | (uint8_t)((uint8_t)(top << 5) ^ top);
}

#define ADD_TO_CRC(crc, byte) crc = crc_step((uint8_t)(crc >> 8) ^ (byte)) ^ (crc << 8)

static void store(uint8_t byte)
{
    uint8_t index = received - sizeof request;

    if (received < sizeof request) {
        ((uint8_t __data *)&request)[received] = byte;
        link_stored_all = link_may_store;
    } else if (link_stored_all && index < sizeof schedule) {
        ((uint8_t __idata *)&schedule)[index] = byte;
    }
    if (received != UINT8_MAX)
        received++;
}

bool link_receive(void)
{
    uint8_t byte;
    bool whole;

    byte = inbox[link_taken & (INBOX_BYTES - 1)];
    ES = 0;
    link_taken++;
    clock_hears_noise = ES = 1; /* until it proves to be a request */
    if (byte == END) {
        whole = !receiving_crc && !escaping && !spoilt && received >= sizeof request + CRC_BYTES;
        link_body_bytes = received - (sizeof request + CRC_BYTES);
        receiving_crc = CRC_SEED;
        received = escaping = spoilt = 0;
        return whole;
    }
    if (escaping) {
        escaping = 0;
        if (byte == ESCAPED_END)
            byte = END;
        else if (byte == ESCAPED_ESCAPE)
            byte = ESCAPE;
        else
            spoilt = 1;
    } else if (byte == ESCAPE) {
        escaping = 1;
        return false;
    }
    store(byte);
    ADD_TO_CRC(receiving_crc, byte);
    return false;
}

void link_reply(void)
{
    sending = second_half = 0;
    sending_crc = CRC_SEED;
}

void link_send(void)
{
    uint8_t byte;

    if (sending == SENT || !can_send)
        return;
    can_send = 0;
    if (second_half) {
        SBUF = second_half;
        second_half = 0;
        return;
    }
    if (!sending || sending == SENDING_END) {
        byte = END;
    } else {
        if (sending < SENDING_CRC) {
            byte = ((uint8_t __data *)&reply)[(uint8_t)(sending - 1)];
            ADD_TO_CRC(sending_crc, byte);
        } else {
            byte = sending_crc >> 8;
            sending_crc <<= 8;
        }
        if (byte == END || byte == ESCAPE) {
            second_half = byte == END ? ESCAPED_END : ESCAPED_ESCAPE;
            byte = ESCAPE;
        }
    }
    SBUF = byte;
    if (++sending == SENDING_INPUT && !link_sends_input)
        sending = SENDING_CRC;
}
