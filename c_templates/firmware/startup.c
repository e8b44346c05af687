/* Start-up for any Cortex-M: the vector table, the FPU, static data, and then main. */
#include <string.h>

#include "board_support.h"

#define NVIC_ENABLE(irq) BOARD_REGISTER(0xE000E100u + 4u * ((irq) / 32u))
#define NVIC_DISABLE(irq) BOARD_REGISTER(0xE000E180u + 4u * ((irq) / 32u))
#define NVIC_UNPEND(irq) BOARD_REGISTER(0xE000E280u + 4u * ((irq) / 32u))
#define SCB_VTOR BOARD_REGISTER(0xE000ED08u)
#define SCB_CPACR BOARD_REGISTER(0xE000ED88u)
#define CPACR_FPU (0xFu << 20)
#define SYSTICK_CONTROL BOARD_REGISTER(0xE000E010u)
#define SYSTICK_RELOAD BOARD_REGISTER(0xE000E014u)
#define SYSTICK_VALUE BOARD_REGISTER(0xE000E018u)
#define SYSTICK_ON_CORE_CLOCK 5u
#define SYSTICK_INTERRUPT 2u
#define SYSTICK_LONGEST 0xFFFFFFu

#define FIRST_DEVICE_VECTOR 16
#define TIMES_4(entry) entry, entry, entry, entry
#define TIMES_64(entry) TIMES_4(TIMES_4(TIMES_4(entry)))

/* From the linker script. */
extern char __data_image[], __data_start[], __data_end[], __bss_start[], __bss_end[], __stack_top[];

int main(void);
void on_reset(void);

__attribute__((weak)) void board_halt(uint32_t address)
{
    (void)address;
    for (;;) {
        __asm volatile("cpsid i\n wfi");
    }
}

__attribute__((weak)) void board_interrupt(int irq)
{
    (void)irq;
    board_halt((uint32_t)__builtin_return_address(0));
}

/* The core has pushed eight registers, of which the seventh is the address that faulted. */
__attribute__((naked)) static void on_fault(void)
{
    __asm volatile("mrs r0, msp\n ldr r0, [r0, #24]\n bl board_halt");
}

/* A period too long for SysTick's 24 bits is made of several of its rounds. */
static volatile uint32_t spare_rounds, rounds_left;

static void on_interrupt(void)
{
    int vector;
    __asm volatile("mrs %0, ipsr" : "=r"(vector));
    if (vector < FIRST_DEVICE_VECTOR) {
        if (rounds_left) {
            rounds_left--;
            return;
        }
        rounds_left = spare_rounds;
    }
    board_interrupt(vector - FIRST_DEVICE_VECTOR);
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*reset)(void), (*faults[13])(void), (*systick)(void), (*devices[128])(void);
} vectors = {
    __stack_top,
    on_reset,
    {on_fault, TIMES_4(on_fault), TIMES_4(on_fault), TIMES_4(on_fault)},
    on_interrupt,
    {TIMES_64(on_interrupt), TIMES_64(on_interrupt)},
};

void on_reset(void)
{
#ifdef __ARM_FP
    SCB_CPACR |= CPACR_FPU;
    __asm volatile("dsb\n isb" ::: "memory");
#endif
    SCB_VTOR = (uint32_t)&vectors;
    memcpy(__data_start, __data_image, (uintptr_t)__data_end - (uintptr_t)__data_start);
    memset(__bss_start, 0, (uintptr_t)__bss_end - (uintptr_t)__bss_start);
    board_start();
    main();
    board_halt((uint32_t)on_reset);
}

void board_sleep_until(unsigned irq)
{
    const uint32_t bit = 1u << (irq % 32u);
    uint32_t masked;
    /* A pending interrupt ends the sleep even while interrupts are masked. */
    __asm volatile("mrs %0, primask\n cpsid i" : "=r"(masked)::"memory");
    NVIC_ENABLE(irq) = bit;
    __asm volatile("dsb\n wfi" ::: "memory");
    NVIC_DISABLE(irq) = bit;
    NVIC_UNPEND(irq) = bit;
    __asm volatile("dsb\n isb\n msr primask, %0" ::"r"(masked) : "memory");
}

/* A board says only how fast its timer is, so the core's clock is measured against that. */
static uint32_t core_kilohertz(void)
{
    const uint32_t hz = board_timer_hz();
    SYSTICK_CONTROL = 0;
    SYSTICK_RELOAD = SYSTICK_LONGEST;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = SYSTICK_ON_CORE_CLOCK;
    uint32_t times[2], cycles[2];
    for (int i = 0; i < 2; i++) {
        const uint32_t from = board_timer();
        do {
            times[i] = board_timer();
            cycles[i] = SYSTICK_VALUE;
        } while (times[i] - from <= hz / 128u);
    }
    const uint64_t counted = (cycles[0] - cycles[1]) & SYSTICK_LONGEST;
    return (uint32_t)((counted * hz / (times[1] - times[0]) + 500u) / 1000u);
}

void board_start_ticks(uint64_t period_us)
{
    const uint64_t cycles = period_us * core_kilohertz() / 1000u;
    rounds_left = spare_rounds = (uint32_t)(cycles / SYSTICK_LONGEST);
    SYSTICK_RELOAD = (uint32_t)(cycles / (spare_rounds + 1u)) - 1u;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = SYSTICK_ON_CORE_CLOCK | SYSTICK_INTERRUPT;
}

uint64_t board_microseconds(void)
{
    static uint64_t ticks;
    const uint32_t hz = board_timer_hz();
    ticks += (uint32_t)(board_timer() - (uint32_t)ticks);
    return ticks / hz * 1000000u + ticks % hz * 1000000u / hz;
}
