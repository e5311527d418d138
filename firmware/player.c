/* Timer 2 reloads itself, so no error adds up. Each of its interrupts plays a burst: one edge, and any that follow
 * too soon to have an interrupt of their own. The main loop works bursts out ahead of time, into a ring of byte pairs:
 *
 *     reload low, reload high;  levels, jump;  ...  levels, 0
 *
 * The reload sets the time from this burst's start to the next one's. A jump says where to enter a run of NOPs, and so
 * how long to wait for the next edge.
 */
#include "player.h"

#include "link.h"
#include "schedule.h"
#include "watchdog.h"

#define RING_START 0xC0 /* it ends with the memory, so an OR with this wraps an address round */
#define RING_BYTES 64

#define SHORTEST_INTERVAL 80 /* longer than the interrupt takes */
#define NOPS (SHORTEST_INTERVAL - CLOSEST_EDGES)
#define AFTER_NOPS (2 + NOPS)

/* Long waits are cut into pieces, so that the ring reaches under 20 ms ahead and a stop is prompt. */
#define PIECE 1024

#define ROOM_FOR_BURST 6
#define SPARE_ROOM 22 /* four bursts more: a request's worth of time */

static __idata __at(RING_START) uint8_t ring[RING_BYTES] = {0}; /* with a value, the linker reserves it */
static volatile uint8_t reading; /* the address of the next burst's first levels */
static volatile uint8_t open;    /* of the burst being written, which the interrupt must not reach */
static volatile uint8_t writing; /* of the jump after its latest levels */
static uint16_t reload;          /* of the open burst, so far */
static uint8_t levels;           /* the latest in the ring */
static __bit edge_is_pending, all_is_queued;

void player_init(void)
{
    PT2 = ET2 = 1;
}

/* At 1,000 Hz the chip has little time to spare, so what follows is worded for the code that SDCC makes of it. */

#define AT(address) (*(uint8_t __idata *)(address))
#define GAP_BYTE(index) (((uint8_t __data *)&edge_gap)[index])

/* Ends the open burst with that reload, and opens the next with `levels`. */
static inline void next_burst(uint16_t whole_reload)
{
    uint8_t __idata *at = (uint8_t __idata *)open;

    *at++ = (uint8_t)whole_reload;
    *at = whole_reload >> 8;
    reload = 0;
    AT(writing) = 0;
    writing++;
    writing |= RING_START;
    open = writing;
    writing += 2;
    writing |= RING_START;
    AT(writing) = levels;
    writing++;
}

static void wait_one_piece(void)
{
    next_burst(reload - PIECE);
}

static void add_to_burst(void)
{
    reload -= GAP_BYTE(0);
    AT(writing) = AFTER_NOPS + CLOSEST_EDGES - GAP_BYTE(0);
    writing++;
    writing |= RING_START;
    AT(writing) = levels;
    writing++;
}

void player_feed(void)
{
    uint8_t room;

    if (all_is_queued)
        return;
    for (;;) {
        room = reading - writing;
        room &= RING_BYTES - 1;
        if (room < ROOM_FOR_BURST || (link_has_bytes() && room < SPARE_ROOM))
            return;
        watchdog_feed();
        if (edge_is_pending) {
            edge_is_pending = 0;
        } else if (!schedule_ended) {
            schedule_next_edge();
        } else {
            wait_one_piece();
            all_is_queued = 1;
            return;
        }
        if ((GAP_BYTE(3) | GAP_BYTE(2)) || GAP_BYTE(1) > PIECE / 256) {
            edge_is_pending = 1;
            edge_gap -= PIECE;
            wait_one_piece();
            continue;
        }
        levels = edge_levels;
        if (!GAP_BYTE(1) && GAP_BYTE(0) < SHORTEST_INTERVAL)
            add_to_burst();
        else
            next_burst(reload - (uint16_t)edge_gap);
    }
}

void player_prepare(void)
{
    open = RING_START;
    reading = (uint8_t)(RING_START + 2);
    ring[2] = levels = ALL_IDLE;
    writing = (uint8_t)(RING_START + 3);
    reload = 0;
    all_is_queued = 0;

    schedule_rewind();
    schedule_next_edge();
    edge_gap += PLAYER_LEAD; /* after an opening burst that changes nothing */
    edge_is_pending = 1;
    player_feed();

    RCAP2L = ring[0];
    RCAP2H = ring[1];
    TL2 = (uint8_t)-PLAYER_FIRST_OVERFLOW;
    TH2 = 0xFF;
}

bool player_kept_up(void)
{
    bool kept_up = all_is_queued && reading == open;

    all_is_queued = 1;
    return kept_up;
}

void player_on_timer(void) __interrupt(TIMER_2_VECTOR) __naked
{
    __asm
        push    acc
        push    psw
        push    dpl
        push    dph
        push    0
        mov     r0, _reading
        mov     dptr, #00001$

        ; The timer shows how late this interrupt is: wait that much less.
        mov     a, _TL2
        clr     c
        subb    a, _RCAP2L
        add     a, #(256 - PLAYER_EARLIEST_READING)
        anl     a, #15
        add     a, #(AFTER_NOPS - 15)
        jmp     @a+dptr

    00001$:
        sjmp    00002$
        .rept   NOPS
        nop
        .endm
        mov     _P1, @r0            ; 2 ticks
        inc     r0                  ; 1
        mov     a, @r0              ; 1
        inc     r0                  ; 1
        orl     0, #RING_START      ; 2
        jmp     @a+dptr             ; 2

    00002$:
        clr     _TF2
        mov     a, r0
        cjne    a, _open, 00003$
        clr     _TR2                ; the end, or the main loop fell behind
        mov     _P1, #ALL_IDLE
        sjmp    00004$
    00003$:
        mov     _RCAP2L, @r0
        inc     r0
        mov     _RCAP2H, @r0
        inc     a
        inc     a
        orl     a, #RING_START
    00004$:
        mov     _reading, a
        pop     0
        pop     dph
        pop     dpl
        pop     psw
        pop     acc
        reti
    __endasm;
}
