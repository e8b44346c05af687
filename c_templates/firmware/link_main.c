/* The default firmware: it tests the controller, says how that went, and then serves the host. */
#include <string.h>

#include "board_support.h"
#include "host_requests.h"
#include "serial_frame.h"

#define PROTOCOL_VERSION 1u

#define DEMCR BOARD_REGISTER(0xE000EDFCu)
#define DEMCR_TRACE (1u << 24)
#define DWT_CTRL BOARD_REGISTER(0xE0001000u)
#define DWT_CTRL_COUNT_CYCLES 1u
#define DWT_CYCCNT BOARD_REGISTER(0xE0001004u)
#define DWT_LAR BOARD_REGISTER(0xE0001FB0u)
#define DWT_LAR_KEY 0xC5ACCE55u

#define LOOP_INSTRUCTIONS 20000u
#define UNUSED_STACK 0x5AFE57ACu

/* From the linker script. */
extern uint32_t __heap_limit[], __stack_top[];

/* The body of the reply to hello. */
static struct {
    uint32_t version;
    uint32_t identity[2]; /* of the export's sources */
    int32_t self_test;    /* as mpc_self_test; -1 if mpc_init failed */
    uint32_t timer_hz;    /* of mpc_clock; 0 if that counts the core's cycles */
    uint32_t loop_ticks;  /* what LOOP_INSTRUCTIONS instructions took */
    uint32_t stack_used;  /* bytes, at most, since the start */
} report = {PROTOCOL_VERSION, {FIRMWARE_IDENTITY}, -1, 0, 0, 0};

uint32_t mpc_clock(void)
{
    return report.timer_hz ? board_timer() : DWT_CYCCNT;
}

/* A debugger that disconnects may stop it, at any time after the firmware has started. */
static void start_cycle_counter(void)
{
#if __ARM_ARCH_ISA_THUMB >= 2
    DEMCR |= DEMCR_TRACE;
    DWT_LAR = DWT_LAR_KEY;
    DWT_CTRL |= DWT_CTRL_COUNT_CYCLES;
    __asm volatile("dsb\n isb" ::: "memory");
#endif
}

/* Emulators and the smallest cores have no cycle counter; the board's timer stands in for it. */
static void start_clock(void)
{
    report.timer_hz = board_timer_hz();
    start_cycle_counter();
#if __ARM_ARCH_ISA_THUMB >= 2
    const uint32_t cycles = DWT_CYCCNT;
    __asm volatile("isb" ::: "memory");
    if (DWT_CYCCNT != cycles) {
        report.timer_hz = 0;
    }
#endif
    uint32_t turns = LOOP_INSTRUCTIONS / 2u;
    const uint32_t before = mpc_clock();
    __asm volatile(".syntax unified\n1: subs %0, #1\n bne 1b" : "+l"(turns)::"cc", "memory");
    report.loop_ticks = mpc_clock() - before;
}

static void mark_stack(void)
{
    uint32_t *in_use;
    __asm volatile("mov %0, sp" : "=r"(in_use));
    for (volatile uint32_t *word = __heap_limit; word < in_use; word++) {
        *word = UNUSED_STACK;
    }
}

static uint32_t stack_used(void)
{
    const volatile uint32_t *word = __heap_limit;
    while (*word == UNUSED_STACK) {
        word++;
    }
    return (uint32_t)__stack_top - (uint32_t)word;
}

void board_halt(uint32_t address)
{
    uint8_t message[MESSAGE_HEADER_SIZE + sizeof address] = {MESSAGE_HALTED};
    memcpy(message + MESSAGE_HEADER_SIZE, &address, sizeof address);
    frame_send(message, sizeof message);
    for (;;) {
        __asm volatile("cpsid i\n wfi");
    }
}

/* For a person at a terminal. */
static void announce(void)
{
    const char *text = report.self_test == 0  ? FIRMWARE_NAME ": self-test passed\r\n"
                       : report.self_test > 0 ? FIRMWARE_NAME ": self-test FAILED\r\n"
                                              : FIRMWARE_NAME ": initialisation FAILED\r\n";
    while (*text) {
        board_send((uint8_t)*text++);
    }
}

int main(void)
{
    static mpc_t controller;
    static uint8_t message[MESSAGE_CAPACITY + FRAME_CHECKSUM_SIZE];
    frame_reader_t reader = {message, sizeof message, 0, 0, 0};

    mark_stack();
    start_clock();
    if (mpc_init(&controller, 0) == 0) {
        report.self_test = mpc_self_test(&controller);
    }
    announce();

    for (;;) {
        size_t size = 0;
        const frame_event_t event = frame_feed(&reader, board_receive(), &size);
        if (event == FRAME_PENDING) {
            continue;
        }
        if (event == FRAME_DAMAGED) {
            message[0] = MESSAGE_DAMAGED;
            message[1] = 0;
            size = MESSAGE_HEADER_SIZE;
        } else if (message[0] == MESSAGE_HELLO && size == MESSAGE_HEADER_SIZE) {
            start_clock();
            report.stack_used = stack_used();
            memcpy(message + size, &report, sizeof report);
            size += sizeof report;
        } else {
            start_cycle_counter();
            size = serve_request(&controller, message, size);
        }
        frame_send(message, size);
    }
}
