/* Prints the most instructions that each of the CALLS takes, over floats of every size. */
#include <math.h>
#include <string.h>

#include "board_support.h"

static volatile float a, b, result;

static float draw(void)
{
    static uint32_t state = 1;
    state = state * 1664525u + 1013904223u;
    const uint32_t bits = state >> 3 | state << 29;
    float value;
    memcpy(&value, &bits, sizeof value);
    return state & 0x100u ? value : (float)(int32_t)state * (state & 0x200u ? 5e-10f : 5e-8f);
}

#define MEASURE(call)                                                                              \
    {                                                                                              \
        uint32_t most = 0;                                                                         \
        for (int trial = 0; trial < 600; trial++) {                                                \
            a = trial ? draw() : 3.4e38f;                                                          \
            b = trial ? draw() : 1e-45f;                                                           \
            const uint32_t start = board_timer();                                                  \
            result = call;                                                                         \
            const uint32_t taken = (board_timer() - start) * 5 / 32;                               \
            most = taken > most ? taken : most;                                                    \
        }                                                                                          \
        for (uint32_t digit = 100000; digit; digit /= 10) {                                        \
            board_send((uint8_t)('0' + most / digit % 10));                                        \
        }                                                                                          \
        board_send('\n');                                                                          \
    }

int main(void)
{
    CALLS
    return 0;
}
