/* Runs the STM32F4's start-up on the host, against registers that answer as its clock tree does,
 * and prints them. With an argument, the PLL never locks. */
#include <stdio.h>

#include "board_support.h"

enum { CR, PLLCFGR, CFGR, ACR, MODER, KNOWN };

static struct {
    uint32_t address;
    volatile uint32_t value;
} registers[32] = {{0x40023800, 0x83},
                   {0x40023804, 0x24003010},
                   {0x40023808, 0},
                   {0x40023C00, 0},
                   {0x40020000, 0xA8000000}};
static int used = KNOWN, locks;

static volatile uint32_t *access_register(uint32_t address)
{
    if (locks && registers[CR].value & 1u << 24) {
        registers[CR].value |= 1u << 25;
    }
    if ((registers[CFGR].value & 15u) == 2u && registers[CR].value & 1u << 25) {
        registers[CFGR].value |= 8u;
        printf("wait_states_at_switch %x\n", registers[ACR].value);
    }
    int found = 0;
    while (found < used && registers[found].address != address) {
        found++;
    }
    used += found == used;
    registers[found].address = address;
    return &registers[found].value;
}

#undef BOARD_REGISTER
#define BOARD_REGISTER(address) (*access_register(address))
#define BOARD_BAUD 115200u
#include "stm32f4.c"

void board_sleep_until(unsigned irq)
{
    (void)irq;
}

int main(int count, char **arguments)
{
    (void)arguments;
    locks = count == 1;
    board_start();
    for (int i = 0; i < used; i++) {
        printf("%08x %x\n", registers[i].address, registers[i].value);
    }
    printf("timer_hz %x\n", board_timer_hz());
    return 0;
}
