/* What firmware may use of a board. */
#ifndef BOARD_SUPPORT_H
#define BOARD_SUPPORT_H

#include <stdint.h>

#define BOARD_REGISTER(address) (*(volatile uint32_t *)(address))

/* Each board supplies the next five. */

/* Starts the clock, the timer, and the UART at BOARD_BAUD, 8N1. It runs before main. */
void board_start(void);

void board_send(uint8_t byte);

/* Waits for a byte. */
uint8_t board_receive(void);

/* A counter that rises at board_timer_hz, and wraps at 2^32. */
uint32_t board_timer(void);
uint32_t board_timer_hz(void);

/* The start-up code supplies the rest. */

/* Time since the start. Call it at least once per wrap of board_timer, and not from interrupts. */
uint64_t board_microseconds(void);

/* From now on, SysTick calls board_interrupt(-1) once per period. */
void board_start_ticks(uint64_t period_us);

/* Sleeps until device interrupt `irq` is raised, without running a handler. It returns at once if
 * that has happened since its last return, and may return early. */
void board_sleep_until(unsigned irq);

/* Called, if a program defines it, for SysTick (-1) and each device interrupt that it enables. */
void board_interrupt(int irq);

/* Called with the address of the instruction after a fault or an exit. It must not return. A
 * program can define it to make the plant safe; the default only stops. */
void board_halt(uint32_t address) __attribute__((noreturn));

#endif
