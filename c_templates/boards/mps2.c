/* Arm's MPS2 with the AN386 or AN500 image: UART 0 and timer 0 of the CMSDK, at 25 MHz. */
#include "board_support.h"

#define TIMER_CTRL BOARD_REGISTER(0x40000000u)
#define TIMER_VALUE BOARD_REGISTER(0x40000004u)
#define TIMER_RELOAD BOARD_REGISTER(0x40000008u)
#define UART_DATA BOARD_REGISTER(0x40004000u)
#define UART_STATE BOARD_REGISTER(0x40004004u)
#define UART_CTRL BOARD_REGISTER(0x40004008u)
#define UART_INTCLEAR BOARD_REGISTER(0x4000400Cu)
#define UART_BAUDDIV BOARD_REGISTER(0x40004010u)

#define UART_SEND 1u
#define UART_RECEIVE 2u
#define UART_RECEIVE_INTERRUPT 8u
#define UART_RECEIVE_IRQ 0u
#define CLOCK_HZ 25000000u

void board_start(void)
{
    TIMER_RELOAD = TIMER_VALUE = 0xFFFFFFFFu;
    TIMER_CTRL = 1u;
    UART_BAUDDIV = CLOCK_HZ / BOARD_BAUD;
    UART_CTRL = UART_SEND | UART_RECEIVE | UART_RECEIVE_INTERRUPT;
    (void)UART_DATA; /* QEMU looks for waiting input only after a read */
}

void board_send(uint8_t byte)
{
    while (UART_STATE & UART_SEND) {
    }
    UART_DATA = byte;
}

uint8_t board_receive(void)
{
    while (!(UART_STATE & UART_RECEIVE)) {
        board_sleep_until(UART_RECEIVE_IRQ);
    }
    UART_INTCLEAR = UART_RECEIVE;
    return (uint8_t)UART_DATA;
}

uint32_t board_timer(void)
{
    return ~TIMER_VALUE;
}

uint32_t board_timer_hz(void)
{
    return CLOCK_HZ;
}
