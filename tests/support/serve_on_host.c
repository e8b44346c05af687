/* The firmware's parser on standard input and output, for the sanitizers to watch. */
#include <stdio.h>

#include "board_support.h"
#include "host_requests.h"
#include "serial_frame.h"

void board_send(uint8_t byte)
{
    putchar(byte);
}

uint32_t mpc_clock(void)
{
    return 0;
}

int main(void)
{
    static mpc_t controller;
    uint8_t message[MESSAGE_CAPACITY + FRAME_CHECKSUM_SIZE];
    frame_reader_t reader = {message, sizeof message, 0, 0, 0};
    for (int byte = getchar(); byte != EOF; byte = getchar()) {
        size_t size = 0;
        const frame_event_t event = frame_feed(&reader, (uint8_t)byte, &size);
        if (event == FRAME_COMPLETE) {
            frame_send(message, serve_request(&controller, message, size));
        } else if (event == FRAME_DAMAGED) {
            frame_send((const uint8_t *)"D", 1);
        }
    }
    return 0;
}
