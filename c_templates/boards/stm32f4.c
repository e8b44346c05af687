/* An STM32F4 at 168 MHz from its internal oscillator, so that any crystal or none will do. The UART
 * is USART2, sending on PA2 and receiving on PA3; the timer is TIM2. It needs a supply of 2.7 V or
 * more, and a chip that is rated for that clock.
 *
 * That oscillator is good to 1% at 25 C, and to a few per cent over temperature. The controller's
 * period inherits its error. */
#include "board_support.h"

#define RCC_CR BOARD_REGISTER(0x40023800u)
#define RCC_PLLCFGR BOARD_REGISTER(0x40023804u)
#define RCC_CFGR BOARD_REGISTER(0x40023808u)
#define RCC_AHB1ENR BOARD_REGISTER(0x40023830u)
#define RCC_APB1ENR BOARD_REGISTER(0x40023840u)
#define FLASH_ACR BOARD_REGISTER(0x40023C00u)
#define PWR_CR BOARD_REGISTER(0x40007000u)
#define DBGMCU_CR BOARD_REGISTER(0xE0042004u)
#define GPIOA_MODER BOARD_REGISTER(0x40020000u)
#define GPIOA_PUPDR BOARD_REGISTER(0x4002000Cu)
#define GPIOA_AFRL BOARD_REGISTER(0x40020020u)
#define USART2_SR BOARD_REGISTER(0x40004400u)
#define USART2_DR BOARD_REGISTER(0x40004404u)
#define USART2_BRR BOARD_REGISTER(0x40004408u)
#define USART2_CR1 BOARD_REGISTER(0x4000440Cu)
#define TIM2_CR1 BOARD_REGISTER(0x40000000u)
#define TIM2_CNT BOARD_REGISTER(0x40000024u)
#define TIM2_ARR BOARD_REGISTER(0x4000002Cu)

#define CR_HSI_READY (1u << 1)
#define CR_PLL_ON (1u << 24)
#define CR_PLL_READY (1u << 25)
/* 16 MHz / M * N / P, with M = 8, N = 168 and P = 2, which is written as 0. Q = 7 gives 48 MHz. */
#define PLLCFGR_168_MHZ (8u | 168u << 6 | 7u << 24)
#define PLLCFGR_FIELDS 0x0F437FFFu
#define CFGR_APB1_BY_4_APB2_BY_2 (5u << 10 | 4u << 13)
#define CFGR_USE_PLL 2u
#define CFGR_SOURCE (3u << 2)
#define CFGR_SOURCE_IS_PLL (2u << 2)
#define AHB1_GPIOA 1u
#define APB1_TIM2_USART2_PWR (1u | 1u << 17 | 1u << 28)
#define ACR_WAIT_STATES 7u
#define ACR_PREFETCH_AND_CACHES (7u << 8)
#define PWR_FULL_VOLTAGE (1u << 14)
#define DBGMCU_WHILE_ASLEEP 1u
#define SR_RECEIVED (1u << 5)
#define SR_CAN_SEND (1u << 7)
#define CR1_RECEIVE_SEND_INTERRUPT (1u << 2 | 1u << 3 | 1u << 5)
#define CR1_ENABLE (1u << 13)
#define USART2_IRQ 38u

#define HSI_HZ 16000000u
#define APB1_HZ 42000000u
#define QEMU_TIMER_HZ 1000000000u
/* Far longer than the PLL needs to lock, which is under a millisecond. */
#define PATIENCE 100000

static uint32_t timer_hz;

static int becomes(const volatile uint32_t *reg, uint32_t mask, uint32_t value)
{
    for (int tries = 0; tries < PATIENCE; tries++) {
        if ((*reg & mask) == value) {
            return 1;
        }
    }
    return 0;
}

/* Returns 0, with the chip still on its 16 MHz oscillator, if the PLL cannot be used. */
static int start_pll(void)
{
    PWR_CR |= PWR_FULL_VOLTAGE;
    RCC_PLLCFGR = (RCC_PLLCFGR & ~PLLCFGR_FIELDS) | PLLCFGR_168_MHZ;
    RCC_CR |= CR_PLL_ON;
    FLASH_ACR = ACR_PREFETCH_AND_CACHES | 5u;
    if (!becomes(&RCC_CR, CR_PLL_READY, CR_PLL_READY) ||
        !becomes(&FLASH_ACR, ACR_WAIT_STATES, 5u)) {
        return 0;
    }
    RCC_CFGR = CFGR_APB1_BY_4_APB2_BY_2;
    RCC_CFGR |= CFGR_USE_PLL;
    if (!becomes(&RCC_CFGR, CFGR_SOURCE, CFGR_SOURCE_IS_PLL)) {
        RCC_CFGR = 0;
        return 0;
    }
    return 1;
}

void board_start(void)
{
    RCC_AHB1ENR |= AHB1_GPIOA;
    RCC_APB1ENR |= APB1_TIM2_USART2_PWR;
    (void)RCC_APB1ENR; /* a peripheral needs two bus cycles after its clock starts */
    DBGMCU_CR |= DBGMCU_WHILE_ASLEEP;

    uint32_t bus_hz = HSI_HZ;
    if (!(RCC_CR & CR_HSI_READY)) {
        /* A chip runs this code from that oscillator. QEMU has no clock tree. */
        timer_hz = QEMU_TIMER_HZ;
    } else if (start_pll()) {
        bus_hz = APB1_HZ;
        timer_hz = 2u * APB1_HZ;
    } else {
        timer_hz = HSI_HZ;
    }
    TIM2_ARR = 0xFFFFFFFFu;
    TIM2_CR1 = 1u;

    /* PA2 and PA3 take alternate function 7, and PA3 is pulled up in case nothing drives it. */
    GPIOA_AFRL = (GPIOA_AFRL & ~0xFF00u) | 0x7700u;
    GPIOA_PUPDR = (GPIOA_PUPDR & ~0xF0u) | 0x40u;
    GPIOA_MODER = (GPIOA_MODER & ~0xF0u) | 0xA0u;
    USART2_BRR = (bus_hz + BOARD_BAUD / 2u) / BOARD_BAUD;
    USART2_CR1 = CR1_ENABLE | CR1_RECEIVE_SEND_INTERRUPT;
}

void board_send(uint8_t byte)
{
    while (!(USART2_SR & SR_CAN_SEND)) {
    }
    USART2_DR = byte;
}

uint8_t board_receive(void)
{
    while (!(USART2_SR & SR_RECEIVED)) {
        board_sleep_until(USART2_IRQ);
    }
    return (uint8_t)USART2_DR;
}

uint32_t board_timer(void)
{
    return TIM2_CNT;
}

uint32_t board_timer_hz(void)
{
    return timer_hz;
}
